#include "base/scan.h"

#include "base/utf8.h"
#include "base/vector.h"

#ifdef HAVE_VECTORS
/* Moves `*from` by 32 bytes at a time to the first that hold members, and returns those, or 0 at
 * `to`. The last few bytes are read with some before them. */
VECTORIZED ALWAYS_INLINE uint32_t next_members(const byteset *set, const uint8_t *text,
                                               size_t *from, size_t to) {
    for (uint32_t found; *from + 32 <= to; *from += 32)
        if ((found = vector_members(set->rows, text + *from))) return found;
    return *from < to ? vector_members(set->rows, text + to - 32) >> (32 - (to - *from)) : 0;
}

/* These two need `to` of at least 32. */
VECTORIZED static uint32_t find_in_vectors(const byteset *set, const uint8_t *text, uint32_t from,
                                           uint32_t to) {
    size_t at = from;
    uint32_t found = next_members(set, text, &at, to);
    return found ? (uint32_t)at + lowest_bit(found) : to;
}

/* In many scripts every character has a first byte that the filter holds. */
VECTORIZED static uint32_t find_char_in_vectors(const charfilter *filter, const uint8_t *text,
                                                uint32_t from, uint32_t to) {
    size_t at = from;
    for (uint32_t found; (found = next_members(&filter->firsts, text, &at, to)); at += 32)
        for (; found; found &= found - 1)
            if (charfilter_has_rest(filter, text + at + lowest_bit(found)))
                return (uint32_t)at + lowest_bit(found);
    return to;
}

VECTORIZED static void top_bits_in_vectors(const uint8_t *bytes, uint32_t words, uint64_t *top,
                                           uint64_t *second) {
    for (uint32_t i = 0; i < words; i++, bytes += 64) vector_top_bits(bytes, top + i, second + i);
}
#endif

void byteset_add(byteset *set, uint8_t byte) {
    set->has[byte] = true;
    set->rows[(byte >> 7) * 16 + byte % 16] |= (uint8_t)(1u << (byte >> 4 & 7));
}

void charfilter_add(charfilter *filter, uint32_t from, uint32_t to) {
    /* Characters of four bytes share their first three in runs of 64. */
    for (; from < to; from = (from | (from < 0x10000 ? 0 : 0x3F)) + 1) {
        uint8_t bytes[4] = {0};
        uint32_t width = utf8_put(from, bytes);
        uint64_t thirds = width == 2 ? UINT64_MAX : UINT64_C(1) << bytes[2] % 64;
        if (width > 1) filter->wide[bytes[0] % 64][bytes[1] % 64] |= thirds;
        byteset_add(&filter->firsts, bytes[0]);
    }
}

uint32_t byteset_find_far(const byteset *set, const uint8_t *text, uint32_t from, uint32_t to) {
    if (set->has[text[from]]) return from;
#ifdef HAVE_VECTORS
    if (set->vectors) return find_in_vectors(set, text, from, to);
#endif
    while (from < to && !set->has[text[from]]) from++;
    return from;
}

uint32_t charfilter_find(const charfilter *filter, const uint8_t *text, uint32_t from,
                         uint32_t to) {
#ifdef HAVE_VECTORS
    if (filter->firsts.vectors && to >= 32 && to - from >= 8)
        return find_char_in_vectors(filter, text, from, to);
#endif
    while (from < to && !charfilter_has(filter, text + from)) from++;
    return from;
}

/* The multiplication moves the top bit of each of eight bytes into the top byte. */
static uint64_t top_bits_of_word(uint64_t word) {
    return (word & UINT64_C(0x8080808080808080)) * UINT64_C(0x0002040810204081) >> 56;
}

void scan_top_bits(const uint8_t *bytes, uint32_t words, uint64_t *top, uint64_t *second,
                   bool vectors) {
#ifdef HAVE_VECTORS
    if (vectors) {
        top_bits_in_vectors(bytes, words, top, second);
        return;
    }
#endif
    (void)vectors;
    for (uint32_t i = 0; i < words; i++) {
        top[i] = second[i] = 0;
        for (uint32_t shift = 0; shift < 64; shift += 8, bytes += 8) {
            top[i] |= top_bits_of_word(load64(bytes)) << shift;
            second[i] |= top_bits_of_word(load64(bytes) << 1) << shift;
        }
    }
}
