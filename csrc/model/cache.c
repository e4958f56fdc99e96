#include "model/cache.h"

enum { BUCKETS = TUNED(1 << 16, 16), SPILL_WORDS = TUNED(1 << 19, 6500) };
enum { SEEDED_TOKENS = 1 << 16 };
enum { INLINE_IDS = 4, COUNT_SHIFT = 24, SPILLED = 0xFF };
/* The most that one piece can spill: its ids, and its text if that is not its key. */
enum { PIECE_SPILL = MAX_ATOMS(PIECE_LIMIT) + PIECE_LIMIT / 4 + ID_SLACK };

/* A short piece with its length in the last byte, or a long one's hash and length. */
typedef struct {
    uint64_t low, high;
} piece_key;

/* Up to four ids, with their count above the last. Or SPILLED there, and before it a place in the
 * spill and a count. */
typedef struct {
    uint32_t words[INLINE_IDS];
} piece_ids;

/* One cache line. A new piece enters first, and the second leaves. */
typedef struct {
    piece_key keys[2];
    piece_ids ids[2];
} bucket;

struct piece_cache {
    bucket *buckets;
    uint32_t *spill;
    uint32_t spill_len;
};

static void cache_free(piece_cache *cache) {
    if (!cache) return;
    free(cache->buckets);
    free(cache->spill);
    free(cache);
}

/* A small vocabulary gets the same cache as a large one: the pieces come from the text. */
static piece_cache *cache_new(void) {
    piece_cache *cache = memory_zeroed(1, sizeof *cache);
    if (!cache) return NULL;
    cache->buckets = memory_table(BUCKETS, sizeof *cache->buckets);
    cache->spill = memory_table(SPILL_WORDS, sizeof *cache->spill);
    if (cache->buckets && cache->spill) return cache;
    cache_free(cache);
    return NULL;
}

ALWAYS_INLINE piece_key key_of(const uint8_t *piece, uint32_t len) {
    static const uint8_t masks[32] = {255, 255, 255, 255, 255, 255, 255, 255,
                                      255, 255, 255, 255, 255, 255, 255, 255};
    if (len > KEY_BYTES) return (piece_key){hash_bytes(piece, len, 0), ~(uint64_t)len};
    return (piece_key){load64(piece) & load64(masks + 16 - len),
                       (load64(piece + 8) & load64(masks + 24 - len)) | (uint64_t)len << 56};
}

ALWAYS_INLINE bucket *bucket_of(const piece_cache *cache, piece_key key) {
    return &cache->buckets[mix(key.low ^ GOLDEN, key.high ^ ~GOLDEN << 1) % BUCKETS];
}

ALWAYS_INLINE bool same_key(piece_key a, piece_key b) {
    return ((a.low ^ b.low) | (a.high ^ b.high)) == 0;
}

/* Whether the bucket holds the piece. Branch-free for short pieces, whose hits come at random. */
ALWAYS_INLINE bool find(const piece_cache *cache, const bucket *in, piece_key key,
                        const uint8_t *piece, uint32_t len, piece_ids *found) {
    bool first = same_key(in->keys[0], key), second = same_key(in->keys[1], key);
    *found = in->ids[!first];
    if (len <= KEY_BYTES) return first | second;
    return (first || second) &&
           memcmp(cache->spill + found->words[0] + found->words[1], piece, len) == 0;
}

ALWAYS_INLINE uint32_t unpack(const piece_cache *cache, const piece_ids *found, uint32_t *ids) {
    uint32_t count = found->words[INLINE_IDS - 1] >> COUNT_SHIFT;
    if (count != SPILLED) {
        memcpy(ids, found->words, sizeof found->words);
        ids[INLINE_IDS - 1] &= (1u << COUNT_SHIFT) - 1;
        return count;
    }
    count = found->words[1];
    for (uint32_t i = 0; i < count; i += INLINE_IDS)
        memcpy(ids + i, cache->spill + found->words[0] + i, sizeof found->words);
    return count;
}

static void insert(bucket *into, piece_key key, piece_ids ids) {
    into->keys[1] = into->keys[0];
    into->ids[1] = into->ids[0];
    into->keys[0] = key;
    into->ids[0] = ids;
}

