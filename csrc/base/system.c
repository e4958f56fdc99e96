#define _GNU_SOURCE /* for madvise, mremap and nanosleep */
#include "base/system.h"

#include <stdlib.h>

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <malloc.h>
#include <process.h>
#include <windows.h>

void *system_allocate_aligned(size_t alignment, size_t bytes) {
    return _aligned_malloc(bytes, alignment);
}

void system_free_aligned(void *block) {
    _aligned_free(block);
}

static unsigned __stdcall run_thread(void *given) {
    system_thread *thread = given;
    thread->work(thread->argument);
    return 0;
}

bool system_start_thread(system_thread *thread) {
    return (thread->id = _beginthreadex(NULL, 0, run_thread, thread, 0, NULL)) != 0;
}

void system_join_thread(system_thread *thread) {
    WaitForSingleObject((HANDLE)thread->id, INFINITE);
    CloseHandle((HANDLE)thread->id);
}

void system_yield(void) {
    SwitchToThread();
}

void system_nap(void) {
    Sleep(1);
}

bool system_after_fork(void (*handler)(void)) {
    (void)handler;
    return true;
}

double system_seconds(void) {
    LARGE_INTEGER ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return (double)ticks.QuadPart / (double)per_second.QuadPart;
}

#else /* POSIX */

#include <pthread.h>
#include <sched.h>
#include <time.h>

void *system_allocate_aligned(size_t alignment, size_t bytes) {
    void *block; /* macOS has `aligned_alloc` only from 10.15 on. */
    return posix_memalign(&block, alignment, bytes) == 0 ? block : NULL;
}

void system_free_aligned(void *block) {
    free(block);
}

static void *run_thread(void *given) {
    system_thread *thread = given;
    thread->work(thread->argument);
    return NULL;
}

bool system_start_thread(system_thread *thread) {
    enum { STACK_BYTES = 1 << 20 }; /* musl's default is an eighth of this */
    pthread_attr_t settings;
    pthread_t id;
    _Static_assert(sizeof id == sizeof thread->id, "a thread's id must fit in a word");
    if (pthread_attr_init(&settings) != 0) return false;
    bool is_started = pthread_attr_setstacksize(&settings, STACK_BYTES) == 0 &&
                      pthread_create(&id, &settings, run_thread, thread) == 0;
    pthread_attr_destroy(&settings);
    if (is_started) thread->id = (uintptr_t)id;
    return is_started;
}

void system_join_thread(system_thread *thread) {
    pthread_join((pthread_t)thread->id, NULL);
}

void system_yield(void) {
    sched_yield();
}

void system_nap(void) {
    nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
}

bool system_after_fork(void (*handler)(void)) {
    return pthread_atfork(NULL, NULL, handler) == 0;
}

double system_seconds(void) {
    struct timespec moment = {0};
    clock_gettime(CLOCK_MONOTONIC, &moment);
    return (double)moment.tv_sec + 1e-9 * (double)moment.tv_nsec;
}

#endif

#ifdef __linux__

#include <sys/mman.h>

void *system_map(void *old, size_t old_bytes, size_t bytes) {
    void *pages =
        old ? mremap(old, old_bytes, bytes, MREMAP_MAYMOVE)
            : mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

void system_unmap(void *pages, size_t bytes) {
    munmap(pages, bytes);
}

void system_prefer_huge_pages(void *start, size_t bytes) {
    madvise(start, bytes, MADV_HUGEPAGE);
}

void system_take_pages(void *start, size_t bytes) {
    /* Older headers lack the name, and older kernels refuse the advice, which does no harm. */
    enum { POPULATE_WRITE = 23 };
    madvise(start, bytes, POPULATE_WRITE);
}

bool system_has_page(void *start) {
    unsigned char resident = 0;
    return mincore(start, 1, &resident) == 0 && resident & 1;
}

#else

void *system_map(void *old, size_t old_bytes, size_t bytes) {
    (void)old, (void)old_bytes, (void)bytes;
    return NULL;
}

void system_unmap(void *pages, size_t bytes) {
    (void)pages, (void)bytes;
}

void system_prefer_huge_pages(void *start, size_t bytes) {
    (void)start, (void)bytes;
}

void system_take_pages(void *start, size_t bytes) {
    (void)start, (void)bytes;
}

bool system_has_page(void *start) {
    (void)start;
    return false;
}

#endif

#ifdef __GLIBC__
#include <malloc.h>
#endif

void system_trim_heap(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
