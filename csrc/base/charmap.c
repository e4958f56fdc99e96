#include "base/charmap.h"

cwbpe_status charmap_init(charmap *map, const cwbpe_ranges *ranges) {
    const uint32_t *starts = ranges->starts.data;
    map->blocks = memory_zeroed(CODE_POINTS / CHARMAP_BLOCK, sizeof *map->blocks);
    if (!map->blocks) return CWBPE_NO_MEMORY;

    size_t next = 0;
    uint32_t value = 0;
    bool last_uniform = false;
    for (uint32_t base = 0; base < CODE_POINTS; base += CHARMAP_BLOCK) {
        bool uniform = next == ranges->starts.len || starts[next] >= base + CHARMAP_BLOCK;
        if (!uniform || !last_uniform) {
            if (!vec_reserve(&map->values, map->values.len + CHARMAP_BLOCK)) return CWBPE_NO_MEMORY;
            for (uint32_t code = base; code < base + CHARMAP_BLOCK; code++) {
                while (next < ranges->starts.len && starts[next] <= code)
                    value = ranges->values.data[next++];
                map->values.data[map->values.len++] = value;
            }
        }
        map->blocks[base / CHARMAP_BLOCK] = map->values.len - CHARMAP_BLOCK;
        last_uniform = uniform;
    }
    return CWBPE_OK;
}

void charmap_free(charmap *map) {
    free(map->blocks);
    vec_free(&map->values);
}
