/* The two passes of sweep.h.
 *
 * One pass alone would wait on every look-up, so a block is divided into *lanes* that run side by
 * side. Only the first lane knows its true starting state, and the others start from GUESS. Then
 * each lane is run again from the state in which its neighbour really ended, but only until that
 * run meets the guessed one: from there on they are the same, which takes a word or so. */
#include "stages/split/block.h"

enum { GUESS = 0 }; /* any valid state would do */
enum { OVERLAP = TUNED(4, 1) };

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
void block_run_passes(block *b, uint32_t outlook, uint32_t first_state, bool vectors) {
    uint32_t end = b->to - b->base;
    b->lane_len = (32 * b->words + LANES - 1) / LANES * 2;
    if (b->lane_len > LANE_LEN * 3 / 4) b->lane_len = LANE_LEN;
    bool is_short = b->to - b->from <= SHORT_BLOCK;
    memset(b->codes + end, INSIDE, is_short ? OVERHANG : LANES * b->lane_len - end);
    /* From the row for one byte to that for two. */
    if (outlook) outlook = outlook / b->tables->column_count * b->tables->backward_units;
    if (is_short) {
        run_short(b, outlook, first_state);
    } else if (b->lane_len == LANE_LEN) {
        run_backward(b, LANE_LEN / 2, outlook);
        run_forward(b, LANE_LEN / 2, first_state);
    } else {
        run_backward(b, b->lane_len / 2, outlook);
        run_forward(b, b->lane_len / 2, first_state);
    }
    _Static_assert(CUT == 0x80 && DROP == 0x40, "these two are gathered as the top bits");
    scan_top_bits(b->flags, b->words, b->cuts, b->drops, vectors);
}
