/* Stands between the core and the allocator, through the linker's --wrap. Not for threads. */
#include <stdbool.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/types.h>

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);
void *__real_system_allocate_aligned(size_t alignment, size_t size);
void __real_free(void *block);
void *__real_mmap(void *at, size_t size, int protection, int flags, int file, off_t offset);
void *__real_mremap(void *old, size_t old_size, size_t size, int flags);
int __real_munmap(void *block, size_t size);

static long countdown = -1, live;
static bool hit;

/* From the nth allocation on, all fail. Returns whether any has since the last call. */
bool fail_allocation(long allocation) {
    bool was_hit = hit;
    countdown = allocation;
    hit = false;
    return was_hit;
}

long live_allocations(void) {
    return live;
}

static bool fails(void) {
    if (countdown == 0) return hit = true;
    countdown -= countdown > 0;
    return false;
}

static void *counted(void *block) {
    live += block != NULL;
    return block;
}

void *__wrap_malloc(size_t size) {
    return fails() ? NULL : counted(__real_malloc(size));
}

void *__wrap_calloc(size_t count, size_t size) {
    return fails() ? NULL : counted(__real_calloc(count, size));
}

/* As on Windows, `free` cannot take the result, so a table that is given to it is caught. */
void *__wrap_system_allocate_aligned(size_t alignment, size_t size) {
    char *block = fails() ? NULL : __real_system_allocate_aligned(alignment, alignment + size);
    if (!counted(block)) return NULL;
    void **table = (void **)(block + alignment);
    table[-1] = block;
    return table;
}

void __wrap_system_free_aligned(void **table) {
    live -= table != NULL;
    if (table) __real_free(table[-1]);
}

void *__wrap_realloc(void *old, size_t size) {
    if (fails()) return NULL;
    return old ? __real_realloc(old, size) : counted(__real_malloc(size));
}

void __wrap_free(void *block) {
    live -= block != NULL;
    __real_free(block);
}

void *__wrap_mmap(void *at, size_t size, int protection, int flags, int file, off_t offset) {
    return fails() ? MAP_FAILED : counted(__real_mmap(at, size, protection, flags, file, offset));
}

void *__wrap_mremap(void *old, size_t old_size, size_t size, int flags) {
    return fails() ? MAP_FAILED : __real_mremap(old, old_size, size, flags);
}

int __wrap_munmap(void *block, size_t size) {
    live--;
    return __real_munmap(block, size);
}
