/* The steps that build an engine, in order. */
#ifndef CWBPE_ENGINE_BUILD_H
#define CWBPE_ENGINE_BUILD_H

#include "engine/engine.h"

/* How BPE forms a candidate from its own atoms. Ranks count from 1, so an atom has 0. */
typedef struct {
    uint32_t pre, suc; /* the candidates that its last merge joins; NONE for an atom */
    uint32_t rank;     /* of that merge; NONE if the candidate is not canonical */
    uint32_t peak;     /* the highest rank on the way */
} derivation;

static inline uint32_t candidate_len(const dictionary *words, uint32_t candidate) {
    return words->bounds[candidate + 1] - words->bounds[candidate];
}

cwbpe_status derive_candidates(const dictionary *words, derivation *derivations);
/* Fills `engine->tokens`, and `candidates` with the candidate behind each token. */
cwbpe_status number_forest(cwbpe_engine *engine, const dictionary *words,
                           const derivation *derivations, uint32_t *candidates);
/* `shorter` gives each token's longest proper suffix that is a token, or NONE. */
cwbpe_status decompose_trees(cwbpe_engine *engine, const uint32_t *shorter);

/* The hybrid scans lists up to this length, and they stay sorted. */
enum { HYBRID_SCAN_LIMIT = 8 };

static inline bool list_is_weighted(cwbpe_search search, uint32_t degree) {
    return search == CWBPE_SEARCH_WEIGHTED ||
           (search == CWBPE_SEARCH_HYBRID && degree > HYBRID_SCAN_LIMIT);
}

#endif
