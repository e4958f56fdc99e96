#include "session/tokenizer.h"

#include "base/vector.h"
#include "stages/table.h"

static bool copy_words(word_vec *copy, cwbpe_words words) {
    if (!vec_reserve(copy, words.len)) return false;
    for (; copy->len < words.len; copy->len++) copy->data[copy->len] = words.data[copy->len];
    return true;
}

static cwbpe_status compile(cwbpe_tokenizer *tokenizer, const cwbpe_tokenizer_spec *spec) {
    tokenizer->vectors = !spec->portable && vectors_available();
    stage_setup setup = {tokenizer->vectors, &tokenizer->char_flags};
    if (spec->stages_for_speed > spec->stages.len) return CWBPE_BAD_ARGUMENT;
    tokenizer->stages_for_speed = spec->stages_for_speed;
    if (!vec_reserve(&tokenizer->stages, spec->stages.len)) return CWBPE_NO_MEMORY;
    for (size_t i = 0; i < spec->stages.len; i++) {
        const stage_type *type = stage_type_of(spec->stages.data[i].kind);
        if (!type) return CWBPE_BAD_ARGUMENT;
        void *rules = memory_zeroed(1, type->rules_size);
        if (!rules) return CWBPE_NO_MEMORY;
        tokenizer->stages.data[tokenizer->stages.len++] = (compiled_stage){type, rules};
        tokenizer->marks_start |= spec->stages.data[i].kind == CWBPE_STAGE_REPLACE &&
                                  spec->stages.data[i].replace.prefix_first_only;
        TRY(type->compile(&spec->stages.data[i], &setup, rules));
    }
    TRY(speller_init(&tokenizer->speller, &spec->spelling, tokenizer->model));
    bool ok = (tokenizer->spares = memory_table(SPARES, sizeof *tokenizer->spares)) &&
              copy_words(&tokenizer->prefix_ids, spec->prefix_ids) &&
              copy_words(&tokenizer->suffix_ids, spec->suffix_ids) &&
              copy_words(&tokenizer->trims, spec->trims);
    return ok ? charmap_init(&tokenizer->char_flags, &spec->char_flags) : CWBPE_NO_MEMORY;
}

cwbpe_status cwbpe_tokenizer_new(const cwbpe_tokenizer_spec *spec, cwbpe_model *model,
                                 cwbpe_tokenizer **tokenizer) {
    cwbpe_tokenizer *made = memory_zeroed(1, sizeof *made);
    if (!made) return CWBPE_NO_MEMORY;
    made->model = model;
    atomic_init(&made->batched, 0);
    cwbpe_status status = compile(made, spec);
    if (status == CWBPE_OK)
        *tokenizer = made;
    else
        cwbpe_tokenizer_free(made);
    return status;
}

void cwbpe_tokenizer_free(cwbpe_tokenizer *tokenizer) {
    if (!tokenizer) return;
    for (uint32_t i = 0; tokenizer->spares && i < SPARES; i++)
        cwbpe_session_free(atomic_load(&tokenizer->spares[i].session));
    memory_free_table(tokenizer->spares);
    for (uint32_t i = 0; i < tokenizer->stages.len; i++) {
        compiled_stage *compiled = &tokenizer->stages.data[i];
        if (compiled->type->free_rules) compiled->type->free_rules(compiled->rules);
        free(compiled->rules);
    }
    vec_free(&tokenizer->stages);
    charmap_free(&tokenizer->char_flags);
    vec_free(&tokenizer->prefix_ids);
    vec_free(&tokenizer->suffix_ids);
    vec_free(&tokenizer->trims);
    speller_free(&tokenizer->speller);
    free(tokenizer);
}
