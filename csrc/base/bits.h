/* Lists the set bits of a word, with no branch on how many they are. */
#ifndef CWBPE_BITS_H
#define CWBPE_BITS_H

#include "base/base.h"

/* By byte: the places of its set bits, and how many those are. */
extern const uint16_t BIT_PLACES[256][8];
extern const uint8_t BIT_COUNTS[256];

/* Writes each one's place plus `base`, and returns their end. It writes up to 8 more. */
ALWAYS_INLINE uint16_t *bits_list(uint64_t word, uint32_t base, uint16_t *out) {
    typedef uint16_t eight __attribute__((vector_size(16)));
    eight places, bases = (eight){0} + (uint16_t)base;
    UNROLLED(8)
    for (size_t i = 0; i < 8; i++, word >>= 8, bases += 8) {
        memcpy(&places, BIT_PLACES[word & 0xFF], sizeof places);
        places += bases;
        memcpy(out, &places, sizeof places);
        out += BIT_COUNTS[word & 0xFF];
    }
    return out;
}

#endif
