/* What the encoder's files share: writing ids, and the two ways besides one piece at a time. */
#ifndef CWBPE_ENCODER_STEPS_H
#define CWBPE_ENCODER_STEPS_H

#include "model/cache.h"
#include "stages/encoder/encoder.h"

static inline bool reserve_ids(encoder *e, size_t more) {
    return vec_reserve(&e->ids, e->ids.len + more) || stage_fail(&e->base, CWBPE_NO_MEMORY);
}

/* Room for `expected` ids, whose pages are taken at once, and for `more`. */
static inline bool expect_ids(encoder *e, size_t expected, size_t more) {
    if (e->ids.len + expected + more <= e->ids.cap) return true;
    size_t room =
        e->ids.len ? expected + more : memory_worth_reserving(expected + more, sizeof *e->ids.data);
    if (!reserve_ids(e, room)) return false;
    memory_expect_writes(e->ids.data + e->ids.len, expected * sizeof *e->ids.data);
    return true;
}

/* The old ids are still in place, so `keep` is found by comparing while overwriting. */
ALWAYS_INLINE void set_id(encoder *e, uint32_t index, uint32_t id) {
    if (index < e->keep && e->ids.data[index] != id) e->keep = index;
    e->ids.data[index] = id;
}

ALWAYS_INLINE void emit(encoder *e, const uint32_t *ids, size_t count) {
    if (!reserve_ids(e, count)) return;
    for (size_t i = 0; i < count; i++) set_id(e, e->ids.len++, ids[i]);
}

/* NULL when every cache is out. */
static inline piece_cache *borrow_cache(encoder *e) {
    if (e->borrowed) return e->borrowed->cache;
    if (cache_borrow(e->model, e->first_cache, &e->borrowed) != CWBPE_OK)
        stage_fail(&e->base, CWBPE_NO_MEMORY);
    if (!e->borrowed) return NULL;
    e->first_cache = (uint8_t)(e->borrowed - e->model->caches);
    return e->borrowed->cache;
}

static inline uint32_t added_id(const layer *in, uint32_t index) {
    return in->entries[index] >> CWBPE_ADDED_FLAG_BITS;
}

/* runs.c */

/* Brings the current piece's run to `to`, and shows its ids if it `ends` there. */
void encoder_extend_run(encoder *e, uint32_t to, bool ends);
/* Drops the runs that start at `start` or later. */
void encoder_drop_runs(encoder *e, uint32_t start);

/* leap.c */

/* Encodes closed spans from the cursor on, and moves it past them. `keep` must be known. */
void encoder_leap(encoder *e, uint32_t limit);

#endif
