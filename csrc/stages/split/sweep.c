/* The two passes of sweep.h.
 *
 * One pass alone would wait on every look-up, so a block is divided into *lanes* that run side by
 * side. Only the first lane knows its true starting state, and the others start from GUESS. Then
 * each lane is run again from the state in which its neighbour really ended, but only until that
 * run meets the guessed one: from there on they are the same, which takes a word or so. */
#include "stages/split/sweep.h"
#include "pipeline/walk.h"

enum { GUESS = 0 }; /* any valid state would do */
enum { LANES = 6, LANE_LEN = TUNED(704, 32), ROOM = LANES * LANE_LEN, BLOCK = ROOM - 64 };
enum { SHORT_BLOCK = TUNED(400, 24), FEW_LANES = 4, OVERLAP = TUNED(4, 1) };
enum { OVERHANG = 2 * FEW_LANES }; /* how far a short block's lanes may reach past its end */

typedef struct {
    const sweep_tables *tables;
    uint32_t from, to; /* in the text */
    uint32_t base;     /* the multiple of 64 from which the arrays count */
    uint32_t words, lane_len;
    uint8_t codes[ROOM + OVERHANG], flags[ROOM];
    uint32_t steps[ROOM / 2]; /* the backward entry of each pair of bytes */
} block;

/* The code of a character that is not ASCII. Two bytes and three take the same path, because many
 * scripts mix them. */
ALWAYS_INLINE uint8_t wide_code(const split_rules *rules, const uint8_t *char_codes,
                                const uint8_t *at) {
    uint32_t lead = at[0];
    if (!LIKELY(lead < 0xF0)) return (uint8_t)(WIDE + charmap_get(&rules->classes, utf8_at(at, 0)));
    uint32_t three = (lead & 0x1F) << 12 | (at[1] & 0x3Fu) << 6 | (at[2] & 0x3Fu);
    return char_codes[lead < 0xE0 ? three >> 6 : three];
}

/* Turns the bytes above ASCII into codes. A first byte has its top two bits set. */
static void encode_wide(const stage *s, block *b) {
    const split_rules *rules = s->rules;
    const uint8_t *text = layer_view(s->in) + b->base, *char_codes = b->tables->char_codes;
    uint64_t high[ROOM / 64], second[ROOM / 64];
    scan_top_bits(b->codes, b->words, high, second, rules->starters.firsts.vectors);
    for (size_t word = 0; word < b->words; word++, text += 64) {
        if (!high[word]) continue;
        uint8_t *codes = b->codes + 64 * word;
        if (rules->wide_from > INSIDE) {
            for (size_t i = 0; i < 64; i++) codes[i] = char_codes[codes[i]];
            continue;
        }
        for (size_t i = 0; i < 64; i++) codes[i] = codes[i] & WIDE ? INSIDE : codes[i];
        for (uint64_t leads = high[word] & second[word]; leads; leads &= leads - 1)
            codes[lowest_bit(leads)] = wide_code(rules, char_codes, text + lowest_bit(leads));
    }
}

/* Everything around the text is INSIDE, which changes no state. */
static void load_block(const stage *s, block *b, uint32_t from, uint32_t to) {
    const split_rules *rules = s->rules;
    b->tables = rules->sweep;
    b->from = from;
    b->to = to;
    b->base = from / 64 * 64;
    b->words = (to - b->base + 63) / 64;
    b->lane_len = (32 * b->words + LANES - 1) / LANES * 2;
    if (b->lane_len > LANE_LEN * 3 / 4) b->lane_len = LANE_LEN;
    uint32_t start = from - b->base, end = to - b->base;
    memset(b->codes, 0, 64);
    memset(b->codes + 64 * (b->words - 1), 0, 64);
    memcpy(b->codes + start, layer_view(s->in) + from, to - from);
    encode_wide(s, b);
    if (start) memset(b->codes, INSIDE, start);
    memset(b->codes + end, INSIDE, OVERHANG);
    if (to - from > SHORT_BLOCK) memset(b->codes + end, INSIDE, LANES * b->lane_len - end);
}

