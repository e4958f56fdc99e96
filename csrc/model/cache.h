/* A bounded cache of the ids of short pieces.
 *
 * A model has a few caches, and an edit borrows one for its duration, so reading one needs no
 * synchronisation. When all are out, the edit does without. So does a model that `spells_affixes`,
 * whose pieces can have more ids than a cache has room for. */
#ifndef CWBPE_CACHE_H
#define CWBPE_CACHE_H

#include "model/model.h"

/* A piece up to this many bytes is its own key. */
enum { KEY_BYTES = 15, KEY_SIZE = 16 };
enum { BATCH_SPANS = TUNED(8192, 128), BATCH_BYTES = TUNED(24576, 200), SPAN_SLACK = 16 };
/* The room that `ids` needs beyond MAX_ATOMS of the bytes: ids are copied in groups. */
enum { ID_SLACK = 16 };

cwbpe_status caches_init(cwbpe_model *model);
void caches_free(cwbpe_model *model);

/* Sets `*slot` to a borrowed cache, to be returned with `guard_release`, or to NULL. It tries the
 * one with the index `first` before the others. */
cwbpe_status cache_borrow(const cwbpe_model *model, uint32_t first, cache_slot **slot);
/* The same if a cache is there and free. It allocates nothing. */
cache_slot *cache_borrow_existing(const cwbpe_model *model, uint32_t first);

/* A hint that the piece will be asked for. */
void cache_prefetch(const piece_cache *cache, const uint8_t *text, uint32_t len);
/* Like `model_encode`. */
uint32_t cache_encode(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                      uint32_t len, uint32_t *ids);

/* A span that is not text. */
typedef struct {
    uint32_t span, id; /* NONE if it has no id */
} other_span;

/* Adjacent spans of up to BATCH_BYTES in all, and of up to PIECE_LIMIT each. */
typedef struct {
    uint16_t bounds[BATCH_SPANS + 1 + SPAN_SLACK];
    /* How much of each key is filling: all of it, for a long piece or a span that is not text. */
    uint8_t fillings[BATCH_SPANS + SPAN_SLACK];
    other_span others[BATCH_SPANS + 1]; /* in order, and then one whose `span` is NONE */
    bool vectors;                       /* whether they may be used on it */
} span_list;

span_list *cache_batch(piece_cache *cache);
/* Encodes the first `count` of that list, and returns the number of ids. */
uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            uint32_t count, uint32_t *ids);

#endif
