/* Splits 64 bytes at a time, if the regex is the common pattern: see `cwbpe_split_spec`.
 *
 * Vectors turn the codes into a mask for each role, and the cuts follow from each byte's
 * neighbours in those. Around a *doubt*, where the regex may do something else, its own DFA runs.
 */
#include "base/vector.h"
#include "stages/split/block.h"

#ifdef HAVE_VECTORS

/* One bit for each byte of a word. All bytes of a character have its role. */
typedef struct {
    uint64_t letters, uppers, digits, signs, blanks, newlines, spaces;
    uint64_t openers;   /* signs that are doubtful before a paired letter */
    uint64_t trailing;  /* the newlines and slashes that end a piece of signs */
    uint64_t prefixes;  /* what starts a piece, and takes the letters that follow it */
    uint64_t indents;   /* blanks after a newline */
    uint64_t thirds[3]; /* the runs of digits, by their start modulo 3 */
} masks;

/* The bytes that come after one of `now`, where `before` is the same mask of the word before. */
ALWAYS_INLINE uint64_t after(uint64_t now, uint64_t before) {
    return now << 1 | before >> 63;
}

/* `starts`, each with the bytes of `through` that follow it without a gap. A carry does the walk.
 */
ALWAYS_INLINE uint64_t extend(uint64_t starts, uint64_t through, uint64_t before) {
    uint64_t seeds = after(starts, before) & through;
    return starts | seeds | (((through + seeds) ^ through) & through);
}

ALWAYS_INLINE void set_cut(block *b, uint32_t at) {
    b->cuts[at / 64] |= UINT64_C(1) << at % 64;
}

ALWAYS_INLINE void clear_cut(block *b, uint32_t at) {
    b->cuts[at / 64] &= ~(UINT64_C(1) << at % 64);
}

/* `joined` has the bytes that do not start a span. */
ALWAYS_INLINE uint64_t cut_digits(masks *now, const masks *before, uint64_t joined,
                                  cwbpe_digits rule) {
    if (rule == CWBPE_DIGITS_ONE) return now->digits;
    uint64_t starts = now->digits & ~(after(now->digits, before->digits) & joined), cuts = 0;
    if (rule == CWBPE_DIGITS_ALL) return starts & ~(after(now->spaces, before->spaces) & joined);
    /* A word has one byte more than a multiple of 3, so a phase moves down by one each time. */
    for (uint32_t phase = 0; phase < 3; phase++) {
        uint64_t places = UINT64_C(0x9249249249249249) << phase;
        now->thirds[phase] =
            extend(starts & places, now->digits & joined, before->thirds[(phase + 1) % 3]);
        cuts |= now->thirds[phase] & places;
    }
    return cuts;
}

/* Cuts the words as the common pattern does, and marks the doubts in `drops`. Gives up where these
 * are so many that the passes would be faster. */
VECTORIZED ALWAYS_INLINE bool cut_words(const stage *s, block *b, cwbpe_digits rule) {
    enum { DOUBTS_PER_WORD = TUNED(1, 6), SPARE_DOUBTS = 4 };
    const byteset *sets = b->tables->role_bits;
    uint32_t end = b->to - b->base;
    uint64_t first = UINT64_C(1) << b->from % 64;
    int allowed_doubts = SPARE_DOUBTS;
    masks before = {0};
    for (uint32_t word = 0; word < b->words; word++, first = 0) {
        uint64_t bits[ROLE_BITS];
        for (size_t i = 0; i < ROLE_BITS; i++) {
            const uint8_t *codes = b->codes + 64 * word;
            bits[i] = (uint64_t)vector_members(sets[i].rows, codes + 32) << 32 |
                      vector_members(sets[i].rows, codes);
        }
        uint64_t is_prefix = bits[2], is_variant = bits[3], is_paired = bits[4];
        uint64_t last = (uint64_t)(word == end / 64) << end % 64;
        uint64_t joined = ~(plane_word(&s->in->cuts, b->base / 64 + word) | first | last);
        uint64_t letters = ~(bits[0] | bits[1]), signs = bits[0] & bits[1];
        uint64_t digits = bits[0] & ~bits[1], blanks = bits[1] & ~bits[0];
        uint64_t inside = digits & is_variant & joined;

        masks now;
        now.letters = extend(letters, inside, before.letters);
        now.uppers = extend(letters & is_variant, inside, before.uppers);
        uint64_t all_signs = extend(signs, inside, before.signs);
        now.digits = digits & ~(now.letters | all_signs);
        now.spaces = blanks & is_paired;
        now.openers = signs & is_paired;
        uint64_t after_sign = after(all_signs, before.signs) & joined;
        now.trailing = extend(blanks & is_variant & after_sign, bits[1] & is_variant & joined,
                              before.trailing);
        now.signs = all_signs & ~now.trailing;
        now.newlines = blanks & is_variant & ~now.trailing;
        now.blanks = blanks & ~is_variant;

        /* Signs, and the space before them. */
        uint64_t goes_on = after(now.signs | now.spaces, before.signs | before.spaces) & joined;
        uint64_t cuts = now.signs & ~goes_on;
        now.prefixes = extend((cuts | now.blanks) & is_prefix, inside & all_signs, before.prefixes);

        /* Letters, of which a capital may follow only capitals. */
        uint64_t after_letter = after(now.letters, before.letters);
        goes_on = after_letter & (~now.uppers | after(now.uppers, before.uppers));
        cuts |= now.letters & ~((goes_on | after(now.prefixes, before.prefixes)) & joined);
        cuts |= cut_digits(&now, &before, joined, rule);

        /* A run of blanks is cut after its last newline, and before its last if text follows. */
        uint64_t after_blank = after(now.blanks, before.blanks) & joined;
        uint64_t after_newline = after(now.newlines, before.newlines) & joined;
        cuts |= (now.blanks & ~after_blank) | (now.newlines & ~(after_blank | after_newline));
        uint64_t visible = letters | signs | (rule == CWBPE_DIGITS_THREE_FIRST ? 0 : digits);
        b->cuts[word] = cuts | (visible & after_blank) >> 1;
        if (word) b->cuts[word - 1] |= (visible & after_blank) << 63;
        now.indents = extend(now.blanks & after_newline, now.blanks & joined, before.indents);
        uint64_t line_ends = (now.newlines & joined) | (b->tables->joins_last_blanks ? ~joined : 0);
        uint64_t empty_lines = line_ends & after(now.indents, before.indents);
        for (; empty_lines; empty_lines &= empty_lines - 1)
            clear_cut(b, block_cut_before(b, 0, 64 * word + lowest_bit(empty_lines) - 1));

        b->drops[word] = is_paired & (digits | (letters & after(now.openers, before.openers)));
        allowed_doubts += DOUBTS_PER_WORD - __builtin_popcountll(b->drops[word]);
        if (allowed_doubts < 0) return false;
        before = now;
    }
    if (b->tables->joins_last_blanks && before.indents >> 63)
        clear_cut(b, block_cut_before(b, 0, end - 1));
    return true;
}