ALWAYS_INLINE size_t load16(const void *at) {
    uint16_t half;
    memcpy(&half, at, sizeof half);
    return half;
}

/* These take the pair of bytes with this index. The two steps return the next state. */
ALWAYS_INLINE size_t step_back(block *b, const sweep_tables *tables, const uint32_t *backward,
                               size_t pair, size_t state) {
    size_t column = tables->pair_columns[load16(b->codes + 2 * pair)];
    return (b->steps[pair] = backward[state * ROW_UNIT + column]) >> STATE_SHIFT;
}

ALWAYS_INLINE uint32_t entry_at(const block *b, const uint32_t *forward, size_t pair,
                                size_t state) {
    return forward[state * ROW_UNIT + load16(&b->steps[pair])];
}

ALWAYS_INLINE size_t step_on(block *b, const uint32_t *forward, size_t pair, size_t state) {
    uint32_t entry = entry_at(b, forward, pair, state);
    memcpy(b->flags + 2 * pair, &(uint16_t){(uint16_t)entry}, sizeof(uint16_t));
    return entry >> STATE_SHIFT;
}

/* In both passes, `len` counts pairs. */
ALWAYS_INLINE void run_backward(block *b, size_t len, size_t state) {
    const sweep_tables *tables = b->tables;
    const uint32_t *backward = tables->backward;
    size_t states[LANES] = {GUESS};
    UNROLLED(2)
    for (size_t i = len - 1; i != SIZE_MAX; i--) {
        UNROLLED(8)
        for (size_t lane = 0; lane < LANES; lane++)
            states[lane] = step_back(b, tables, backward, lane * len + i, states[lane]);
    }
    /* The correction. */
    for (size_t lane = LANES; lane-- > 0; state = b->steps[lane * len] >> STATE_SHIFT) {
        for (size_t at = (lane + 1) * len, guess = GUESS; state != guess && at-- > lane * len;) {
            guess = b->steps[at] >> STATE_SHIFT;
            state = step_back(b, tables, backward, at, state);
        }
    }
}

ALWAYS_INLINE void run_forward(block *b, size_t len, size_t state) {
    const uint32_t *forward = b->tables->forward;
    size_t states[LANES] = {GUESS};
    UNROLLED(2)
    for (size_t i = 0; i < len; i++) {
        UNROLLED(8)
        for (size_t lane = 0; lane < LANES; lane++)
            states[lane] = step_on(b, forward, lane * len + i, states[lane]);
    }
    /* The correction. */
    for (size_t lane = 0; lane < LANES; lane++) {
        size_t guess = GUESS; /* the first run is repeated, since it kept no states */
        for (size_t at = lane * len; at < (lane + 1) * len && state != guess; at++) {
            state = step_on(b, forward, at, state);
            guess = entry_at(b, forward, at, guess) >> STATE_SHIFT;
        }
        if (state == guess) state = states[lane];
    }
}

/* A short block would spend longer on correcting lanes than they save. Its lanes overlap instead,
 * so that each has most likely found the true state by the time it is on its own. Both passes take
 * the pairs from `from` on, and return false if a lane has not. */
static bool back_in_overlapping_lanes(block *b, size_t from, size_t len, size_t state) {
    const sweep_tables *tables = b->tables;
    const uint32_t *backward = tables->backward;
    size_t states[FEW_LANES] = {[FEW_LANES - 1] = state}, guesses[FEW_LANES];
    for (size_t i = len + OVERLAP; i-- > len;)
        for (size_t lane = 0; lane < FEW_LANES; lane++)
            states[lane] = step_back(b, tables, backward, from + lane * len + i, states[lane]);
    memcpy(guesses, states, sizeof states);
    for (size_t i = len; i-- > 0;)
        for (size_t lane = 0; lane < FEW_LANES; lane++)
            states[lane] = step_back(b, tables, backward, from + lane * len + i, states[lane]);
    size_t wrong = 0;
    for (size_t lane = 1; lane < FEW_LANES; lane++) wrong |= guesses[lane - 1] ^ states[lane];
    return !wrong;
}

