/* Splits a large block without a branch for each byte.
 *
 * Most matches end just where their scanner dies, and the next one starts there. The sweep table
 * folds that restart into the DFA and flags it as a CUT. Any other death restarts too, flagged as
 * a DOUBT. Several lanes run the table over parts of the block at once, since one alone would wait
 * on each look-up; each lane starts dead, and so with a doubt. Afterwards an ordinary scanner goes
 * over each doubt, until it ends a match where a lane restarted: from there the lane was right. */
#include "pipeline/split.h"

enum { LANES = 6, LANE_WORDS = TUNED(11, 1) };
enum { BLOCK_WORDS = LANES * LANE_WORDS, BLOCK = 64 * BLOCK_WORDS };

/* An entry is the next state times 256, plus flags. A column is an ASCII byte, or WIDE plus a
 * class for the first byte of a longer character, or INSIDE for its other bytes. */
enum { CUT = 0x80, DOUBT = 0x40, WIDE = 0x80, INSIDE = 0xFF, MAX_STATES = 256 };

/* Worth it when matches are pieces, and cover most of ordinary text. */
static bool suits_sweep(const split_rules *rules, uint32_t states) {
    if (states > MAX_STATES || rules->columns > INSIDE - WIDE || !rules->cuts[true][true] ||
        rules->kinds[true] != SPAN_TEXT)
        return false;
    for (uint32_t class = 0; class < rules->columns; class++)
        if (split_transition(rules, START, class) & 1) return false;
    uint32_t starters = 0;
    for (uint32_t byte = 0; byte < 128; byte++) starters += rules->starters.has[byte];
    return starters > 64;
}

cwbpe_status sweep_compile(split_rules *rules, uint32_t states) {
    if (!suits_sweep(rules, states)) return CWBPE_OK;
    if (!(rules->sweep = memory_table(states * 256, sizeof *rules->sweep))) return CWBPE_NO_MEMORY;
    for (uint32_t state = 0; state < states; state++) {
        for (uint32_t column = 0; column < 256; column++) {
            bool direct = column < rules->wide_from;
            uint32_t class = direct ? charmap_get(&rules->classes, column) : column - WIDE;
            uint32_t entry = state << 8;
            if (class < rules->columns - 1) {
                uint32_t next = split_transition(rules, state, class);
                uint32_t restart = split_transition(rules, START, class) / 2 << 8;
                entry = next / 2 != DEAD ? next / 2 << 8 : restart | (next & 1 ? CUT : DOUBT);
            }
            rules->sweep[state << 8 | column] = (uint16_t)entry;
        }
    }
    return CWBPE_OK;
}

typedef struct {
    uint32_t base, len; /* in the text; `base` is a multiple of 64 */
    uint64_t cut_words[BLOCK_WORDS], doubt_words[BLOCK_WORDS];
    plane cuts, doubts; /* over those words, counting from `base` */
} block;

/* Replaces the bytes of longer characters in `columns`, a copy of the block. */
static void classify_wide(const split_rules *rules, const uint8_t *text, block *b, uint32_t words,
                          uint8_t *columns) {
    uint64_t *high = b->cut_words, *second = b->doubt_words;
    scan_top_bits(columns, words, high, second, rules->starters.vectors);
    for (uint32_t word = 0; word < words; word++) {
        if (!high[word]) continue;
        uint8_t *bytes = columns + 64 * word;
        for (uint32_t i = 0; i < 64; i++) bytes[i] = bytes[i] & 0x80 ? INSIDE : bytes[i];
        for (uint64_t leads = high[word] & second[word]; leads; leads &= leads - 1) {
            uint32_t at = lowest_bit(leads), code = utf8_at(text, b->base + 64 * word + at);
            bytes[at] = (uint8_t)(WIDE + charmap_get(&rules->classes, code));
        }
    }
}

static void run_lanes(const split_rules *rules, const uint8_t *text, block *b) {
    uint32_t words = (b->len + 63) / 64, lane_len = (64 * words + LANES - 1) / LANES;
    uint8_t columns[BLOCK], flags[BLOCK];
    memcpy(columns, text + b->base, b->len);
    memset(columns + b->len, 0, LANES * lane_len - b->len);
    if (rules->wide_from < 256) classify_wide(rules, text, b, words, columns);

    const uint16_t *table = rules->sweep;
    uint32_t entries[LANES] = {0};
    for (size_t i = 0; i < lane_len; i++) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++) {
            size_t at = lane * lane_len + i;
            entries[lane] = table[(entries[lane] & 0xFF00) | columns[at]];
            flags[at] = (uint8_t)entries[lane];
        }
    }
    scan_top_bits(flags, words, b->cut_words, b->doubt_words, rules->starters.vectors);
    b->cuts = (plane){b->cut_words, words, words};
    b->doubts = (plane){b->doubt_words, words, words};
}

/* A match ends at the frontier, where a lane restarted: takes its cuts up to the next doubt. */
static void trust_lane(stage *s, const block *b) {
    uint32_t from = s->now.split.frontier - b->base;
    uint32_t doubt = plane_next(&b->doubts, from + 1, b->len);
    uint32_t to = plane_previous(&b->cuts, from, doubt - 1);
    if (to == from || !plane_extend(s, &s->out.cuts, (b->base + to) / 64 + 1)) return;
    uint64_t mask = UINT64_MAX << from % 64, first = UINT64_C(1) << from % 64;
    for (uint32_t word = from / 64; word <= to / 64; word++, mask = UINT64_MAX, first = 0) {
        if (word == to / 64) mask &= ~(UINT64_MAX << to % 64);
        paint_word(s, &s->out.cuts, b->base / 64 + word, mask, b->cut_words[word] | first);
    }
    paint_kind(s, b->base + from, b->base + to, SPAN_TEXT);
    s->now.split.frontier = b->base + to;
}

/* Returns whether it came near enough to the block's end for another block to be worth trying. */
static bool sweep_block(stage *s, uint32_t to) {
    const split_rules *rules = s->rules;
    const uint8_t *text = s->in->text;
    const split_cursor *at = &s->now.split;
    block b;
    b.base = at->frontier / 64 * 64;
    b.len = to - b.base > BLOCK ? utf8_start(text, b.base + BLOCK) - b.base : to - b.base;
    run_lanes(rules, text, &b);

    uint32_t end = b.base + b.len;
    while (at->frontier < end) {
        uint32_t start = at->frontier;
        scanner scan = {start, start, START, at->after_match, false};
        uint32_t reached = scanner_run(rules, text, &scan, start, end);
        if (scan.state != DEAD || reached - scan.accepted > SCAN_STEP) break;
        show_result(s, &scan, start, scan.accepted);
        uint32_t next = at->frontier - b.base;
        if (at->after_match && (plane_get(&b.cuts, next) || plane_get(&b.doubts, next)))
            trust_lane(s, &b);
    }
    return end - at->frontier < SCAN_STEP;
}

void sweep(stage *s, uint32_t to) {
    while (to - s->now.split.frontier > SCAN_STEP && sweep_block(s, to)) continue;
}
