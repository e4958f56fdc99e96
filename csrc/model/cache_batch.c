/* Encodes many pieces together, in passes that each wait for memory only once:
 *
 * 1. Every piece is looked up. The ids of a plain hit go straight into a list, and any other piece
 *    leaves a *hole* there: a miss, or a hit whose ids or text are in the spill.
 * 2. The holes are looked at again, which leaves the misses. Equal ones are *twins*, and the first
 *    becomes a *job* for the engine.
 * 3. The list is copied out, with its holes filled. */
#include "model/cache_table.h"

/* The buckets of one group of pieces are prefetched while those of the group before are read. */
enum { GROUP = TUNED(48, 4) };
/* With fewer jobs than this, there is too little to overlap for the engine's batches to pay. */
enum { FEW_JOBS = 3 };

piece *cache_batch(piece_cache *cache) {
    return cache->pieces;
}

typedef struct {
    piece_key key;
    const bucket *in;
} lookup;

ALWAYS_INLINE lookup start_lookup(const bucket *buckets, const uint8_t *text, piece own) {
    piece_key key = LIKELY(own.len - 1 < KEY_BYTES)
                        ? short_key(text + own.start, own.len)
                        : long_key(text + (own.len ? own.start : 0), own.len);
    const bucket *in = buckets + key_hash(key, BUCKET_BITS);
    PREFETCH(in);
    return (lookup){key, in};
}

/* Returns the end of what it wrote at `ids`. */
static uint32_t *leave_hole(piece_cache *cache, const piece *own, const lookup *asked,
                            uint32_t *ids) {
    batch_room *room = &cache->room;
    if (!own->len) {
        *ids = own->start;
        return ids + 1;
    }
    hole *made = &room->holes[room->hole_count++];
    made->key = asked->key;
    made->text = *own;
    made->place = (uint32_t)(ids - room->hits);
    made->has_key = bucket_find(asked->in, asked->key, &made->found);
    if (made->has_key && ids_count(&made->found) == SPILLED)
        PREFETCH(cache->spill + made->found.words[0]);
    return ids;
}

/* Chooses the way by half the key, without a branch. If that misleads, the hole corrects it. */
ALWAYS_INLINE uint32_t *finish_lookup(piece_cache *cache, const piece *own, const lookup *asked,
                                      uint32_t *ids) {
    const cache_entry *ways = asked->in->ways;
    const cache_entry *found = ways + (ways[0].key.low != asked->key.low);
    size_t count = ids_count(&found->ids);
    if (!LIKELY(found->key.low == asked->key.low) || !LIKELY(found->key.high == asked->key.high) ||
        !LIKELY(count != SPILLED))
        return leave_hole(cache, own, asked, ids);
    memcpy(ids, &found->ids, sizeof found->ids); /* with the count, which `copy_hits` masks */
    return ids + count;
}

/* Returns the number of ids in the list. */
static uint32_t look_up_all(piece_cache *cache, const uint8_t *text, uint32_t count) {
    const bucket *buckets = cache->buckets;
    const piece *own = cache->pieces, *end = own + count;
    lookup group[GROUP];
    uint32_t *ids = cache->room.hits;
    cache->room.hole_count = 0;
    for (size_t i = 0; i < min32(count, GROUP); i++) group[i] = start_lookup(buckets, text, own[i]);
    while (own < end) {
        size_t left = (size_t)(end - own), size = left < GROUP ? left : GROUP;
        lookup *asked = group, *last_reused = group + (left - size < GROUP ? left - size : GROUP);
        for (; asked < last_reused; asked++, own++) {
            ids = finish_lookup(cache, own, asked, ids);
            *asked = start_lookup(buckets, text, own[GROUP]);
        }
        for (; asked < group + size; asked++, own++) ids = finish_lookup(cache, own, asked, ids);
    }
    return (uint32_t)(ids - cache->room.hits);
}

static bool same_text(const uint8_t *text, const hole *a, const hole *b) {
    return same_key(a->key, b->key) &&
           (a->text.len <= KEY_BYTES ||
            memcmp(text + a->text.start, text + b->text.start, a->text.len) == 0);
}

/* Points each hole at the one that holds its ids, and lists the jobs. A collision in the slots
 * only costs a second job. */
static uint32_t choose_jobs(piece_cache *cache, const uint8_t *text) {
    batch_room *room = &cache->room;
    uint32_t jobs = 0;
    for (uint16_t index = 0; index < room->hole_count; index++) {
        hole *own = &room->holes[index];
        own->twin = index;
        if (own->has_key &&
            (own->text.len <= KEY_BYTES ||
             spill_has_text(cache, &own->found, text + own->text.start, own->text.len)))
            continue;
        /* Slots are never cleared: whatever one holds is checked before it is believed. */
        uint16_t *slot = &room->job_slots[key_hash(own->key, JOB_SLOT_BITS)];
        if (*slot < jobs && same_text(text, own, &room->holes[room->jobs[*slot]]))
            own->twin = room->jobs[*slot];
        else
            room->jobs[ *slot = (uint16_t)jobs++] = index;
    }
    return jobs;
}

/* Runs some of the `count` jobs, and returns how many. */
static uint32_t run_jobs(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                         const uint16_t *jobs, uint32_t count) {
    batch_room *room = &cache->room;
    uint32_t taken = 0;
    for (uint32_t end = 0; taken < count && end < ROUND_ATOMS; room->bounds[++taken] = end) {
        piece own = room->holes[jobs[taken]].text;
        room->atoms[end++] = 0;
        end += model_piece_atoms(model, text + own.start, own.len, room->atoms + end);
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
        hole *own = &room->holes[jobs[job]];
        const uint8_t *start = text + own->text.start;
        const uint32_t *bounds = room->bounds + job;
        uint32_t ids = model_piece_ids(model, start, own->text.len, room->prefixes + bounds[0],
                                       bounds[1] - bounds[0] - 1, cache->spill + cache->spill_len);
        own->found = cache_learn(cache, own->key, start, own->text.len, ids);
    }
    return taken;
}

/* Copies whole groups, so it reads and writes up to ID_SLACK more. */
ALWAYS_INLINE uint32_t *copy_hits(uint32_t *restrict ids, const uint32_t *restrict hits,
                                  uint32_t count) {
    for (size_t done = 0; done < count; done += ID_SLACK)
        for (size_t i = 0; i < ID_SLACK; i++) ids[done + i] = hits[done + i] & ID_MASK;
    return ids + count;
}

uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            uint32_t count, uint32_t *ids) {
    const batch_room *room = &cache->room;
    cache_make_room(cache, BATCH_BYTES);
    uint32_t listed = look_up_all(cache, text, count), copied = 0, *next = ids;
    for (uint32_t done = 0, jobs = choose_jobs(cache, text); done < jobs;)
        done += run_jobs(model, cache, text, room->jobs + done, jobs - done);
    for (const hole *own = room->holes; own < room->holes + room->hole_count; own++) {
        next = copy_hits(next, room->hits + copied, own->place - copied);
        next += unpack_ids(cache, &room->holes[own->twin].found, next);
        copied = own->place;
    }
    return (uint32_t)(copy_hits(next, room->hits + copied, listed - copied) - ids);
}
