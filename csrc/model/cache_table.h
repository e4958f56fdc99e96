/* The inside of a piece cache: a two-way table, and a spill for what does not fit in an entry. */
#ifndef CWBPE_CACHE_TABLE_H
#define CWBPE_CACHE_TABLE_H

#include "model/cache.h"

enum { BUCKET_BITS = TUNED(17, 4), BUCKETS = 1 << BUCKET_BITS, SPILL_WORDS = TUNED(1 << 21, 1200) };
enum { INLINE_IDS = 4, COUNT_SHIFT = 24, ID_MASK = (1 << COUNT_SHIFT) - 1, SPILLED = 0xFF };

/* A short piece filled up with 0xFF, which UTF-8 never holds, or a long one's hash and length. Both
 * have the bit PLAIN. An entry whose ids are in the spill has lost it, so that it is no plain hit.
 */
#define PLAIN (UINT64_C(1) << 63)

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
enum { BATCH_IDS = MAX_ATOMS(BATCH_BYTES) + BATCH_SPANS };
enum { JOB_SLOT_BITS = TUNED(13, 6), JOB_SLOTS = 1 << JOB_SLOT_BITS };

/* A piece of a batch that is not a plain hit. See cache_batch.c. */
typedef struct {
    piece_key key;
    piece_ids found;
    uint16_t start, len;
    uint16_t twin; /* the hole whose `found` holds its ids */
    bool has_key;  /* the table has its key, which for a long piece is only a hash */
} hole;

typedef struct {
    uint32_t noted_holes[BATCH_SPANS]; /* the place in `hits`, above the span */
    uint32_t hits[BATCH_IDS + ID_SLACK];
    hole holes[BATCH_SPANS];
    uint16_t jobs[BATCH_SPANS];
    uint16_t job_slots[JOB_SLOTS];
    uint32_t bounds[ROUND_ATOMS + 1], atoms[ROUND_ROOM];
    prefix prefixes[ROUND_ROOM];
} batch_room;

struct piece_cache {
    bucket *buckets;
    uint32_t bucket_bits; /* BUCKET_BITS once it has grown: see cache.c */
    uint32_t learned;     /* how many pieces, which may wrap around */
    uint32_t *spill;
    uint32_t spill_len;
    span_list spans;
    batch_room room;
};

/* As many bytes of 0 as a key has, and then as many of 0xFF. */
static const _Alignas(32) uint64_t KEY_FILLING_WORDS[] = {0, 0, UINT64_MAX, UINT64_MAX};
#define KEY_FILLING ((const uint8_t *)KEY_FILLING_WORDS)

/* No entry has the key of the empty piece. */
ALWAYS_INLINE piece_key short_key(const uint8_t *text, size_t len) {
    const uint8_t *filling = KEY_FILLING + KEY_SIZE - len;
    return (piece_key){load64(text) | load64(filling), load64(text + 8) | load64(filling + 8)};
}

ALWAYS_INLINE piece_key long_key(const uint8_t *text, uint32_t len) {
    return (piece_key){hash_bytes(text, len, 0), PLAIN | len};
}

ALWAYS_INLINE piece_key key_of(const uint8_t *text, uint32_t len) {
    return len <= KEY_BYTES ? short_key(text, len) : long_key(text, len);
}

static const uint32_t KEY_FACTORS[4] = {0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F};

/* The top bits of a product depend on all of its factor. Vectors multiply only words. */
ALWAYS_INLINE size_t key_hash(piece_key key, unsigned bits) {
    uint32_t sum = (uint32_t)key.low * KEY_FACTORS[0] + (uint32_t)(key.low >> 32) * KEY_FACTORS[1] +
                   (uint32_t)key.high * KEY_FACTORS[2] +
                   (uint32_t)(key.high >> 32) * KEY_FACTORS[3];
    return sum >> (32 - bits);
}

ALWAYS_INLINE bucket *bucket_of(const piece_cache *cache, piece_key key) {
    return &cache->buckets[key_hash(key, cache->bucket_bits)];
}

ALWAYS_INLINE bool same_key(piece_key a, piece_key b) {
    return ((a.low ^ b.low) | (a.high ^ b.high)) == 0;
}

ALWAYS_INLINE bool is_entry_of(const cache_entry *cached, piece_key key) {
    return same_key((piece_key){cached->key.low, cached->key.high | PLAIN}, key);
}

/* For `len` of at least 16. */
ALWAYS_INLINE bool same_bytes(const uint8_t *a, const uint8_t *b, size_t len) {
    uint64_t differences = 0;
    for (size_t at = 0; at + 16 < len; at += 16)
        differences |=
            (load64(a + at) ^ load64(b + at)) | (load64(a + at + 8) ^ load64(b + at + 8));
    a += len - 16, b += len - 16;
    return !(differences | (load64(a) ^ load64(b)) | (load64(a + 8) ^ load64(b + 8)));
}

/* Whether the bucket holds the key, without a branch: hits come at random. */
ALWAYS_INLINE bool bucket_find(const bucket *in, piece_key key, piece_ids *found) {
    bool first = is_entry_of(&in->ways[0], key), second = is_entry_of(&in->ways[1], key);
    *found = in->ways[!first].ids;
    return first | second;
}

/* A long piece's key is only a hash. */
ALWAYS_INLINE bool spill_has_text(const piece_cache *cache, const piece_ids *found,
                                  const uint8_t *text, uint32_t len) {
    return same_bytes((const uint8_t *)(cache->spill + found->words[0] + found->words[1]), text,
                      len);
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

/* How many ids and holes the first pass of a batch has left in its room. */
typedef struct {
    size_t listed, holes;
} list_end;

/* Looks up the first `count` spans. */
list_end cache_look_up(piece_cache *cache, const uint8_t *text, size_t count);

/* Ensures room in the spill for pieces of that many bytes in all. Earlier finds may then be void.
 */
void cache_make_room(piece_cache *cache, uint32_t bytes);
/* Enters a piece whose `count` ids have been written at the end of the spill. */
piece_ids cache_learn(piece_cache *cache, piece_key key, const uint8_t *text, uint32_t len,
                      uint32_t count);

#endif
