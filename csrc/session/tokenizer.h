/* A compiled pipeline. Only its last two fields change after loading. */
#ifndef CWBPE_TOKENIZER_H
#define CWBPE_TOKENIZER_H

#include "pipeline/stage.h"
#include "session/spell.h"

typedef struct {
    const stage_type *type;
    void *rules;
} compiled_stage;

enum { SPARES = CACHES };

typedef struct {
    _Atomic(cwbpe_session *) session; /* a one-shot session, or NULL */
} spare_slot;

struct cwbpe_tokenizer {
    const cwbpe_model *model;
    VEC(compiled_stage) stages;
    uint32_t stages_for_speed;
    charmap char_flags;
    word_vec prefix_ids, suffix_ids, trims;
    speller speller;
    bool vectors;
    bool marks_start; /* some stage treats the start of the text unlike that of a segment */
    spare_slot *spares;
    atomic_size_t batched; /* the work of all its batches so far: see batch.c */
};

#endif