/* Each rule gets a loop of its own. */
VECTORIZED static bool cut_as_common(const stage *s, block *b) {
    cwbpe_digits rule = b->tables->digits;
    if (rule == CWBPE_DIGITS_ALL) return cut_words(s, b, CWBPE_DIGITS_ALL);
    if (rule == CWBPE_DIGITS_ONE) return cut_words(s, b, CWBPE_DIGITS_ONE);
    if (rule == CWBPE_DIGITS_THREE) return cut_words(s, b, CWBPE_DIGITS_THREE);
    return cut_words(s, b, CWBPE_DIGITS_THREE_FIRST);
}

/* Cuts with the DFA, from before all that a doubt can affect, until it is past the doubt and at a
 * cut of the masks: no match looks behind, so from there on they are right again. Places count from
 * the block's base, and `*done` is a cut up to which all is right. Returns false at a gap, or when
 * the DFA has read more than `*allowance` bytes. */
static bool resolve(const stage *s, block *b, uint32_t doubt, uint32_t *done, int64_t *allowance) {
    const split_rules *rules = s->rules;
    uint32_t base = b->base, outlook;
    uint32_t span = plane_previous(&s->in->cuts, base + *done, base + doubt);
    /* The doubt may be the second of a pair. */
    uint32_t settled = block_settled(b, span, max32(span + 1, base + doubt) - 1, &outlook);
    uint32_t at = block_cut_before(b, span - base, max32(span + 1, settled) - 1 - base);
    uint32_t end = plane_next(&s->in->cuts, base + doubt + 1, b->to);
    for (bool was_cut = false; at <= doubt || !was_cut;) {
        scanner scan = {.start = base + at, .accepted = base + at, .state = START};
        *allowance -= scanner_run(rules, layer_view(s->in), &scan, base + at, end) - scan.start;
        if (split_transition(rules, scan.state, rules->columns - 1) & 1) scan.accepted = end;
        if (scan.accepted == scan.start || *allowance < 0) return false;
        for (set_cut(b, at); ++at < scan.accepted - base;) clear_cut(b, at);
        was_cut = scan.accepted == end || b->cuts[at / 64] >> at % 64 & 1;
    }
    *done = at;
    return true;
}

bool block_cut_by_masks(const stage *s, block *b) {
    if (!b->tables->has_roles || !cut_as_common(s, b)) return false;
    uint32_t done = b->from - b->base;
    int64_t allowance = 2 * (int64_t)(b->to - b->from) + 64;
    for (uint32_t word = 0; word < b->words; b->drops[word++] = 0) {
        for (uint64_t doubts = b->drops[word]; doubts; doubts &= doubts - 1) {
            uint32_t doubt = 64 * word + lowest_bit(doubts);
            if (doubt >= done && !resolve(s, b, doubt, &done, &allowance)) return false;
        }
    }
    return true;
}

#else

bool block_cut_by_masks(const stage *s, block *b) {
    (void)s, (void)b;
    return false;
}

#endif
