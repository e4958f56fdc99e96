/* Compiler differences and small arithmetic that every file uses. */
#ifndef CWBPE_BASE_H
#define CWBPE_BASE_H

#include "cwbpe.h"

#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "cwbpe reads bytes a word at a time and needs a little-endian machine"
#endif

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address)
#define LIKELY(condition) __builtin_expect(!!(condition), 1)

/* Before a loop. Clang chooses for itself, since it warns of a request that it cannot meet. */
#ifdef __clang__
#define UNROLLED(times)
#else
#define PRAGMA(words) _Pragma(#words)
#define UNROLLED(times) PRAGMA(GCC unroll times)
#endif
#define NONE UINT32_MAX

/* A threshold that affects speed only. Test builds shrink them all, so that short texts reach the
 * paths that otherwise need long ones. */
#ifdef CWBPE_TINY
#define TUNED(normal, tiny) (tiny)
#else
#define TUNED(normal, tiny) (normal)
#endif

#define TRY(call)                                                                                  \
    do {                                                                                           \
        cwbpe_status tried_ = (call);                                                              \
        if (tried_ != CWBPE_OK) return tried_;                                                     \
    } while (0)

static inline uint32_t min32(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static inline uint32_t max32(uint32_t a, uint32_t b) {
    return a > b ? a : b;
}

static inline uint32_t lowest_bit(uint64_t word) {
    return (uint32_t)__builtin_ctzll(word);
}

static inline uint32_t highest_bit(uint64_t word) {
    return 63 - (uint32_t)__builtin_clzll(word);
}

static inline uint64_t load64(const void *at) {
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

/* The two halves of a 128-bit product, folded: every input bit reaches every output bit. */
static inline uint64_t mix(uint64_t a, uint64_t b) {
    __extension__ unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

#define GOLDEN UINT64_C(0x9E3779B97F4A7C15)

/* May read up to 8 bytes past the end, and ignores them. */
static inline uint64_t hash_bytes(const uint8_t *data, uint32_t len, uint64_t seed) {
    uint64_t hash = mix(seed + len, GOLDEN);
    for (; len >= 8; data += 8, len -= 8) hash = mix(hash ^ load64(data), GOLDEN);
    return mix(hash ^ (load64(data) & ((UINT64_C(1) << 8 * len) - 1)), GOLDEN);
}

/* The length of the longest common prefix of two strings of `len` bytes. */
static inline size_t common_prefix(const uint8_t *a, const uint8_t *b, size_t len) {
    size_t same = 0;
    while (len - same >= 4096 && memcmp(a + same, b + same, 4096) == 0) same += 4096;
    while (len - same >= 8 && load64(a + same) == load64(b + same)) same += 8;
    while (same < len && a[same] == b[same]) same++;
    return same;
}

#endif
