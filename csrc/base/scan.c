#include "base/scan.h"

#include "base/utf8.h"

#ifdef HAVE_AVX2
TARGET_AVX2 static __m256i both_halves(const uint8_t *row) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)row));
}

/* A bit for each of 32 bytes that is a member. */
TARGET_AVX2 static inline uint32_t members_avx2(const byteset *set, const uint8_t *text) {
    static const uint8_t powers[16] = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    __m256i bytes = _mm256_loadu_si256((const __m256i *)text);
    /* A shuffle gives 0 where the index has its top bit, so each table serves one half. */
    __m256i flipped = _mm256_xor_si256(bytes, _mm256_set1_epi8(-128));
    __m256i row = _mm256_or_si256(_mm256_shuffle_epi8(both_halves(set->rows[0]), bytes),
                                  _mm256_shuffle_epi8(both_halves(set->rows[1]), flipped));
    __m256i nibble = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15));
    __m256i bit = _mm256_shuffle_epi8(both_halves(powers), nibble);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(row, bit), bit));
}

/* Stops at the first member, or where fewer than 32 bytes are left. */
TARGET_AVX2 static uint32_t find_avx2(const byteset *set, const uint8_t *text, uint32_t from,
                                      uint32_t to) {
    for (; to - from >= 32; from += 32) {
        uint32_t found = members_avx2(set, text + from);
        if (found) return from + lowest_bit(found);
    }
    return from;
}

/* The same for characters. In many scripts every one has a first byte that the filter holds. */
TARGET_AVX2 static uint32_t find_char_avx2(const charfilter *filter, const uint8_t *text,
                                           uint32_t from, uint32_t to) {
    for (; to - from >= 32; from += 32)
        for (uint32_t found = members_avx2(&filter->firsts, text + from); found; found &= found - 1)
            if (charfilter_has(filter, text + from + lowest_bit(found)))
                return from + lowest_bit(found);
    return from;
}

TARGET_AVX2 static uint64_t top_bits_of(__m256i low, __m256i high) {
    return (uint32_t)_mm256_movemask_epi8(low) | (uint64_t)(uint32_t)_mm256_movemask_epi8(high)
                                                     << 32;
}

TARGET_AVX2 static void top_bits_avx2(const uint8_t *bytes, uint32_t words, uint64_t *top,
                                      uint64_t *second) {
    for (uint32_t i = 0; i < words; i++, bytes += 64) {
        __m256i low = _mm256_loadu_si256((const __m256i *)bytes);
        __m256i high = _mm256_loadu_si256((const __m256i *)(bytes + 32));
        top[i] = top_bits_of(low, high);
        second[i] = top_bits_of(_mm256_add_epi8(low, low), _mm256_add_epi8(high, high));
    }
}
#endif

bool scan_has_vectors(void) {
#ifdef HAVE_AVX2
    return __builtin_cpu_supports("avx2");
#else
    return false;
#endif
}

void byteset_add(byteset *set, uint8_t byte) {
    set->has[byte] = true;
    set->rows[byte >> 7][byte & 15] |= (uint8_t)(1u << (byte >> 4 & 7));
}

void charfilter_add(charfilter *filter, uint32_t from, uint32_t to) {
    /* Characters share their first two bytes in runs of 64 or 4,096, or not at all. */
    for (; from < to; from = (from | (from < 0x800 ? 0 : from < 0x10000 ? 0x3F : 0xFFF)) + 1) {
        uint8_t bytes[4] = {0};
        if (utf8_put(from, bytes) > 1)
            filter->seconds[bytes[0] % 64] |= UINT64_C(1) << bytes[1] % 64;
        byteset_add(&filter->firsts, bytes[0]);
    }
}

uint32_t byteset_find_far(const byteset *set, const uint8_t *text, uint32_t from, uint32_t to) {
    if (set->has[text[from]]) return from;
#ifdef HAVE_AVX2
    if (set->vectors) from = find_avx2(set, text, from, to);
#endif
    while (from < to && !set->has[text[from]]) from++;
    return from;
}

uint32_t charfilter_find(const charfilter *filter, const uint8_t *text, uint32_t from,
                         uint32_t to) {
    /* Often only a space lies between two words of a script that the filter holds. */
    if (from + 1 < to && !charfilter_has(filter, text + from) &&
        charfilter_has(filter, text + from + 1))
        return from + 1;
#ifdef HAVE_AVX2
    if (filter->firsts.vectors && to - from >= 32) from = find_char_avx2(filter, text, from, to);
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
#ifdef HAVE_AVX2
    if (vectors) {
        top_bits_avx2(bytes, words, top, second);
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
