/* Encodes many pieces together, in passes that each wait for memory only once:
 *
 * 1. Every piece is looked up, with no branch on the outcome. What is not a plain hit is
 * *doubtful*.
 * 2. The few doubtful pieces are looked at again, which leaves the *misses*.
 * 3. Equal misses are *twins*, and one of each becomes a *job* for the engine.
 * 4. All results are unpacked, in order. */
#include "model/cache_table.h"

/* Buckets are prefetched for a group of pieces while the group before is looked up. */
enum { GROUP = 64 };

piece *cache_batch(piece_cache *cache) {
    return cache->pieces;
}

typedef struct {
    piece_key keys[GROUP];
    const bucket *buckets[GROUP];
} group;

static void hash_group(const piece_cache *cache, const uint8_t *text, const piece *pieces,
                       uint32_t count, group *restrict out) {
    for (uint32_t i = 0; i < count; i++) {
        piece own = pieces[i];
        out->keys[i] = __builtin_expect(own.len - 1 < KEY_BYTES, 1)
                           ? short_key(text + own.start, own.len)
                           : long_key(text + (own.len ? own.start : 0), own.len);
        PREFETCH(out->buckets[i] = bucket_of(cache, out->keys[i]));
    }
}

/* Lists the pieces from `first` on that are not plain hits: misses, long pieces and ids. Each is
 * written to the list, but only a doubtful one is counted, so the next overwrites the others. */
static uint32_t probe_group(const group *in, uint32_t first, uint32_t count,
                            piece_ids *restrict found, doubt *restrict doubtful) {
    uint32_t listed = 0;
    for (uint32_t i = 0; i < count; i++) {
        bool hit = bucket_find(in->buckets[i], in->keys[i], &found[i]);
        doubtful[listed] = (doubt){(uint16_t)(first + i), hit};
        listed += !hit | is_long_key(in->keys[i]);
    }
    return listed;
}

/* Fills `found` for the hits, and lists the misses. */
static uint32_t look_up_all(piece_cache *cache, const uint8_t *text, uint32_t count) {
    batch_room *room = &cache->room;
    group groups[2];
    uint32_t listed = 0, missed = 0;
    hash_group(cache, text, cache->pieces, min32(count, GROUP), &groups[0]);
    for (uint32_t first = 0, turn = 0; first < count; first += GROUP, turn ^= 1) {
        uint32_t size = min32(count - first, GROUP), next = first + size;
        hash_group(cache, text, cache->pieces + next, min32(count - next, GROUP),
                   &groups[turn ^ 1]);
        listed +=
            probe_group(&groups[turn], first, size, room->found + first, room->doubts + listed);
    }
    for (uint32_t i = 0; i < listed; i++) {
        uint16_t index = room->doubts[i].index;
        piece own = cache->pieces[index];
        if (!own.len)
            room->found[index] = one_id(own.start);
        else if (!room->doubts[i].has_key ||
                 !spill_has_text(cache, &room->found[index], text + own.start, own.len))
            room->misses[missed++] = index;
    }
    return missed;
}

/* Gives each miss a twin, an equal piece that is a job. A collision only costs a second job. */
static uint32_t choose_jobs(piece_cache *cache, const uint8_t *text, uint32_t missed) {
    batch_room *room = &cache->room;
    uint32_t jobs = 0;
    for (uint32_t miss = 0; miss < missed; miss++) {
        piece own = cache->pieces[room->misses[miss]];
        /* Slots are never cleared: whatever one holds is checked before it is believed. */
        uint16_t *slot = &room->job_slots[key_hash(key_of(text + own.start, own.len)) % JOB_SLOTS];
        piece other = *slot < jobs ? cache->pieces[room->jobs[*slot]] : (piece){0};
        if (other.len != own.len || memcmp(text + other.start, text + own.start, own.len) != 0)
            room->jobs[ *slot = (uint16_t)jobs++] = room->misses[miss];
        room->twins[miss] = room->jobs[*slot];
    }
    return jobs;
}

/* Runs some of the `count` jobs, and returns how many. */
static uint32_t run_jobs(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                         const uint16_t *jobs, uint32_t count) {
    batch_room *room = &cache->room;
    uint32_t taken = 0;
    for (uint32_t end = 0; taken < count && end < ROUND_ATOMS; room->bounds[++taken] = end) {
        piece own = cache->pieces[jobs[taken]];
        room->atoms[end++] = 0;
        end += model_piece_atoms(model, text + own.start, own.len, room->atoms + end);
    }
    engine_run_batch(model->engine, room->atoms, room->bounds, taken, room->prefixes);
    for (uint32_t job = 0; job < taken; job++) {
        piece own = cache->pieces[jobs[job]];
        const uint32_t *bounds = room->bounds + job;
        uint32_t ids = model_piece_ids(model, text + own.start, own.len, room->prefixes + bounds[0],
                                       bounds[1] - bounds[0] - 1, cache->spill + cache->spill_len);
        room->found[jobs[job]] = cache_learn(cache, text + own.start, own.len, ids);
    }
    return taken;
}

uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            uint32_t count, uint32_t *ids) {
    batch_room *room = &cache->room;
    cache_make_room(cache, BATCH_BYTES);
    uint32_t missed = look_up_all(cache, text, count), written = 0;
    for (uint32_t done = 0, jobs = choose_jobs(cache, text, missed); done < jobs;)
        done += run_jobs(model, cache, text, room->jobs + done, jobs - done);
    for (uint32_t miss = 0; miss < missed; miss++)
        room->found[room->misses[miss]] = room->found[room->twins[miss]];
    for (uint32_t i = 0; i < count; i++)
        written += unpack_ids(cache, &room->found[i], ids + written);
    return written;
}
