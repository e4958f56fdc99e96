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
static inline uint8x8_t narrow_eight(const uint32_t *codes) {
    return vqmovn_u16(vcombine_u16(vqmovn_u32(vld1q_u32(codes)), vqmovn_u32(vld1q_u32(codes + 4))));
}

static inline uint32_t vector_narrow(const uint32_t *codes, uint8_t *out) {
    uint8x16_t low = vcombine_u8(narrow_eight(codes), narrow_eight(codes + 8));
    uint8x16_t high = vcombine_u8(narrow_eight(codes + 16), narrow_eight(codes + 24));
    vst1q_u8(out, low);
    vst1q_u8(out + 16, high);
    return bytes_with(0x80, low, high);
}
