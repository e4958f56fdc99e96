/* A value for every code point, in two steps: a block, then a place in it. */
#ifndef CWBPE_CHARMAP_H
#define CWBPE_CHARMAP_H

#include "base/memory.h"
#include "base/utf8.h"

enum { CHARMAP_BLOCK = 128 };

typedef struct {
    uint32_t *blocks; /* where each block's values start */
    word_vec values;  /* ASCII comes first, so it needs no block */
} charmap;

/* Like every `_init`, takes a zeroed struct and leaves it fit for `_free` even on failure. */
cwbpe_status charmap_init(charmap *map, const cwbpe_ranges *ranges);
void charmap_free(charmap *map);

/* Where range `index` ends. */
static inline uint32_t range_end(const cwbpe_ranges *ranges, size_t index) {
    return index + 1 < ranges->starts.len ? ranges->starts.data[index + 1] : CODE_POINTS;
}

static inline uint32_t charmap_get(const charmap *map, uint32_t code) {
    return map->values.data[map->blocks[code / CHARMAP_BLOCK] + code % CHARMAP_BLOCK];
}

/* The value of the character at `*pos`, which it steps over. Bytes below `wide_from`, 128 or 256,
 * are characters of their own. */
ALWAYS_INLINE uint32_t charmap_next(const charmap *map, uint32_t wide_from, const uint8_t *text,
                                    uint32_t *pos) {
    if (text[*pos] < wide_from) return map->values.data[text[(*pos)++]];
    return charmap_get(map, utf8_next(text, pos));
}

#endif
