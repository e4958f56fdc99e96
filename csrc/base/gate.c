#include "base/gate.h"

#include "base/system.h"

_Atomic uint32_t gate_process_mark = GATE_FIRST_MARK;

static void mark_child(void) {
    atomic_fetch_add(&gate_process_mark, 1);
}

/* Threads that race here each add the handler, which does no harm. */
bool gates_init(void) {
    static atomic_bool done;
    if (!atomic_load(&done) && system_after_fork(mark_child)) atomic_store(&done, true);
    return atomic_load(&done);
}

/* Nearly every wait is over in nanoseconds, but one for a session that is being mended is not. */
static void back_off(uint32_t *tries) {
    enum { YIELDS = 64 };
    if (*tries == YIELDS) {
        system_nap();
        return;
    }
    ++*tries;
    system_yield();
}

gate_entry gate_wait(gate *lock, uint32_t holder) {
    for (uint32_t tries = 0;; back_off(&tries)) {
        uint32_t seen = atomic_load_explicit(&lock->holder, memory_order_relaxed);
        if (seen == GATE_EDITING) return GATE_REFUSED;
        if (seen != gate_mark() && atomic_compare_exchange_strong(&lock->holder, &seen, holder))
            return seen == GATE_OPEN ? GATE_ENTERED : GATE_INHERITED;
    }
}

void gate_wait_for_readers(gate *lock) {
    for (uint32_t tries = 0; gate_has_readers(lock);) back_off(&tries);
}
