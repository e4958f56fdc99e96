/* A flag that one thread at a time can hold. Nobody waits for it. */
#ifndef CWBPE_GUARD_H
#define CWBPE_GUARD_H

#include <stdatomic.h>
#include <stdbool.h>

typedef atomic_bool guard;

static inline bool guard_take(guard *flag) {
    return !atomic_exchange_explicit(flag, true, memory_order_acquire);
}

static inline void guard_release(guard *flag) {
    atomic_store_explicit(flag, false, memory_order_release);
}

#endif