/* Encodes a piece at the end of the spill, and leaves it there only if it needs to be. */
static piece_ids learn(const cwbpe_model *model, piece_cache *cache, bucket *into, piece_key key,
                       const uint8_t *piece, uint32_t len) {
    uint32_t *ids = cache->spill + cache->spill_len, count = model_encode(model, piece, len, ids);
    piece_ids packed = {{cache->spill_len, count, 0, (uint32_t)SPILLED << COUNT_SHIFT}};
    if (len > KEY_BYTES) {
        memcpy(ids + count, piece, len);
        cache->spill_len += count + (len + 3) / 4;
    } else if (count > INLINE_IDS) {
        cache->spill_len += count;
    } else {
        memcpy(packed.words, ids, sizeof packed.words);
        packed.words[INLINE_IDS - 1] &= (1u << COUNT_SHIFT) - 1;
        packed.words[INLINE_IDS - 1] |= count << COUNT_SHIFT;
    }
    insert(into, key, packed);
    return packed;
}

/* When the spill is full, forgets every piece that uses it. */
static void make_room(piece_cache *cache, uint32_t pieces) {
    if (cache->spill_len + pieces * PIECE_SPILL <= SPILL_WORDS) return;
    for (bucket *at = cache->buckets; at < cache->buckets + BUCKETS; at++)
        for (uint32_t way = 0; way < 2; way++)
            if (at->ids[way].words[INLINE_IDS - 1] >> COUNT_SHIFT == SPILLED)
                at->keys[way] = (piece_key){0};
    cache->spill_len = 0;
}

uint32_t cache_encode(const cwbpe_model *model, piece_cache *cache, const uint8_t *piece,
                      uint32_t len, uint32_t *ids) {
    piece_key key = key_of(piece, len);
    bucket *in = bucket_of(cache, key);
    piece_ids found;
    if (!find(cache, in, key, piece, len, &found)) {
        make_room(cache, 1);
        found = learn(model, cache, in, key, piece, len);
    }
    return unpack(cache, &found, ids);
}

uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            const uint32_t *starts, const uint32_t *ends, uint32_t count,
                            uint32_t *ids) {
    piece_key keys[BATCH_PIECES];
    bucket *buckets[BATCH_PIECES];
    piece_ids found[BATCH_PIECES];
    uint32_t misses[BATCH_PIECES], missed = 0, written = 0;
    for (uint32_t i = 0; i < count; i++) {
        keys[i] = key_of(text + starts[i], ends[i] - starts[i]);
        PREFETCH(buckets[i] = bucket_of(cache, keys[i]));
    }
    make_room(cache, count);
    for (uint32_t i = 0; i < count; i++) {
        misses[missed] = i;
        missed +=
            !find(cache, buckets[i], keys[i], text + starts[i], ends[i] - starts[i], &found[i]);
    }
    for (uint32_t miss = 0; miss < missed; miss++) {
        uint32_t i = misses[miss], len = ends[i] - starts[i];
        if (!find(cache, buckets[i], keys[i], text + starts[i], len, &found[i]))
            found[i] = learn(model, cache, buckets[i], keys[i], text + starts[i], len);
    }
    for (uint32_t i = 0; i < count; i++) written += unpack(cache, &found[i], ids + written);
    return written;
}

/* Starts a cache with the whole tokens of lowest id, which in a trained vocabulary are common. */
static void seed(const cwbpe_model *model, piece_cache *cache) {
    uint8_t piece[2 * KEY_BYTES + TEXT_PADDING] = {0};
    for (uint32_t id = min32(model->vocab.id_limit, SEEDED_TOKENS); id-- > 0;) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        if (!token || !token->whole || token->len > 2 * KEY_BYTES) continue;
        uint32_t len = token->len;
        if (model->byte_level)
            len = model_unmap(model, token, piece);
        else
            memcpy(piece, token->text, len);
        if (len > KEY_BYTES) continue;
        piece_key key = key_of(piece, len);
        insert(bucket_of(cache, key), key, (piece_ids){{id, 0, 0, 1u << COUNT_SHIFT}});
    }
}

cwbpe_status cache_borrow(const cwbpe_model *model, cache_slot **slot) {
    for (*slot = model->caches; *slot < model->caches + CACHES; ++*slot) {
        cache_slot *tried = *slot;
        if (!guard_take(&tried->busy)) continue;
        if (tried->cache) return CWBPE_OK;
        if ((tried->cache = cache_new())) {
            seed(model, tried->cache);
            return CWBPE_OK;
        }
        guard_release(&tried->busy);
        *slot = NULL;
        return CWBPE_NO_MEMORY;
    }
    *slot = NULL;
    return CWBPE_OK;
}

cwbpe_status caches_init(cwbpe_model *model) {
    if (!(model->caches = memory_table(CACHES, sizeof *model->caches))) return CWBPE_NO_MEMORY;
    cache_slot *first;
    TRY(cache_borrow(model, &first));
    guard_release(&first->busy);
    return CWBPE_OK;
}

void caches_free(cwbpe_model *model) {
    for (uint32_t i = 0; model->caches && i < CACHES; i++) cache_free(model->caches[i].cache);
    free(model->caches);
}
