#include "model/cache_table.h"

/* To start a full cache takes longer than a batch of a megabyte, so each but the first starts
 * small. It grows once it has learned so many pieces that the wait is small beside their cost. */
enum {
    SMALL_BITS = TUNED(15, 2),
    SMALL_SEEDS = TUNED(1 << 14, 4),
    LEARNED_TO_GROW = TUNED(1 << 17, 30)
};

static void cache_free(piece_cache *cache) {
    if (!cache) return;
    memory_free_table(cache->buckets);
    memory_free_table(cache->spill);
    memory_free_table(cache);
}

/* A small vocabulary gets the same cache as a large one: the pieces come from the text. */
static piece_cache *cache_new(void) {
    piece_cache *cache = memory_table(1, sizeof *cache);
    if (!cache) return NULL;
    cache->buckets = memory_room(BUCKETS, sizeof *cache->buckets);
    cache->spill = memory_room(SPILL_WORDS, sizeof *cache->spill);
    if (cache->buckets && cache->spill) return cache;
    cache_free(cache);
    return NULL;
}

static void insert(piece_cache *cache, piece_key key, piece_ids ids) {
    bucket *into = bucket_of(cache, key);
    if (ids_count(&ids) == SPILLED) key.high &= ~PLAIN;
    *into = (bucket){{{key, ids}, into->ways[0]}};
}

piece_ids cache_learn(piece_cache *cache, piece_key key, const uint8_t *text, uint32_t len,
                      uint32_t count) {
    uint32_t *ids = cache->spill + cache->spill_len;
    cache->learned++;
    piece_ids packed = {{cache->spill_len, count, 0, (uint32_t)SPILLED << COUNT_SHIFT}};
    if (len > KEY_BYTES) {
        memcpy(ids + count, text, len);
        cache->spill_len += count + (len + 3) / 4;
    } else if (count > INLINE_IDS) {
        cache->spill_len += count;
    } else {
        uint32_t last = ids[3] & ID_MASK;
        packed = (piece_ids){{ids[0], ids[1], ids[2], last | count << COUNT_SHIFT}};
    }
    insert(cache, key, packed);
    return packed;
}

void cache_make_room(piece_cache *cache, uint32_t bytes) {
    /* A byte spills at most two ids and itself. */
    if (cache->spill_len + 3 * bytes + ID_SLACK <= SPILL_WORDS) return;
    for (bucket *at = cache->buckets; at < cache->buckets + (1u << cache->bucket_bits); at++)
        for (uint32_t way = 0; way < 2; way++)
            if (ids_count(&at->ways[way].ids) == SPILLED) at->ways[way].key = (piece_key){0};
    cache->spill_len = 0;
}

void cache_prefetch(const piece_cache *cache, const uint8_t *text, uint32_t len) {
    if (len <= KEY_BYTES) PREFETCH(bucket_of(cache, short_key(text, len)));
}

uint32_t cache_encode(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                      uint32_t len, uint32_t *ids) {
    if (!len) return 0;
    piece_key key = key_of(text, len);
    piece_ids found;
    if (!bucket_find(bucket_of(cache, key), key, &found) ||
        (len > KEY_BYTES && !spill_has_text(cache, &found, text, len))) {
        cache_make_room(cache, len);
        found = cache_learn(cache, key, text, len,
                            model_encode(model, text, len, cache->spill + cache->spill_len));
    }
    return unpack_ids(cache, &found, ids);
}

/* A text nearly always has a space where a token has the character that it is read as. */
static uint32_t put_spaces(const cwbpe_model *model, uint8_t *text, uint32_t len) {
    uint32_t kept = 0;
    for (uint32_t pos = 0; pos < len;) {
        uint32_t code = utf8_next(text, &pos);
        kept += utf8_put(code == model->space_as ? ' ' : code, text + kept);
    }
    return kept;
}

/* Starts a cache anew with the whole tokens of lowest id, which in a trained vocabulary are common.
 * The pages of buckets that it does not yet use are never touched. */
static void seed(const cwbpe_model *model, piece_cache *cache, bool is_full) {
    enum { GROUP = 32 }; /* their buckets are fetched together */
    cache->bucket_bits = is_full ? BUCKET_BITS : SMALL_BITS;
    cache->spill_len = 0;
    memset(cache->buckets, 0, sizeof(bucket) << cache->bucket_bits);
    uint8_t text[2 * KEY_BYTES + TEXT_PADDING] = {0};
    for (uint32_t id = min32(model->vocab.id_limit, is_full ? 2 * BUCKETS : SMALL_SEEDS); id > 0;) {
        piece_key keys[GROUP];
        uint32_t ids[GROUP], count = 0;
        while (id > 0 && count < GROUP) {
            const entry *token = vocabulary_by_id(&model->vocab, --id);
            if (!token || !token->whole || token->len > 2 * KEY_BYTES) continue;
            uint32_t len = model_piece_of(model, entry_text(token), text);
            if (model->space_as) len = put_spaces(model, text, len);
            if (len > KEY_BYTES || memchr(text, 0xFF, len)) continue;
            PREFETCH(bucket_of(cache, keys[count] = short_key(text, len)));
            ids[count++] = id;
        }
        for (uint32_t i = 0; i < count; i++) insert(cache, keys[i], one_id(ids[i]));
    }
}

cwbpe_status cache_borrow(const cwbpe_model *model, uint32_t first, cache_slot **slot) {
    for (uint32_t i = 0; i < CACHES && !model->spells_affixes; i++) {
        cache_slot *tried = *slot = &model->caches[(first + i) % CACHES];
        if (!guard_take(&tried->busy)) continue;
        if (tried->cache) {
            if (tried->cache->bucket_bits < BUCKET_BITS && tried->cache->learned >= LEARNED_TO_GROW)
                seed(model, tried->cache, true);
            return CWBPE_OK;
        }
        if ((tried->cache = cache_new())) {
            seed(model, tried->cache, tried == model->caches);
            return CWBPE_OK;
        }
        guard_release(&tried->busy);
        *slot = NULL;
        return CWBPE_NO_MEMORY;
    }
    *slot = NULL;
    return CWBPE_OK;
}

cache_slot *cache_borrow_existing(const cwbpe_model *model, uint32_t first) {
    for (cache_slot *slot = model->caches + first; slot < model->caches + CACHES; slot++) {
        if (!guard_take(&slot->busy)) continue;
        if (slot->cache) return slot;
        guard_release(&slot->busy);
        break;
    }
    return NULL;
}

cwbpe_status caches_init(cwbpe_model *model) {
    if (!(model->caches = memory_table(CACHES, sizeof *model->caches))) return CWBPE_NO_MEMORY;
    cache_slot *first;
    TRY(cache_borrow(model, 0, &first));
    if (!first) return CWBPE_OK;
    /* Its first pages are taken now, and not while a caller waits. */
    memset(first->cache->spill, 0, SPILL_WORDS / 4 * sizeof *first->cache->spill);
    guard_release(&first->busy);
    return CWBPE_OK;
}

void caches_free(cwbpe_model *model) {
    for (uint32_t i = 0; model->caches && i < CACHES; i++) cache_free(model->caches[i].cache);
    memory_free_table(model->caches);
}
