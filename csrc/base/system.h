/* All that differs between operating systems. No other file of the core includes their headers. */
#ifndef CWBPE_SYSTEM_H
#define CWBPE_SYSTEM_H

#include "base/base.h"

/* Memory. */

/* `bytes` is a multiple of `alignment`. Windows cannot give the result to `free`. */
void *system_allocate_aligned(size_t alignment, size_t bytes);
void system_free_aligned(void *block);

/* Whether the system has huge pages, and can move pages without copying them. */
#ifdef __linux__
enum { SYSTEM_MANAGES_PAGES = 1 };
#else
enum { SYSTEM_MANAGES_PAGES = 0 };
#endif

/* Where it does: pages of their own, which start as those of `old` unless that is NULL. */
void *system_map(void *old, size_t old_bytes, size_t bytes);
void system_unmap(void *pages, size_t bytes);
/* Two hints, which elsewhere do nothing. `start` is the start of a page. */
void system_prefer_huge_pages(void *start, size_t bytes);
void system_take_pages(void *start, size_t bytes);
/* Whether this page is known to be in memory. */
bool system_has_page(void *start);
/* Gives the system what the whole process has freed, where the allocator keeps it. */
void system_trim_heap(void);

/* Threads. */

typedef struct {
    void (*work)(void *argument);
    void *argument;
    uintptr_t id;
} system_thread;

/* The caller sets `work` and `argument`, and keeps the struct in its place until it has joined. */
bool system_start_thread(system_thread *thread);
void system_join_thread(system_thread *thread);
void system_yield(void);
/* Sleeps for about the shortest time that the system allows. */
void system_nap(void);
/* Has each forked child call the handler. A system without `fork` has nothing to do. */
bool system_after_fork(void (*handler)(void));

/* From a clock that never goes back. */
double system_seconds(void);

#endif
