#include "base/pages.h"

#include "base/guard.h"
#include "base/system.h"

enum { SPARE_COUNT = 8, MOST_SPARE_BYTES = 16 << 20 };

typedef struct {
    void *pages;
    size_t bytes;
} spare;

/* A thread that finds the guard taken does without spares. */
static struct {
    guard busy;
    size_t count, bytes;
    spare all[SPARE_COUNT];
} spares;

static size_t distance(size_t a, size_t b) {
    return a > b ? a - b : b - a;
}

/* Removes and returns the spare that is nearest to this size, if there is any. */
static spare take_spare(size_t bytes) {
    spare taken = {0}, *nearest = spares.all;
    if (!guard_take(&spares.busy)) return taken;
    for (spare *next = spares.all; next < spares.all + spares.count; next++)
        if (distance(next->bytes, bytes) < distance(nearest->bytes, bytes)) nearest = next;
    if (spares.count) {
        taken = *nearest;
        *nearest = spares.all[--spares.count];
        spares.bytes -= taken.bytes;
    }
    guard_release(&spares.busy);
    return taken;
}

void *pages_resize(void *old, size_t old_bytes, size_t bytes) {
    if (old) return system_map(old, old_bytes, bytes);
    spare taken = take_spare(bytes);
    void *pages = system_map(taken.pages, taken.bytes, bytes);
    if (!pages && taken.pages) system_unmap(taken.pages, taken.bytes);
    return pages;
}

void pages_release(void *pages, size_t bytes) {
    bool is_kept = false;
    if (guard_take(&spares.busy)) {
        is_kept = spares.count < SPARE_COUNT && bytes <= MOST_SPARE_BYTES - spares.bytes;
        if (is_kept) {
            spares.all[spares.count++] = (spare){pages, bytes};
            spares.bytes += bytes;
        }
        guard_release(&spares.busy);
    }
    if (!is_kept) system_unmap(pages, bytes);
}

size_t pages_largest_spare(void) {
    size_t largest = 0;
    if (!guard_take(&spares.busy)) return 0;
    for (size_t i = 0; i < spares.count; i++)
        if (spares.all[i].bytes > largest) largest = spares.all[i].bytes;
    guard_release(&spares.busy);
    return largest;
}

void cwbpe_trim_heap(void) {
    for (spare taken; (taken = take_spare(0)).pages;) system_unmap(taken.pages, taken.bytes);
    system_trim_heap();
}
