/* A bounded cache of the ids of short pieces.
 *
 * A model has a few caches, and an edit borrows one for its duration, so reading one needs no
 * synchronisation. When all are out, the edit does without. */
#ifndef CWBPE_CACHE_H
#define CWBPE_CACHE_H

#include "model/model.h"

/* A piece up to this many bytes is its own key. */
enum { KEY_BYTES = 15 };
enum { BATCH_PIECES = 128 };
/* The room that `ids` needs beyond MAX_ATOMS of the bytes: ids are copied four at a time. */
enum { ID_SLACK = 4 };

cwbpe_status caches_init(cwbpe_model *model);
void caches_free(cwbpe_model *model);

/* Sets `*slot` to a borrowed cache, to be returned with `guard_release`, or to NULL. */
cwbpe_status cache_borrow(const cwbpe_model *model, cache_slot **slot);

/* Like `model_encode`. */
uint32_t cache_encode(const cwbpe_model *model, piece_cache *cache, const uint8_t *piece,
                      uint32_t len, uint32_t *ids);
/* The same for `text[starts[i], ends[i])`, together, so that their memory accesses overlap. */
uint32_t cache_encode_batch(const cwbpe_model *model, piece_cache *cache, const uint8_t *text,
                            const uint32_t *starts, const uint32_t *ends, uint32_t count,
                            uint32_t *ids);

#endif
