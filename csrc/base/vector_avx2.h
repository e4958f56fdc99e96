/* vector.h for x86-64, where AVX2 is chosen at run time. */
#include <immintrin.h>

#define VECTORIZED __attribute__((target("avx2,bmi,popcnt")))

static inline bool vectors_available(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi");
}

VECTORIZED static inline __m256i both_halves(const uint8_t *row) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)row));
}

VECTORIZED static inline uint32_t vector_members(const uint8_t rows[32], const uint8_t *text) {
    static const uint8_t powers[16] = BIT_OF_EACH_BYTE;
    __m256i bytes = _mm256_loadu_si256((const __m256i *)text);
    /* A shuffle gives 0 where the index has its top bit, so each table serves one half. */
    __m256i flipped = _mm256_xor_si256(bytes, _mm256_set1_epi8(-128));
    __m256i row = _mm256_or_si256(_mm256_shuffle_epi8(both_halves(rows), bytes),
                                  _mm256_shuffle_epi8(both_halves(rows + 16), flipped));
    __m256i nibble = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15));
    __m256i bit = _mm256_shuffle_epi8(both_halves(powers), nibble);
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(row, bit), bit));
}

VECTORIZED static inline uint64_t top_bits_of(__m256i low, __m256i high) {
    uint64_t upper = (uint32_t)_mm256_movemask_epi8(high);
    return upper << 32 | (uint32_t)_mm256_movemask_epi8(low);
}

VECTORIZED static inline void vector_top_bits(const uint8_t *bytes, uint64_t *top,
                                              uint64_t *second) {
    __m256i low = _mm256_loadu_si256((const __m256i *)bytes);
    __m256i high = _mm256_loadu_si256((const __m256i *)(bytes + 32));
    *top = top_bits_of(low, high);
    *second = top_bits_of(_mm256_add_epi8(low, low), _mm256_add_epi8(high, high));
}

/* Packing saturates, so a wider character keeps its top bit. It also interleaves the halves. */
VECTORIZED ALWAYS_INLINE uint32_t vector_narrow(const void *units, size_t size, uint8_t *out) {
    const __m256i *from = units, most = _mm256_set1_epi16(0xFF);
    __m256i bytes = _mm256_loadu_si256(from);
    if (size == 2) {
        __m256i second = _mm256_min_epu16(_mm256_loadu_si256(from + 1), most);
        bytes = _mm256_packus_epi16(_mm256_min_epu16(bytes, most), second);
        bytes = _mm256_permute4x64_epi64(bytes, 0xD8);
    } else if (size == 4) {
        __m256i second =
            _mm256_packs_epi32(_mm256_loadu_si256(from + 2), _mm256_loadu_si256(from + 3));
        bytes =
            _mm256_packus_epi16(_mm256_packs_epi32(bytes, _mm256_loadu_si256(from + 1)), second);
        bytes = _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    }
    _mm256_storeu_si256((__m256i *)out, bytes);
    return (uint32_t)_mm256_movemask_epi8(bytes);
}

VECTORIZED ALWAYS_INLINE void vector_hashes(const void *keys, const uint32_t factors[4], int bits,
                                            int shift, uint32_t *out) {
    __m256i twice = both_halves((const uint8_t *)factors), terms[4];
    for (size_t i = 0; i < 4; i++)
        terms[i] = _mm256_mullo_epi32(_mm256_loadu_si256((const __m256i *)keys + i), twice);
    __m256i sums = _mm256_hadd_epi32(_mm256_hadd_epi32(terms[0], terms[1]),
                                     _mm256_hadd_epi32(terms[2], terms[3]));
    sums = _mm256_permutevar8x32_epi32(sums, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    _mm256_storeu_si256((__m256i *)out,
                        _mm256_slli_epi32(_mm256_srli_epi32(sums, 32 - bits), shift));
}
