/* A compiled pipeline. Nothing in it changes after loading. */
#ifndef CWBPE_TOKENIZER_H
#define CWBPE_TOKENIZER_H

#include "pipeline/stage.h"
#include "session/spell.h"

typedef struct {
    const stage_type *type;
    void *rules;
} compiled_stage;

struct cwbpe_tokenizer {
    const cwbpe_model *model;
    VEC(compiled_stage) stages;
    charmap char_flags;
    word_vec prefix_ids, suffix_ids, trims;
    speller speller;
};

#endif
