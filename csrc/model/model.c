#include "model/model.h"

#include "base/utf8.h"
#include "model/cache.h"

static cwbpe_status load(cwbpe_model *model, const cwbpe_model_spec *spec, word_vec *merges,
                         size_t *culprit) {
    model->byte_level = spec->byte_chars.len == 256;
    model->fuse_unk = spec->fuse_unk;
    model->byte_fallback = spec->byte_fallback;
    model->ignore_merges = spec->ignore_merges;
    model->drops = spec->drops;
    for (uint16_t byte = 0; model->byte_level && byte < 256; byte++) {
        uint32_t code = spec->byte_chars.data[byte];
        if (code >= BYTE_CHAR_LIMIT) return CWBPE_OUT_OF_RANGE;
        model->byte_chars[byte] = (uint16_t)code;
        model->char_bytes[code] = byte + 1;
    }
    TRY(vocabulary_init(&model->vocab, spec, culprit));
    TRY(vocabulary_read_merges(&model->vocab, spec, merges, culprit));
    TRY(model_choose_atoms(model, spec));
    TRY(model_build_engine(model, merges, culprit));
    return caches_init(model);
}

cwbpe_status cwbpe_model_new(const cwbpe_model_spec *spec, cwbpe_model **model, size_t *culprit) {
    cwbpe_model *made = memory_zeroed(1, sizeof *made);
    word_vec merges = {0};
    cwbpe_status status = made ? load(made, spec, &merges, culprit) : CWBPE_NO_MEMORY;
    free(merges.data);
    if (status == CWBPE_OK)
        *model = made;
    else
        cwbpe_model_free(made);
    return status;
}

void cwbpe_model_free(cwbpe_model *model) {
    if (!model) return;
    caches_free(model);
    vocabulary_free(&model->vocab);
    cwbpe_engine_free(model->engine);
    charmap_free(&model->char_atoms);
    free(model->atom_ids.data);
    free(model);
}

cwbpe_engine_facts cwbpe_model_describe(const cwbpe_model *model) {
    return model->engine->facts;
}

cwbpe_status cwbpe_model_unreachable(const cwbpe_model *model, cwbpe_block *out) {
    word_vec ids = {0};
    for (uint32_t id = 0; id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        if (token && !token->reachable && !vec_push(&ids, id)) {
            free(ids.data);
            return CWBPE_NO_MEMORY;
        }
    }
    *out = vec_to_block(&ids);
    return CWBPE_OK;
}

uint32_t model_unmap(const cwbpe_model *model, const entry *token, uint8_t *bytes) {
    uint32_t len = 0;
    for (uint32_t pos = 0; pos < token->len;) {
        uint32_t code = utf8_next(token->text, &pos);
        if (code >= BYTE_CHAR_LIMIT || !model->char_bytes[code]) return NONE;
        bytes[len++] = (uint8_t)(model->char_bytes[code] - 1);
    }
    return len;
}

uint32_t model_whole(const cwbpe_model *model, const uint8_t *piece, uint32_t len) {
    if (len > model->vocab.longest) return NONE;
    uint8_t mapped[CWBPE_MAX_TOKEN_BYTES + TEXT_PADDING];
    if (model->byte_level) {
        uint32_t end = 0;
        for (uint32_t i = 0; i < len; i++) {
            end += utf8_put(model->byte_chars[piece[i]], mapped + end);
            if (end > model->vocab.longest) return NONE;
        }
        piece = mapped;
        len = end;
    }
    const entry *found = vocabulary_find(&model->vocab, piece, len);
    return found && (found->whole || model->ignore_merges) ? found->id : NONE;
}

uint32_t model_encode(const cwbpe_model *model, const uint8_t *piece, uint32_t len, uint32_t *ids) {
    if ((ids[0] = model_whole(model, piece, len)) != NONE) return 1;

    uint32_t atoms[MAX_ATOMS(PIECE_LIMIT)], unk_width = 0;
    uint32_t end = model_atoms(model, piece, 0, len, &unk_width, atoms, NULL);
    end += model_end_atoms(model, unk_width, atoms + end, NULL);
    prefix prefixes[MAX_ATOMS(PIECE_LIMIT) + 1];
    prefixes[0] = (prefix){0};
    engine_extend(model->engine, prefixes, atoms, end);

    uint32_t count = 0;
    for (; end > 0; end = engine_back(model->engine, prefixes, end))
        atoms[count++] = model->engine->tokens[prefixes[end].last].symbol;
    for (uint32_t i = 0; i < count; i++) ids[i] = atoms[count - 1 - i];
    return count;
}
