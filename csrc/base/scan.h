/* Byte scanning, each with a vector form and a portable twin. */
#ifndef CWBPE_SCAN_H
#define CWBPE_SCAN_H

#include "base/base.h"

typedef struct {
    bool has[256];
    uint8_t rows[32]; /* by top bit and low nibble: one bit for each of the other three bits */
    bool vectors;
} byteset;

void byteset_add(byteset *set, uint8_t byte);
uint32_t byteset_find_far(const byteset *set, const uint8_t *text, uint32_t from, uint32_t to);

/* The first position in [from, to) that holds a member, or `to`. */
static inline uint32_t byteset_find(const byteset *set, const uint8_t *text, uint32_t from,
                                    uint32_t to) {
    if (to - from >= 32) return byteset_find_far(set, text, from, to);
    while (from < to && !set->has[text[from]]) from++;
    return from;
}

/* Characters by their first three bytes: it holds all that were added, and few others. */
typedef struct {
    byteset firsts;
    uint64_t wide[64][64]; /* by the low bits of two wide bytes: a bit for each byte after them */
} charfilter;

/* Adds the characters in [from, to). */
void charfilter_add(charfilter *filter, uint32_t from, uint32_t to);

/* For a character whose first byte it holds. */
static inline bool charfilter_has_rest(const charfilter *filter, const uint8_t *at) {
    return at[0] < 0x80 || filter->wide[at[0] % 64][at[1] % 64] >> at[2] % 64 & 1;
}

static inline bool charfilter_has(const charfilter *filter, const uint8_t *at) {
    return filter->firsts.has[*at] && charfilter_has_rest(filter, at);
}

/* The first position in [from, to) whose character it holds, or `to`. */
uint32_t charfilter_find(const charfilter *filter, const uint8_t *text, uint32_t from, uint32_t to);

/* Gathers the top two bits of `64 * words` bytes into two bitmaps. */
void scan_top_bits(const uint8_t *bytes, uint32_t words, uint64_t *top, uint64_t *second,
                   bool vectors);

#endif
