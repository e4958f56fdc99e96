/* Who may use a session or a stream: one editor, or any number of readers. A reader and an editor
 * that meet may be turned away with CWBPE_BUSY, but readers never turn each other away.
 *
 * A *glance* is a read that has the object to itself, so it may update what the object caches, and
 * costs a single atomic operation. Others wait for it. A longer read starts as a glance, and then
 * shares the object. Neither may call out of the core: whoever waits may hold Python's GIL. */
#ifndef CWBPE_GATE_H
#define CWBPE_GATE_H

#include "base/base.h"

#include <stdatomic.h>

/* Starts as zeros. Glances and readers are marked with their process: a forked child has none of
 * the threads that were inside, and must not wait for them. */
typedef struct {
    _Atomic uint32_t holder;  /* GATE_OPEN, GATE_EDITING, or the mark of a glance */
    _Atomic uint64_t readers; /* their mark, above their number */
} gate;

enum { GATE_OPEN, GATE_EDITING, GATE_FIRST_MARK };

typedef enum {
    GATE_ENTERED,
    GATE_REFUSED,
    GATE_INHERITED /* entered, in place of a glance that a fork cut short */
} gate_entry;

extern _Atomic uint32_t gate_process_mark;

/* Must succeed once before any gate is used. */
bool gates_init(void);
gate_entry gate_wait(gate *lock, uint32_t holder);
/* For an editor that has entered. */
void gate_wait_for_readers(gate *lock);

static inline uint32_t gate_mark(void) {
    return atomic_load_explicit(&gate_process_mark, memory_order_relaxed);
}

ALWAYS_INLINE gate_entry gate_enter(gate *lock, uint32_t holder) {
    uint32_t open = GATE_OPEN;
    bool entered = atomic_compare_exchange_strong_explicit(
        &lock->holder, &open, holder, memory_order_acquire, memory_order_relaxed);
    return LIKELY(entered) ? GATE_ENTERED : gate_wait(lock, holder);
}

/* Ends a glance or an edit. */
static inline void gate_leave(gate *lock) {
    atomic_store_explicit(&lock->holder, GATE_OPEN, memory_order_release);
}

/* Turns a glance into an edit. */
static inline void gate_shut(gate *lock) {
    atomic_store_explicit(&lock->holder, GATE_EDITING, memory_order_relaxed);
}

/* An editor must ask this once it has entered. */
static inline bool gate_has_readers(gate *lock) {
    uint64_t readers = atomic_load_explicit(&lock->readers, memory_order_acquire);
    return (uint32_t)readers && readers >> 32 == gate_mark();
}

/* Turns a glance into a shared read, which `gate_unshare` ends. */
static inline void gate_share(gate *lock) {
    if (gate_has_readers(lock))
        atomic_fetch_add_explicit(&lock->readers, 1, memory_order_relaxed);
    else
        atomic_store_explicit(&lock->readers, (uint64_t)gate_mark() << 32 | 1,
                              memory_order_relaxed);
    gate_leave(lock);
}

static inline void gate_unshare(gate *lock) {
    atomic_fetch_sub_explicit(&lock->readers, 1, memory_order_release);
}

#endif
