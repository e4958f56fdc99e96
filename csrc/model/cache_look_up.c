/* The first pass of cache_batch.c, which is all that most pieces get. */
#include "base/vector.h"
#include "model/cache_table.h"

/* The buckets of one group of pieces are prefetched while those of the group before are read. */
enum { STEP = 8, GROUP = TUNED(64, STEP) };

typedef struct {
    piece_key keys[GROUP];
    uint32_t offsets[GROUP]; /* of their buckets, in bytes */
} lookups;

/* `short_key` for whole steps of spans. Those beyond the last have no length. */
ALWAYS_INLINE void make_keys(const span_list *spans, const uint8_t *text, size_t from, size_t count,
                             piece_key *restrict keys) {
    const uint16_t *bounds = spans->bounds + from;
    const uint8_t *fillings = spans->fillings + from;
    for (size_t done = 0; done < count; done += STEP) {
        UNROLLED(8)
        for (size_t i = 0; i < STEP; i++) {
            uint64_t __attribute__((vector_size(KEY_SIZE))) key, filling;
            memcpy(&key, text + bounds[done + i], sizeof key);
            memcpy(&filling, KEY_FILLING + fillings[done + i], sizeof filling);
            key |= filling;
            memcpy(&keys[done + i], &key, sizeof key);
        }
    }
}

/* These two are twins, and also take whole steps. */
typedef void bucket_finder(lookups *group, size_t count, uint32_t bits);

ALWAYS_INLINE void find_buckets(lookups *group, size_t count, uint32_t bits) {
    for (size_t i = 0; i < (count + STEP - 1) / STEP * STEP; i++)
        group->offsets[i] = (uint32_t)(key_hash(group->keys[i], bits) * sizeof(bucket));
}

#ifdef HAVE_VECTORS
VECTORIZED ALWAYS_INLINE void find_buckets_in_vectors(lookups *group, size_t count, uint32_t bits) {
    _Static_assert(sizeof(bucket) == 1 << 6, "an offset is a hash shifted by this");
    for (size_t done = 0; done < count; done += STEP)
        vector_hashes(group->keys + done, KEY_FACTORS, (int)bits, 6, group->offsets + done);
}
#endif

ALWAYS_INLINE const bucket *bucket_at(const bucket *buckets, uint32_t offset) {
    return (const bucket *)((const char *)buckets + offset);
}

/* Chooses the way by half the key, without a branch. If that misleads, the hole corrects it. */
ALWAYS_INLINE void look_up(piece_cache *cache, const bucket *in, const piece_key *key, size_t span,
                           list_end *end) {
    batch_room *room = &cache->room;
    const cache_entry *found = in->ways + (in->ways[0].key.low != key->low);
    if (LIKELY(found->key.low == key->low) && LIKELY(found->key.high == key->high)) {
        /* With the count, which `copy_hits` masks. */
        memcpy(room->hits + end->listed, &found->ids, sizeof found->ids);
        end->listed += ids_count(&found->ids);
    } else if (is_entry_of(found, *key) && found->ids.words[1] <= ID_SLACK) {
        memcpy(room->hits + end->listed, cache->spill + found->ids.words[0],
               ID_SLACK * sizeof *room->hits);
        end->listed += found->ids.words[1];
    } else {
        room->noted_holes[end->holes++] = (uint32_t)(end->listed << 16 | span);
    }
}

ALWAYS_INLINE list_end look_up_all(piece_cache *cache, const uint8_t *text, size_t count,
                                   bucket_finder *find) {
    _Static_assert(BATCH_IDS <= UINT16_MAX, "a place must fit in half a word");
    const bucket *buckets = cache->buckets;
    lookups groups[2], *now = groups, *next = groups + 1;
    list_end end = {0};
    size_t size = count < GROUP ? count : GROUP;
    make_keys(&cache->spans, text, 0, size, now->keys);
    find(now, size, cache->bucket_bits);
    for (size_t done = 0; done < size; done += STEP)
        for (size_t i = 0; i < STEP; i++) PREFETCH(bucket_at(buckets, now->offsets[done + i]));
    for (size_t from = 0, later; size; from += GROUP, size = later) {
        later = count - from - size < GROUP ? count - from - size : GROUP;
        make_keys(&cache->spans, text, from + size, later, next->keys);
        find(next, later, cache->bucket_bits);
        size_t done = 0;
        for (; done < later; done += STEP) {
            UNROLLED(8)
            for (size_t i = 0; i < STEP; i++) {
                size_t at = done + i;
                PREFETCH(bucket_at(buckets, next->offsets[at]));
                look_up(cache, bucket_at(buckets, now->offsets[at]), &now->keys[at], from + at,
                        &end);
            }
        }
        for (size_t at = done; at < size; at++)
            look_up(cache, bucket_at(buckets, now->offsets[at]), &now->keys[at], from + at, &end);
        lookups *used = now;
        now = next;
        next = used;
    }
    return end;
}

#ifdef HAVE_VECTORS
VECTORIZED static list_end look_up_in_vectors(piece_cache *cache, const uint8_t *text,
                                              size_t count) {
    return look_up_all(cache, text, count, find_buckets_in_vectors);
}
#endif

list_end cache_look_up(piece_cache *cache, const uint8_t *text, size_t count) {
#ifdef HAVE_VECTORS
    if (cache->spans.vectors) return look_up_in_vectors(cache, text, count);
#endif
    return look_up_all(cache, text, count, find_buckets);
}
