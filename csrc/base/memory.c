#include "base/memory.h"

#include "base/pages.h"
#include "base/system.h"

enum { CACHE_LINE = 64, HUGE_PAGE = 2 << 20, MAP_LIMIT = 512 << 10, DOUBLING_LIMIT = 64 << 10 };

void *memory_zeroed(size_t count, size_t size) {
    return calloc(count ? count : 1, size);
}

void memory_prefer_huge_pages(void *start, size_t bytes) {
    if (bytes >= 2 * HUGE_PAGE || (bytes && (uintptr_t)start % HUGE_PAGE == 0))
        system_prefer_huge_pages(start, bytes);
}

/* Gives the hint for the whole units of `unit` bytes within the range. */
static void advise_within(void *start, size_t bytes, size_t unit, void (*hint)(void *, size_t)) {
    size_t skipped = -(uintptr_t)start % unit;
    if (bytes >= skipped + unit) hint((char *)start + skipped, (bytes - skipped) / unit * unit);
}

void memory_prefer_huge_pages_within(void *start, size_t bytes) {
    advise_within(start, bytes, HUGE_PAGE, system_prefer_huge_pages);
}

void memory_expect_writes(void *start, size_t bytes) {
    enum { LARGEST_PAGE = 64 << 10 };
    if (bytes < 2 * LARGEST_PAGE) return;
    /* Memory that the heap has used before needs nothing, and new pages come at its end. */
    char *last = (char *)start + bytes - LARGEST_PAGE;
    if (!system_has_page(last - (uintptr_t)last % LARGEST_PAGE))
        advise_within(start, bytes, LARGEST_PAGE, system_take_pages);
}

static size_t table_alignment(size_t bytes) {
    return SYSTEM_MANAGES_PAGES && bytes >= HUGE_PAGE / 4 ? HUGE_PAGE : CACHE_LINE;
}

size_t memory_table_bytes(size_t count, size_t size) {
    size_t bytes = count ? count * size : 1, alignment = table_alignment(bytes);
    return (bytes + alignment - 1) / alignment * alignment;
}

void *memory_room(size_t count, size_t size) {
    if (count > SIZE_MAX / 2 / size) return NULL;
    size_t bytes = memory_table_bytes(count, size), alignment = table_alignment(bytes);
    void *table = system_allocate_aligned(alignment, bytes);
    if (!table) return NULL;
    if (alignment == HUGE_PAGE) memory_prefer_huge_pages(table, bytes);
    return table;
}

void *memory_table(size_t count, size_t size) {
    void *table = memory_room(count, size);
    return table ? memset(table, 0, memory_table_bytes(count, size)) : NULL;
}

void memory_free_table(void *table) {
    system_free_aligned(table);
}

void *memory_copy(const void *data, size_t count, size_t size) {
    if (count > SIZE_MAX / size) return NULL;
    void *copy = malloc(count ? count * size : 1);
    if (copy && count) memcpy(copy, data, count * size);
    return copy;
}

cwbpe_status block_copy(cwbpe_block *out, const void *data, size_t size) {
    out->data = memory_copy(data, size, 1);
    out->size = out->data ? size : 0;
    return out->data ? CWBPE_OK : CWBPE_NO_MEMORY;
}

void cwbpe_block_free(cwbpe_block *block) {
    free(block->data);
    *block = (cwbpe_block){0};
}

/* A large array gets pages of its own. It then grows without being copied, so no append pays for
 * the history, and it leaves no holes in the heap. */
static bool is_mapped(size_t bytes) {
    return SYSTEM_MANAGES_PAGES && bytes >= MAP_LIMIT;
}

void memory_release(void *array, size_t bytes) {
    if (is_mapped(bytes))
        pages_release(array, bytes);
    else
        free(array);
}

static void *resize(void *old, size_t old_bytes, size_t bytes) {
    if (is_mapped(bytes) == is_mapped(old_bytes))
        return is_mapped(bytes) ? pages_resize(old, old_bytes, bytes) : realloc(old, bytes);
    void *moved = is_mapped(bytes) ? pages_resize(NULL, 0, bytes) : malloc(bytes);
    if (moved && old) {
        memcpy(moved, old, bytes < old_bytes ? bytes : old_bytes);
        memory_release(old, old_bytes);
    }
    return moved;
}

static bool set_capacity(void *data, uint32_t *cap, size_t count, size_t size) {
    void *old, *moved;
    memcpy(&old, data, sizeof old);
    if (!(moved = resize(old, *cap * size, count * size))) return false;
    memcpy(data, &moved, sizeof moved);
    *cap = (uint32_t)count;
    return true;
}

bool memory_grow(void *data, uint32_t *cap, size_t count, size_t size) {
    if (count > UINT32_MAX / 4 * 3 || count > SIZE_MAX / 4 / size) return false;
    /* Large arrays grow by a sixteenth, because slack counts against a session's memory. */
    size_t grown = count + (count * size < DOUBLING_LIMIT ? count + 8 : count / 16);
    return set_capacity(data, cap, grown, size);
}

size_t memory_worth_reserving(size_t count, size_t size) {
    size_t spare = is_mapped(count * size) ? pages_largest_spare() / size : 0;
    return spare > count ? spare : count;
}

void memory_fit(void *data, uint32_t len, uint32_t *cap, size_t size) {
    if (is_mapped(*cap * size) && *cap - len > len / 8 + TEXT_PADDING)
        set_capacity(data, cap, (size_t)len + len / 16 + TEXT_PADDING, size);
}

void memory_visit(array_visit *visit, void *data, uint32_t len, uint32_t *cap, size_t size) {
    void *items, *copy = NULL;
    memcpy(&items, data, sizeof items);
    if (visit->action == FREE_ARRAYS) memory_release(items, *cap * size);
    if (visit->action == MEASURE_ARRAYS) visit->bytes += *cap * size;
    size_t ample = 2 * (size_t)len + TEXT_PADDING;
    if (visit->action == TRIM_ARRAYS && ample < *cap) set_capacity(data, cap, ample, size);
    if (visit->action != DETACH_ARRAYS) return;
    memcpy(data, &copy, sizeof copy);
    *cap = 0;
    if (visit->failed || !items) return;
    visit->failed = !memory_grow(data, cap, (size_t)len + TEXT_PADDING, size);
    memcpy(&copy, data, sizeof copy);
    if (copy) memcpy(copy, items, len * size);
}

static int compare_keys(const void *a, const void *b) {
    return (load64(a) > load64(b)) - (load64(a) < load64(b));
}

void sort_keys(uint64_t *keys, size_t count) {
    size_t sorted = 1;
    while (sorted < count && keys[sorted - 1] <= keys[sorted]) sorted++;
    if (sorted < count && count > 24) {
        qsort(keys, count, sizeof *keys, compare_keys);
        return;
    }
    for (size_t i = sorted; i < count; i++) {
        uint64_t key = keys[i];
        size_t at = i;
        for (; at > 0 && keys[at - 1] > key; at--) keys[at] = keys[at - 1];
        keys[at] = key;
    }
}
