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

/* Characters by their first two bytes: it holds all that were added, and few others. */
typedef struct {
    byteset firsts;
    uint64_t seconds[64]; /* by the low bits of a wide first byte: a bit for each second byte */
} charfilter;

/* Adds the characters in [from, to). */
void charfilter_add(charfilter *filter, uint32_t from, uint32_t to);

static inline bool charfilter_has(const charfilter *filter, const uint8_t *at) {
    return filter->firsts.has[*at] && (*at < 0x80 || filter->seconds[*at % 64] >> at[1] % 64 & 1);
}

/* The first position in [from, to) whose character it holds, or `to`. */
uint32_t charfilter_find(const charfilter *filter, const uint8_t *text, uint32_t from, uint32_t to);

/* Gathers the top two bits of `64 * words` bytes into two bitmaps. */
void scan_top_bits(const uint8_t *bytes, uint32_t words, uint64_t *top, uint64_t *second,
                   bool vectors);

#endif
