/* Encodes many pieces together: looks them all up, and then runs the engine once on the misses. */
#include "model/cache_table.h"

/* How many pieces ahead a bucket is prefetched. */
enum { AHEAD = 32 };

piece *cache_batch(piece_cache *cache) {
    return cache->pieces;
}

/* Fills `found` for the hits, and lists the misses. */
static uint32_t look_up_all(piece_cache *cache, const uint8_t *text, uint32_t count) {
    const piece *pieces = cache->pieces;
    batch_room *room = &cache->room;
    piece_key keys[AHEAD];
    const bucket *buckets[AHEAD];
    uint32_t missed = 0;
    for (uint32_t next = 0; next < count + AHEAD; next++) {
        uint32_t i = next - AHEAD, ring = next % AHEAD;
        if (i < count) {
            uint32_t len = pieces[i].len;
            piece_ids *found = &room->found[i];
            bool hit = bucket_find(buckets[ring], keys[ring], found);
            if (len == 0) {
                *found = one_id(pieces[i].start);
                hit = true;
            } else if (len > KEY_BYTES && hit) {
                hit = spill_has_text(cache, found, text + pieces[i].start, len);
            }
            room->misses[missed] = (uint16_t)i;
            missed += !hit;
        }
        if (next < count) {
            piece ahead = pieces[next];
            keys[ring] = key_of(text + (ahead.len ? ahead.start : 0), ahead.len);
            PREFETCH(buckets[ring] = bucket_of(cache, keys[ring]));
        }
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

static void run_jobs(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                     uint32_t jobs) {
    batch_room *room = &cache->room;
    uint32_t end = 0;
    for (uint32_t job = 0; job < jobs; room->bounds[++job] = end) {
        piece own = cache->pieces[room->jobs[job]];
        room->atoms[end++] = 0;
        end += model_piece_atoms(model, text + own.start, own.len, room->atoms + end);
    }
    engine_run_batch(model->engine, room->atoms, room->bounds, jobs, room->prefixes);
    for (uint32_t job = 0; job < jobs; job++) {
        piece own = cache->pieces[room->jobs[job]];
        uint32_t count = model_piece_ids(
            model, text + own.start, own.len, room->prefixes + room->bounds[job],
            room->bounds[job + 1] - room->bounds[job] - 1, cache->spill + cache->spill_len);
        room->found[room->jobs[job]] = cache_learn(cache, text + own.start, own.len, count);
    }
}

uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            uint32_t count, uint32_t *ids) {
    batch_room *room = &cache->room;
    cache_make_room(cache, BATCH_BYTES);
    uint32_t missed = look_up_all(cache, text, count), written = 0;
    run_jobs(model, cache, text, choose_jobs(cache, text, missed));
    for (uint32_t miss = 0; miss < missed; miss++)
        room->found[room->misses[miss]] = room->found[room->twins[miss]];
    for (uint32_t i = 0; i < count; i++)
        written += unpack_ids(cache, &room->found[i], ids + written);
    return written;
}
