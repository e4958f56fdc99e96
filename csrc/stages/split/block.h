/* The part of a text that one sweep splits. */
#ifndef CWBPE_BLOCK_H
#define CWBPE_BLOCK_H

#include "stages/split/sweep.h"

enum { LANES = 6, LANE_LEN = TUNED(704, 32), ROOM = LANES * LANE_LEN, BLOCK = ROOM - 64 };
enum { SHORT_BLOCK = TUNED(400, 24), FEW_LANES = 4 };
enum { OVERHANG = 2 * FEW_LANES }; /* how far a short block's lanes may reach past its end */

typedef struct {
    const sweep_tables *tables;
    uint32_t from, to; /* in the text */
    uint32_t base;     /* the multiple of 64 from which the arrays count */
    uint32_t words, lane_len;
    uint8_t codes[ROOM + OVERHANG];
    uint64_t cuts[ROOM / 64 + 1], drops[ROOM / 64]; /* the result */
    /* Only the passes use these. */
    uint8_t flags[ROOM];
    uint32_t steps[ROOM / 2]; /* the backward entry of each pair of bytes */
} block;

/* The last cut in [floor, at], or `floor`. These count from the base. */
static inline uint32_t block_cut_before(block *b, uint32_t floor, uint32_t at) {
    return plane_previous(&(plane){b->cuts, b->words, b->words}, floor, at);
}

/* Goes back from `to` until the outlook no longer depends on the text from `to` on, or to `floor`.
 * Returns that place, before which all cuts are final, and sets `*outlook` to the one there. */
static inline uint32_t block_settled(const block *b, uint32_t floor, uint32_t to,
                                     uint32_t *outlook) {
    const sweep_tables *tables = b->tables;
    uint32_t worst = NO_OUTLOOK * tables->column_count, best = ANY_OUTLOOK * tables->column_count;
    while (worst != best && to > floor) {
        uint32_t column = tables->columns[b->codes[--to - b->base]];
        worst = tables->outlooks[worst + column];
        best = tables->outlooks[best + column];
    }
    *outlook = worst;
    return to;
}

/* passes.c: fills `flags`, `cuts` and `drops`, given the outlook at the end and the first state. */
void block_run_passes(block *b, uint32_t outlook, uint32_t first_state, bool vectors);

/* masks.c: fills `cuts` and `drops` as if the text ended with the block. It may return false. */
bool block_cut_by_masks(const stage *s, block *b);

#endif
