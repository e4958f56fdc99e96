/* Byte scanning, each with an AVX2 form that is chosen at run time and a portable twin. */
#ifndef CWBPE_SCAN_H
#define CWBPE_SCAN_H

#include "base/base.h"

#if defined(__x86_64__) && !defined(CWBPE_PORTABLE)
#define HAVE_AVX2
#define TARGET_AVX2 __attribute__((target("avx2")))
#include <immintrin.h>
#endif

bool scan_has_vectors(void);

typedef struct {
    bool has[256];
    uint8_t rows[2][16]; /* by top bit and low nibble: one bit for each of the other three bits */
    bool vectors;
} byteset;

void byteset_add(byteset *set, uint8_t byte);
/* Adds the first byte of every character in [from, to). */
void byteset_add_leads(byteset *set, uint32_t from, uint32_t to);
uint32_t byteset_find_far(const byteset *set, const uint8_t *text, uint32_t from, uint32_t to);

/* The first position in [from, to) that holds a member, or `to`. */
static inline uint32_t byteset_find(const byteset *set, const uint8_t *text, uint32_t from,
                                    uint32_t to) {
    if (to - from >= 32) return byteset_find_far(set, text, from, to);
    while (from < to && !set->has[text[from]]) from++;
    return from;
}

/* A bit for each of the 64 bytes at `text` that is a member. */
uint64_t byteset_mask(const byteset *set, const uint8_t *text);

/* Gathers the top two bits of `64 * words` bytes into two bitmaps. */
void scan_top_bits(const uint8_t *bytes, uint32_t words, uint64_t *top, uint64_t *second,
                   bool vectors);

#endif
