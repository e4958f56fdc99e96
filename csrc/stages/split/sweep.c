/* Takes a text block by block: loads its codes, has them cut by masks or by the passes, and paints
 * the result. */
#include "pipeline/walk.h"
#include "stages/split/block.h"

static bool uses_vectors(const stage *s) {
    return ((const split_rules *)s->rules)->starters.firsts.vectors;
}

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
    scan_top_bits(b->codes, b->words, high, second, uses_vectors(s));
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
    uint32_t start = from - b->base, end = to - b->base;
    memset(b->codes, 0, 64);
    memset(b->codes + 64 * (b->words - 1), 0, 64);
    memcpy(b->codes + start, layer_view(s->in) + from, to - from);
    encode_wide(s, b);
    if (start) memset(b->codes, INSIDE, start);
    memset(b->codes + end, INSIDE, 64 * b->words - end);
}

/* Paints the whole words [first, end), where the output has no cuts yet. */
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

/* The bits of a word that lie in [from, to). */
static uint64_t bits_within(uint32_t word, uint32_t from, uint32_t to) {
    uint64_t mask = word == from / 64 ? UINT64_MAX << from % 64 : UINT64_MAX;
    return word == to / 64 ? mask & ~(UINT64_MAX << to % 64) : mask;
}

/* Paints what is dropped or added, and removes the block's cuts where the input is not text. */
static void paint_kinds(stage *s, block *b, uint32_t to) {
    const layer *in = s->in;
    for (uint32_t i = 0, word = b->base / 64; word * 64 < to; i++, word++) {
        uint64_t added = plane_word(&in->added, word), dropped = plane_word(&in->dropped, word);
        if (!(added | dropped | b->drops[i]) && word >= max32(s->out.added.len, s->out.dropped.len))
            continue;
        uint64_t mask = bits_within(word, b->from, to);
        b->cuts[i] &= ~(added | dropped);
        paint_masked(s, &s->out.dropped, word, mask, (b->drops[i] & ~added) | dropped);
        paint_masked(s, &s->out.added, word, mask, added);
    }
}

/* Writes the block's spans up to `to`. Where the input is not text, its own spans stand. */
static void paint_block(stage *s, block *b, uint32_t to) {
    const split_rules *rules = s->rules;
    const layer *in = s->in;
    if (in->added.len | in->dropped.len | s->out.added.len | s->out.dropped.len ||
        rules->kinds[false] != SPAN_TEXT || rules->kinds[true] != SPAN_TEXT)
        paint_kinds(s, b, to);
    if (b->from == 0) b->cuts[0] &= ~UINT64_C(1);
    for (uint32_t first = b->base / 64, word = first; word * 64 < to; word++) {
        const uint64_t *cuts = b->cuts + (word - first);
        if (word > first && word >= s->out.cuts.len && word < to / 64) {
            append_cuts(s, cuts, word, to / 64);
            word = to / 64 - 1;
        } else {
            paint_masked(s, &s->out.cuts, word, bits_within(word, b->from, to),
                         *cuts | plane_word(&in->cuts, word));
        }
    }
}

/* Gives the last character before `end` the code that also ends the text. */
static void end_span_at(block *b, uint32_t end) {
    uint8_t *last = &b->codes[end - 1 - b->base];
    while (*last == INSIDE) last--;
    *last = (uint8_t)(WIDE + b->tables->column_count / 2 + b->tables->columns[*last]);
}

/* Splits a block whose end is that of a span. */
static void split_closed(stage *s, block *b, uint32_t first_state) {
    if (!block_cut_by_masks(s, b)) {
        for (uint32_t end = b->from; end < b->to;)
            end_span_at(b, end = plane_next(&s->in->cuts, end + 1, b->to));
        block_run_passes(b, NO_OUTLOOK, first_state, uses_vectors(s));
    }
    paint_block(s, b, b->to);
}

/* Splits a block that more text follows. Returns where the last item starts that is sure to. */
static uint32_t split_open(stage *s, block *b, uint32_t first_state, bool *after_match) {
    uint32_t outlook, settled = block_settled(b, b->from, b->to, &outlook), last = settled - 1;
    if (settled == b->from) return b->from;
    if (block_cut_by_masks(s, b)) {
        *after_match = true;
        return b->base + block_cut_before(b, b->from - b->base, last - b->base);
    }
    b->to = settled;
    block_run_passes(b, outlook, first_state, uses_vectors(s));
    while (!(b->flags[last - b->base] & ITEM)) last--;
    *after_match = b->flags[last - b->base] & AFTER_MATCH;
    return last;
}

/* Returns whether it came near enough to the block's end for another block to be worth trying. */
static bool sweep_block(stage *s, uint32_t limit) {
    split_cursor *at = &split_of(s)->at;
    uint32_t from = at->frontier;
    uint32_t end = limit - from > BLOCK ? utf8_start(s->in->text, from + BLOCK) : limit;
    block b;
    load_block(s, &b, from, end);
    uint32_t first_state = from == s->now.span_start ? b.tables->at_start
                           : at->after_match         ? b.tables->after_match
                                                     : b.tables->in_gap;
    if (walk_closes(s, end)) {
        split_closed(s, &b, first_state);
        at->frontier = end;
        return false;
    }
    bool after_match = false;
    uint32_t last = split_open(s, &b, first_state, &after_match);
    if (last == from) return false;
    paint_block(s, &b, last);
    at->frontier = last;
    at->after_match = after_match;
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
        split_closed(s, &b, b.tables->at_start);
        s->now.pos = to;
    }
}