static bool on_in_overlapping_lanes(block *b, size_t from, size_t len, size_t state) {
    const uint32_t *forward = b->tables->forward;
    size_t states[FEW_LANES] = {state}, guesses[FEW_LANES];
    for (size_t i = 0; i < OVERLAP; i++)
        for (size_t lane = 0; lane < FEW_LANES; lane++)
            states[lane] = step_on(b, forward, from + lane * len + i, states[lane]);
    memcpy(guesses, states, sizeof states);
    for (size_t i = OVERLAP; i < len + OVERLAP; i++)
        for (size_t lane = 0; lane < FEW_LANES; lane++)
            states[lane] = step_on(b, forward, from + lane * len + i, states[lane]);
    size_t wrong = 0;
    for (size_t lane = 1; lane < FEW_LANES; lane++) wrong |= guesses[lane] ^ states[lane - 1];
    return !wrong;
}

static void run_short(block *b, size_t outlook, size_t state) {
    const sweep_tables *tables = b->tables;
    const uint32_t *backward = tables->backward, *forward = tables->forward;
    size_t from = (b->from - b->base) / 2, to = (b->to - b->base + 1) / 2;
    size_t len = to - from > 3 * OVERLAP ? (to - from - OVERLAP + FEW_LANES - 1) / FEW_LANES : 0;
    memset(b->flags, 0, 128);
    if (b->words > 2) memset(b->flags + 128, 0, 64 * (b->words - 2));
    if (!len || !back_in_overlapping_lanes(b, from, len, outlook)) {
        if (len) to = from + FEW_LANES * len + OVERLAP;
        for (size_t at = to; at-- > from;) outlook = step_back(b, tables, backward, at, outlook);
    }
    if (!len || !on_in_overlapping_lanes(b, from, len, state))
        for (size_t at = from; at < to; at++) state = step_on(b, forward, at, state);
}

/* With a constant length, the lanes need one pointer between them and their states fit in
 * registers. */
static void run_passes(block *b, uint32_t outlook, uint32_t first_state) {
    /* From the row for one byte to that for two. */
    if (outlook) outlook = outlook / b->tables->column_count * b->tables->backward_units;
    if (b->to - b->from <= SHORT_BLOCK) {
        run_short(b, outlook, first_state);
    } else if (b->lane_len == LANE_LEN) {
        run_backward(b, LANE_LEN / 2, outlook);
        run_forward(b, LANE_LEN / 2, first_state);
    } else {
        run_backward(b, b->lane_len / 2, outlook);
        run_forward(b, b->lane_len / 2, first_state);
    }
}

/* Paints the whole words [first, end), where all is text and the output has no cuts yet. */
static void append_cuts(stage *s, const uint64_t *cuts, uint32_t first, uint32_t end) {
    plane *out = &s->out.cuts;
    const plane *given = &s->in->cuts;
    if (!plane_extend(s, out, first) || !plane_reserve(s, out, end)) return;
    uint64_t *words = out->data;
    for (size_t word = first; word < end; word++) words[word] = cuts[word - first];
    for (size_t word = first; word < min32(end, given->len); word++)
        words[word] |= given->data[word];
    out->len = end;
    if (s->out.changed > 64 * first) s->out.changed = plane_next(out, 64 * first, s->out.changed);
}

/* Writes the block's spans up to `to`. Where the input is not text, its own spans stand. */
static void paint_block(stage *s, const block *b, uint32_t to) {
    const split_rules *rules = s->rules;
    const layer *in = s->in;
    uint64_t cuts[ROOM / 64], drops[ROOM / 64], mask = UINT64_MAX << b->from % 64;
    _Static_assert(CUT == 0x80 && DROP == 0x40, "these two are gathered as the top bits");
    scan_top_bits(b->flags, b->words, cuts, drops, rules->starters.firsts.vectors);
    bool is_plain = !(in->added.len | in->dropped.len | s->out.added.len | s->out.dropped.len) &&
                    rules->kinds[false] == SPAN_TEXT && rules->kinds[true] == SPAN_TEXT;
    if (b->from == 0) cuts[0] &= ~UINT64_C(1);
    for (uint32_t i = 0, word = b->base / 64; word * 64 < to; i++, word++, mask = UINT64_MAX) {
        if (word == to / 64) mask &= ~(UINT64_MAX << to % 64);
        if (is_plain && i && word >= s->out.cuts.len && word < to / 64) {
            append_cuts(s, cuts + i, word, to / 64);
            i += to / 64 - 1 - word;
            word = to / 64 - 1;
            continue;
        }
        if (is_plain) {
            paint_masked(s, &s->out.cuts, word, mask, cuts[i] | plane_word(&in->cuts, word));
            continue;
        }
        uint64_t added = plane_word(&in->added, word), dropped = plane_word(&in->dropped, word);
        uint64_t own_cuts = (cuts[i] & ~(added | dropped)) | plane_word(&in->cuts, word);
        paint_masked(s, &s->out.cuts, word, mask, own_cuts);
        paint_masked(s, &s->out.dropped, word, mask, (drops[i] & ~added) | dropped);
        paint_masked(s, &s->out.added, word, mask, added);
    }
}

