#include "model/model.h"

#include "base/utf8.h"
#include "model/cache.h"

static uint32_t filter_bit(const uint8_t *text, uint32_t len) {
    return (uint32_t)hash_bytes(text, len, 0) % FILTER_BITS;
}

static void note_unmerged_tokens(cwbpe_model *model) {
    uint8_t text[CWBPE_MAX_TOKEN_BYTES + TEXT_PADDING] = {0};
    for (uint32_t id = 0; id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        uint32_t len =
            token && !token->whole ? model_piece_of(model, entry_text(token), text) : NONE;
        if (len == NONE) continue;
        uint32_t bit = filter_bit(text, len);
        model->unmerged_filter[bit / 8] |= (uint8_t)(1u << bit % 8);
        model->longest_unmerged = max32(model->longest_unmerged, len);
    }
}

cwbpe_status cwbpe_model_read(const cwbpe_model_spec *spec, cwbpe_model **model, size_t *culprit) {
    cwbpe_model *made = memory_zeroed(1, sizeof *made);
    if (!made) return CWBPE_NO_MEMORY;
    cwbpe_status status = vocabulary_init(&made->vocab, spec, culprit);
    if (status == CWBPE_OK)
        status = spec->ids_are_ranks
                     ? vocabulary_derive_merges(&made->vocab, &made->merges)
                     : vocabulary_read_merges(&made->vocab, spec, &made->merges, culprit);
    if (status == CWBPE_OK)
        *model = made;
    else
        cwbpe_model_free(made);
    return status;
}

uint32_t cwbpe_model_find(const cwbpe_model *model, const char *text, size_t len) {
    uint8_t padded[CWBPE_MAX_TOKEN_BYTES + TEXT_PADDING];
    if (len > CWBPE_MAX_TOKEN_BYTES) return CWBPE_NO_ID;
    if (len) memcpy(padded, text, len);
    memset(padded + len, 0, TEXT_PADDING);
    const entry *found = vocabulary_find(&model->vocab, padded, (uint32_t)len);
    return found ? found->id : CWBPE_NO_ID;
}

static bool copy_affix(affix *copy, cwbpe_bytes given, size_t most) {
    if (given.len > most) return false;
    if (given.len) memcpy(copy->text, given.data, given.len);
    copy->len = (uint32_t)given.len;
    return true;
}

cwbpe_status cwbpe_model_build(const cwbpe_model_spec *spec, cwbpe_model *model, size_t *culprit) {
    if (!copy_affix(&model->prefix, spec->prefix, CWBPE_MAX_PREFIX_BYTES) ||
        !copy_affix(&model->suffix, spec->suffix, CWBPE_MAX_SUFFIX_BYTES))
        return CWBPE_BAD_ARGUMENT;
    model->has_affixes = spec->prefix.len || spec->suffix.len;
    model->spells_affixes = model->has_affixes && spec->byte_fallback;
    model->byte_level = spec->byte_chars.len == 256;
    model->fuse_unk = spec->fuse_unk;
    model->byte_fallback = spec->byte_fallback;
    model->drops = spec->drops;
    model->space_as = spec->space_as;
    for (uint16_t byte = 0; model->byte_level && byte < 256; byte++) {
        uint32_t code = spec->byte_chars.data[byte];
        if (code >= BYTE_CHAR_LIMIT) return CWBPE_BAD_ARGUMENT;
        model->byte_chars[byte] = (uint16_t)code;
        model->char_bytes[code] = byte + 1;
    }
    TRY(model_choose_atoms(model, spec));
    TRY(model_build_engine(model, &model->merges, culprit));
    vec_free(&model->merges);
    model->merges = (word_vec){0};
    if (spec->ignore_merges) note_unmerged_tokens(model);
    return caches_init(model);
}

cwbpe_status cwbpe_model_new(const cwbpe_model_spec *spec, cwbpe_model **model, size_t *culprit) {
    cwbpe_model *made;
    TRY(cwbpe_model_read(spec, &made, culprit));
    cwbpe_status status = cwbpe_model_build(spec, made, culprit);
    if (status == CWBPE_OK)
        *model = made;
    else
        cwbpe_model_free(made);
    return status;
}

