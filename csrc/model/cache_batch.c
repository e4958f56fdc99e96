/* Encodes many pieces together, in passes that each wait for memory only once:
 *
 * 1. Every piece is looked up. The ids of a short hit go straight into a list, and any other span
 *    leaves a *hole* there: a miss, a long piece, or a span that is not text.
 * 2. The holes are looked at again, which leaves the misses. Equal ones are *twins*, and the first
 *    becomes a *job* for the engine.
 * 3. The list is copied out, with its holes filled. */
#include "model/cache_table.h"

/* With fewer jobs than this, there is too little to overlap for the engine's batches to pay. */
enum { FEW_JOBS = 3 };

span_list *cache_batch(piece_cache *cache) {
    return &cache->spans;
}

/* A span that is not text gets its ids here, and no length. */
static void open_holes(piece_cache *cache, const uint8_t *text, uint32_t count) {
    const span_list *spans = &cache->spans;
    const other_span *other = spans->others;
    for (uint16_t index = 0; index < count; index++) {
        hole *pending = &cache->room.holes[index];
        uint32_t span = cache->room.noted_holes[index] & UINT16_MAX;
        pending->twin = index;
        pending->start = spans->bounds[span];
        pending->len =
            span != other->span ? (uint16_t)(spans->bounds[span + 1] - pending->start) : 0;
        if (pending->len) {
            pending->key = key_of(text + pending->start, pending->len);
            PREFETCH(bucket_of(cache, pending->key));
        } else {
            pending->key = (piece_key){0};
            pending->found = other->id == NONE ? (piece_ids){{0}} : one_id(other->id);
            other++;
        }
    }
    for (hole *pending = cache->room.holes; pending < cache->room.holes + count; pending++) {
        if (!pending->len) continue;
        pending->has_key =
            bucket_find(bucket_of(cache, pending->key), pending->key, &pending->found);
        bool is_spilled = pending->has_key & (ids_count(&pending->found) == SPILLED);
        PREFETCH(cache->spill + (is_spilled ? pending->found.words[0] : 0));
    }
}

/* Points each hole at the one that holds its ids, and lists the jobs. A collision in the slots
 * only costs a second job. */
static uint32_t choose_jobs(piece_cache *cache, const uint8_t *text, uint32_t count) {
    batch_room *room = &cache->room;
    uint32_t jobs = 0;
    for (uint16_t index = 0; index < count; index++) {
        hole *pending = &room->holes[index];
        if (!pending->len ||
            (pending->has_key &&
             (pending->len <= KEY_BYTES ||
              spill_has_text(cache, &pending->found, text + pending->start, pending->len))))
            continue;
        /* Slots are never cleared: whatever one holds is checked before it is believed. */
        uint16_t *slot = &room->job_slots[key_hash(pending->key, JOB_SLOT_BITS)];
        const hole *other = &room->holes[*slot < index ? *slot : index];
        uint16_t twin = same_key(pending->key, other->key) ? other->twin : index;
        if ((twin != index) & (pending->len > KEY_BYTES) &&
            !same_bytes(text + pending->start, text + other->start, pending->len))
            twin = index;
        pending->twin = twin;
        *slot = room->jobs[jobs] = index;
        jobs += twin == index;
    }
    return jobs;
}

/* Runs some of the `count` jobs, and returns how many. */
static uint32_t run_jobs(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                         const uint16_t *jobs, uint32_t count) {
    batch_room *room = &cache->room;
    uint32_t taken = 0;
    for (uint32_t end = 0; taken < count && end < ROUND_ATOMS; room->bounds[++taken] = end) {
        const hole *pending = &room->holes[jobs[taken]];
        room->atoms[end++] = 0;
        end += model_piece_atoms(model, text + pending->start, pending->len, room->atoms + end);
    }
    if (taken >= FEW_JOBS) {
        engine_run_batch(model->engine, room->atoms, room->bounds, taken, room->prefixes);
    } else {
        for (const uint32_t *at = room->bounds; at < room->bounds + taken; at++) {
            room->prefixes[*at] = (prefix){0};
            engine_extend(model->engine, room->prefixes + *at, room->atoms + *at + 1,
                          at[1] - *at - 1);
        }
    }
    for (uint32_t job = 0; job < taken; job++) {
        if (job + 4 < taken) PREFETCH(bucket_of(cache, room->holes[jobs[job + 4]].key));
        hole *pending = &room->holes[jobs[job]];
        const uint8_t *start = text + pending->start;
        const uint32_t *bounds = room->bounds + job;
        uint32_t ids = model_piece_ids(model, start, pending->len, room->prefixes + bounds[0],
                                       bounds[1] - bounds[0] - 1, cache->spill + cache->spill_len);
        pending->found = cache_learn(cache, pending->key, start, pending->len, ids);
    }
    return taken;
}

/* Copies whole groups, so it reads and writes up to ID_SLACK more. */
ALWAYS_INLINE uint32_t *copy_hits(uint32_t *restrict ids, const uint32_t *restrict hits,
                                  size_t count) {
    size_t done = 0;
    do {
        for (size_t i = 0; i < ID_SLACK; i++) ids[done + i] = hits[done + i] & ID_MASK;
    } while ((done += ID_SLACK) < count);
    return ids + count;
}

uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            uint32_t count, uint32_t *ids) {
    const batch_room *room = &cache->room;
    cache_make_room(cache, BATCH_BYTES);
    list_end end = cache_look_up(cache, text, count);
    uint32_t holes = (uint32_t)end.holes, copied = 0, *next = ids;
    open_holes(cache, text, holes);
    for (uint32_t done = 0, jobs = choose_jobs(cache, text, holes); done < jobs;)
        done += run_jobs(model, cache, text, room->jobs + done, jobs - done);
    for (uint32_t index = 0; index < holes; index++) {
        uint32_t place = room->noted_holes[index] >> 16;
        next = copy_hits(next, room->hits + copied, place - copied);
        next += unpack_ids(cache, &room->holes[room->holes[index].twin].found, next);
        copied = place;
    }
    return (uint32_t)(copy_hits(next, room->hits + copied, end.listed - copied) - ids);
}
