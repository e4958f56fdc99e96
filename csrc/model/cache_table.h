/* The inside of a piece cache: a two-way table, and a spill for what does not fit in an entry. */
#ifndef CWBPE_CACHE_TABLE_H
#define CWBPE_CACHE_TABLE_H

#include "model/cache.h"

enum { BUCKET_BITS = TUNED(17, 4), BUCKETS = 1 << BUCKET_BITS, SPILL_WORDS = TUNED(1 << 21, 1200) };
enum { INLINE_IDS = 4, COUNT_SHIFT = 24, ID_MASK = (1 << COUNT_SHIFT) - 1, SPILLED = 0xFF };

/* A short piece with its length in the last byte, or a long one's hash and length. */
typedef struct {
    uint64_t low, high;
} piece_key;

/* Up to four ids, with their count above the last. Or SPILLED there, and before it a place in the
 * spill and a count; a long piece's text follows its ids there. */
typedef struct {
    uint32_t words[INLINE_IDS];
} piece_ids;

typedef struct {
    piece_key key;
    piece_ids ids;
} cache_entry;

/* One cache line. A new piece enters first, and the second leaves. */
typedef struct {
    cache_entry ways[2];
} bucket;

/* The engine takes about this many atoms at a time, so that what it reads stays in cache. */
enum { ROUND_ATOMS = TUNED(4096, 50), ROUND_ROOM = ROUND_ATOMS + MAX_ATOMS(PIECE_LIMIT) + 2 };
enum { JOB_SLOT_BITS = TUNED(13, 6), JOB_SLOTS = 1 << JOB_SLOT_BITS };

/* A piece of a batch that is not a plain hit. See cache_batch.c. */
typedef struct {
    piece_key key;
    piece_ids found;
    piece text;
    uint32_t place; /* in `hits` */
    uint16_t twin;  /* the hole whose `found` holds its ids */
    bool has_key;   /* the table has its key, which for a long piece is only a hash */
} hole;

typedef struct {
    uint32_t hole_count;
    uint32_t hits[INLINE_IDS * BATCH_PIECES + ID_SLACK];
    hole holes[BATCH_PIECES];
    uint16_t jobs[BATCH_PIECES];
    uint16_t job_slots[JOB_SLOTS];
    uint32_t bounds[ROUND_ATOMS + 1], atoms[ROUND_ROOM];
    prefix prefixes[ROUND_ROOM];
} batch_room;

struct piece_cache {
    bucket *buckets;
    uint32_t *spill;
    uint32_t spill_len;
    piece pieces[BATCH_PIECES];
    batch_room room;
};

ALWAYS_INLINE piece_key short_key(const uint8_t *text, size_t len) {
#define BYTES(count) ((UINT64_C(1) << 4 * (count) << 4 * (count)) - 1)
#define SHORT(count) {BYTES(count), 0}
#define LONGER(count)                                                                              \
    {                                                                                              \
        BYTES(8), BYTES(count)                                                                     \
    }
    static const piece_key masks[KEY_BYTES + 1] = {
        SHORT(0),  SHORT(1),  SHORT(2),  SHORT(3),  SHORT(4),  SHORT(5),  SHORT(6),  SHORT(7),
        LONGER(0), LONGER(1), LONGER(2), LONGER(3), LONGER(4), LONGER(5), LONGER(6), LONGER(7)};
#undef BYTES
#undef SHORT
#undef LONGER
    return (piece_key){load64(text) & masks[len].low,
                       (load64(text + 8) & masks[len].high) | (uint64_t)len << 56};
}

ALWAYS_INLINE piece_key long_key(const uint8_t *text, uint32_t len) {
    return (piece_key){hash_bytes(text, len, 0), ~(uint64_t)len};
}

ALWAYS_INLINE piece_key key_of(const uint8_t *text, uint32_t len) {
    return len <= KEY_BYTES ? short_key(text, len) : long_key(text, len);
}

/* The top bits of a product depend on all of its factor. */
ALWAYS_INLINE size_t key_hash(piece_key key, unsigned bits) {
    return (size_t)((key.low * GOLDEN + key.high) * GOLDEN >> (64 - bits));
}

ALWAYS_INLINE bucket *bucket_of(const piece_cache *cache, piece_key key) {
    return &cache->buckets[key_hash(key, BUCKET_BITS)];
}

ALWAYS_INLINE bool same_key(piece_key a, piece_key b) {
    return ((a.low ^ b.low) | (a.high ^ b.high)) == 0;
}

/* Whether the bucket holds the key, without a branch: hits come at random. */
ALWAYS_INLINE bool bucket_find(const bucket *in, piece_key key, piece_ids *found) {
    bool first = same_key(in->ways[0].key, key), second = same_key(in->ways[1].key, key);
    *found = in->ways[!first].ids;
    return first | second;
}

/* A long piece's key is only a hash. */
ALWAYS_INLINE bool spill_has_text(const piece_cache *cache, const piece_ids *found,
                                  const uint8_t *text, uint32_t len) {
    return memcmp(cache->spill + found->words[0] + found->words[1], text, len) == 0;
}

ALWAYS_INLINE piece_ids one_id(uint32_t id) {
    return (piece_ids){{id, 0, 0, 1u << COUNT_SHIFT}};
}

/* Or SPILLED. */
ALWAYS_INLINE uint32_t ids_count(const piece_ids *found) {
    return found->words[INLINE_IDS - 1] >> COUNT_SHIFT;
}

ALWAYS_INLINE uint32_t unpack_ids(const piece_cache *cache, const piece_ids *found, uint32_t *ids) {
    uint32_t count = ids_count(found);
    if (count != SPILLED) {
        memcpy(ids, found->words, sizeof found->words);
        ids[INLINE_IDS - 1] = found->words[INLINE_IDS - 1] & ID_MASK;
        return count;
    }
    count = found->words[1];
    for (uint32_t i = 0; i < count; i += ID_SLACK)
        memcpy(ids + i, cache->spill + found->words[0] + i, ID_SLACK * sizeof *ids);
    return count;
}

/* Ensures room in the spill for pieces of that many bytes in all. Earlier finds may then be void.
 */
void cache_make_room(piece_cache *cache, uint32_t bytes);
/* Enters a piece whose `count` ids have been written at the end of the spill. */
piece_ids cache_learn(piece_cache *cache, piece_key key, const uint8_t *text, uint32_t len,
                      uint32_t count);

#endif
