/* vector.h for 64-bit ARM, where every processor has NEON. */
#include <arm_neon.h>

#define VECTORIZED

static inline bool vectors_available(void) {
    return true;
}

static inline uint8x16_t bit_of_each_byte(void) {
    static const uint8_t powers[16] = BIT_OF_EACH_BYTE;
    return vld1q_u8(powers);
}

/* A bit for each of 32 bytes that are all ones or all zeros. NEON has no such instruction, so each
 * byte keeps its own bit, and three sums of neighbours gather eight into one. */
static inline uint32_t bits_of(uint8x16_t low, uint8x16_t high) {
    uint8x16_t powers = bit_of_each_byte();
    uint8x16_t sums = vpaddq_u8(vandq_u8(low, powers), vandq_u8(high, powers));
    sums = vpaddq_u8(sums, sums);
    return vgetq_lane_u32(vreinterpretq_u32_u8(vpaddq_u8(sums, sums)), 0);
}

static inline uint32_t bytes_with(uint8_t bit, uint8x16_t low, uint8x16_t high) {
    return bits_of(vtstq_u8(low, vdupq_n_u8(bit)), vtstq_u8(high, vdupq_n_u8(bit)));
}

static inline uint8x16_t are_members(uint8x16x2_t rows, uint8x16_t bytes) {
    /* The row is the top bit, and below it the low nibble. */
    uint8x16_t row = vqtbl2q_u8(rows, vsliq_n_u8(bytes, vshrq_n_u8(bytes, 7), 4));
    return vtstq_u8(row, vqtbl1q_u8(bit_of_each_byte(), vshrq_n_u8(bytes, 4)));
}

static inline uint32_t vector_members(const uint8_t rows[32], const uint8_t *text) {
    uint8x16x2_t table = {{vld1q_u8(rows), vld1q_u8(rows + 16)}};
    return bits_of(are_members(table, vld1q_u8(text)), are_members(table, vld1q_u8(text + 16)));
}

static inline void vector_top_bits(const uint8_t *bytes, uint64_t *top, uint64_t *second) {
    uint8x16_t a = vld1q_u8(bytes), b = vld1q_u8(bytes + 16);
    uint8x16_t c = vld1q_u8(bytes + 32), d = vld1q_u8(bytes + 48);
    *top = (uint64_t)bytes_with(0x80, c, d) << 32 | bytes_with(0x80, a, b);
    *second = (uint64_t)bytes_with(0x40, c, d) << 32 | bytes_with(0x40, a, b);
}

/* Narrowing saturates, so a wider character keeps its top bit. */
ALWAYS_INLINE uint8x8_t narrow_eight(const void *units, size_t size, size_t from) {
    if (size == 1) return vld1_u8((const uint8_t *)units + from);
    if (size == 2) return vqmovn_u16(vld1q_u16((const uint16_t *)units + from));
    const uint32_t *codes = (const uint32_t *)units + from;
    return vqmovn_u16(vcombine_u16(vqmovn_u32(vld1q_u32(codes)), vqmovn_u32(vld1q_u32(codes + 4))));
}

ALWAYS_INLINE uint32_t vector_narrow(const void *units, size_t size, uint8_t *out) {
    uint8x16_t low = vcombine_u8(narrow_eight(units, size, 0), narrow_eight(units, size, 8));
    uint8x16_t high = vcombine_u8(narrow_eight(units, size, 16), narrow_eight(units, size, 24));
    vst1q_u8(out, low);
    vst1q_u8(out + 16, high);
    return bytes_with(0x80, low, high);
}

ALWAYS_INLINE void vector_hashes(const void *keys, const uint32_t factors[4], int bits, int shift,
                                 uint32_t *out) {
    for (size_t half = 0; half < 2; half++) {
        uint32x4_t terms[4];
        for (size_t i = 0; i < 4; i++) {
            uint8x16_t key = vld1q_u8((const uint8_t *)keys + 16 * (4 * half + i));
            terms[i] = vmulq_u32(vreinterpretq_u32_u8(key), vld1q_u32(factors));
        }
        uint32x4_t sums =
            vpaddq_u32(vpaddq_u32(terms[0], terms[1]), vpaddq_u32(terms[2], terms[3]));
        sums = vshlq_u32(vshlq_u32(sums, vdupq_n_s32(bits - 32)), vdupq_n_s32(shift));
        vst1q_u32(out + 4 * half, sums);
    }
}