void cwbpe_model_free(cwbpe_model *model) {
    if (!model) return;
    caches_free(model);
    if (model->borrows_tables) {
        free(model->engine);
    } else {
        vocabulary_free(&model->vocab);
        cwbpe_engine_free(model->engine);
        charmap_free(&model->char_atoms);
        vec_free(&model->form_atoms);
        vec_free(&model->atom_ids);
        vec_free(&model->merges);
    }
    free(model);
}

cwbpe_engine_facts cwbpe_model_describe(const cwbpe_model *model) {
    return model->engine->facts;
}

uint32_t cwbpe_model_id_limit(const cwbpe_model *model) {
    return model->vocab.id_limit;
}

cwbpe_status cwbpe_model_unreachable(const cwbpe_model *model, cwbpe_block *out) {
    word_vec ids = {0};
    bool ok = true;
    for (uint32_t id = 0; ok && id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        ok = !token || token->reachable || vec_push(&ids, id);
    }
    cwbpe_status status = ok ? vec_to_block(&ids, out) : CWBPE_NO_MEMORY;
    vec_free(&ids);
    return status;
}

uint32_t model_piece_of(const cwbpe_model *model, cwbpe_bytes token, uint8_t *text) {
    if (!model->byte_level) {
        memcpy(text, token.data, token.len);
        return (uint32_t)token.len;
    }
    uint32_t len = 0;
    for (uint32_t pos = 0; pos < token.len;) {
        uint32_t code = utf8_next(token.data, &pos);
        if (code >= BYTE_CHAR_LIMIT || !model->char_bytes[code]) return NONE;
        text[len++] = (uint8_t)(model->char_bytes[code] - 1);
    }
    return len;
}

uint32_t model_unmerged(const cwbpe_model *model, const uint8_t *text, uint32_t len) {
    if (len > model->longest_unmerged) return NONE;
    uint32_t bit = filter_bit(text, len);
    if (!(model->unmerged_filter[bit / 8] >> bit % 8 & 1)) return NONE;
    uint8_t mapped[CWBPE_MAX_TOKEN_BYTES + TEXT_PADDING];
    if (model->byte_level) {
        uint32_t end = 0;
        for (uint32_t i = 0; i < len; i++) {
            end += utf8_put(model->byte_chars[text[i]], mapped + end);
            if (end > CWBPE_MAX_TOKEN_BYTES) return NONE;
        }
        text = mapped;
        len = end;
    }
    const entry *found = vocabulary_find(&model->vocab, text, len);
    return found && !found->whole ? found->id : NONE;
}

uint32_t model_piece_ids(const cwbpe_model *model, const uint8_t *text, uint32_t len,
                         const prefix *prefixes, uint32_t atoms, uint32_t *ids) {
    if ((ids[0] = model_unmerged(model, text, len)) != NONE) return 1;
    uint32_t found[MAX_PIECE_ATOMS], *first = found + MAX_PIECE_ATOMS;
    for (; atoms > 0; atoms = engine_back(model->engine, prefixes, atoms))
        *--first = model->engine->tokens[prefixes[atoms].last].symbol;
    uint32_t count = (uint32_t)(found + MAX_PIECE_ATOMS - first);
    memcpy(ids, first, count * sizeof *ids);
    return count;
}

uint32_t model_encode(const cwbpe_model *model, const uint8_t *text, uint32_t len, uint32_t *ids) {
    if (!len) return 0;
    uint32_t atoms[MAX_PIECE_ATOMS], count = model_piece_atoms(model, text, len, atoms);
    prefix prefixes[MAX_PIECE_ATOMS + 1];
    prefixes[0] = (prefix){0};
    engine_extend(model->engine, prefixes, atoms, count);
    return model_piece_ids(model, text, len, prefixes, count, ids);
}
