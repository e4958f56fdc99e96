/* A checksum that runs at the speed of memory. It finds accidents, and is no defence against
 * someone who chooses the bytes. */
#include "base/base.h"

enum { LANES = 8, STRIDE = 8 * LANES };

ALWAYS_INLINE void take_stride(uint64_t *lanes, const uint8_t *data) {
    UNROLLED(8)
    for (size_t i = 0; i < LANES; i++) lanes[i] = mix(lanes[i] ^ load64(data + 8 * i), GOLDEN);
}

uint64_t cwbpe_digest(const uint8_t *data, size_t len, uint64_t seed) {
    uint64_t lanes[LANES], digest = mix(seed ^ GOLDEN, GOLDEN) + len;
    for (size_t i = 0; i < LANES; i++) lanes[i] = mix(digest + i + 1, GOLDEN);
    for (; len >= STRIDE; data += STRIDE, len -= STRIDE) take_stride(lanes, data);
    uint8_t rest[STRIDE] = {0};
    if (len) memcpy(rest, data, len);
    take_stride(lanes, rest);
    for (size_t i = 0; i < LANES; i++) digest = mix(digest ^ lanes[i], GOLDEN);
    return digest;
}
