/* Binary search without a branch on what it reads. */
#ifndef CWBPE_BASE_SEARCH_H
#define CWBPE_BASE_SEARCH_H

#include "base/base.h"

/* The index of the last of `count` ascending keys that is at most `limit`, or 0 if none is. Keys
 * are `stride` bytes apart, and `width` bytes wide: four at most. */
ALWAYS_INLINE uint32_t last_at_most(const void *keys, size_t stride, size_t width, uint32_t count,
                                    uint32_t limit) {
    uint32_t low = 0;
    for (; count > 1; count -= count / 2) {
        uint32_t key = 0;
        memcpy(&key, (const char *)keys + (low + count / 2) * stride, width);
        low += key <= limit ? count / 2 : 0;
    }
    return low;
}

/* The same in an array of keys, and in an array of structs by one member. */
#define LAST_AT_MOST(keys, count, limit)                                                           \
    last_at_most(keys, sizeof *(keys), sizeof *(keys), count, limit)
#define LAST_AT_MOST_BY(items, member, count, limit)                                               \
    last_at_most(&(items)->member, sizeof *(items), sizeof(items)->member, count, limit)

#endif