/* Shortens the block to where the outlook no longer depends on the text after it: the worst and
 * the best outlook have led to the same. Returns that outlook, or NONE. */
static uint32_t settle_outlook(block *b) {
    const sweep_tables *tables = b->tables;
    uint32_t worst = NO_OUTLOOK * tables->column_count, best = ANY_OUTLOOK * tables->column_count;
    while (worst != best && b->to > b->from) {
        uint8_t *code = &b->codes[--b->to - b->base];
        worst = tables->outlooks[worst + tables->columns[*code]];
        best = tables->outlooks[best + tables->columns[*code]];
        *code = INSIDE;
    }
    return b->to > b->from ? worst : NONE;
}

/* Gives the last character before `end` the code that also ends the text. */
static void end_span_at(block *b, uint32_t end) {
    uint8_t *last = &b->codes[end - 1 - b->base];
    while (*last == INSIDE) last--;
    *last = (uint8_t)(WIDE + b->tables->column_count / 2 + b->tables->columns[*last]);
}

/* Returns whether it came near enough to the block's end for another block to be worth trying. */
static bool sweep_block(stage *s, uint32_t limit) {
    split_cursor *at = &split_of(s)->at;
    uint32_t from = at->frontier;
    uint32_t end = limit - from > BLOCK ? utf8_start(s->in->text, from + BLOCK) : limit;
    block b;
    load_block(s, &b, from, end);
    bool closes = walk_closes(s, end);
    if (closes) end_span_at(&b, end);
    uint32_t outlook = closes ? NO_OUTLOOK : settle_outlook(&b);
    if (outlook == NONE) return false;
    run_passes(&b, outlook,
               from == s->now.span_start ? b.tables->at_start
               : at->after_match         ? b.tables->after_match
                                         : b.tables->in_gap);
    if (closes) {
        paint_block(s, &b, at->frontier = end);
        return false;
    }
    uint32_t last = b.to - 1;
    while (!(b.flags[last - b.base] & ITEM)) last--;
    if (last == from) return false;
    paint_block(s, &b, last);
    at->frontier = last;
    at->after_match = b.flags[last - b.base] & AFTER_MATCH;
    return end - last < SCAN_STEP;
}

void sweep_within(stage *s, uint32_t to) {
    uint32_t left_over = walk_closes(s, to) ? 0 : SCAN_STEP;
    while (to - split_of(s)->at.frontier > left_over && sweep_block(s, to)) continue;
}

void sweep_across(stage *s, uint32_t limit) {
    const plane *cuts = &s->in->cuts;
    for (uint32_t from = s->now.pos; from < limit; from = s->now.pos) {
        bool closes = walk_closes(s, limit) && limit - from <= BLOCK;
        uint32_t to = closes ? limit : plane_previous(cuts, from, min32(limit - 1, from + BLOCK));
        if (!closes && to - from < SCAN_STEP / 2) return;
        block b;
        load_block(s, &b, from, to);
        for (uint32_t end = from; end < to;) end_span_at(&b, end = plane_next(cuts, end + 1, to));
        run_passes(&b, NO_OUTLOOK, b.tables->at_start);
        paint_block(s, &b, to);
        s->now.pos = to;
    }
}
