/* From ids back to the bytes that they add to a text. */
#include "pipeline/tokenizer.h"

/* The index of an id that has a spelling of its own, or NONE. */
static uint32_t find_spelled(const word_vec *ids, uint32_t id) {
    uint32_t low = 0;
    for (uint32_t count = ids->len; count > 1; count -= count / 2)
        if (ids->data[low + count / 2] <= id) low += count / 2;
    return ids->len && ids->data[low] == id ? low : NONE;
}

/* Writes no more bytes than the token has, and returns how many. */
static uint32_t spell_token(const cwbpe_tokenizer *tokenizer, const entry *token, uint8_t *out) {
    const cwbpe_model *model = tokenizer->model;
    uint32_t byte = model->byte_fallback && token->len == 6 ? fallback_byte(token->text, 6) : NONE;
    if (byte != NONE && !model->byte_level) {
        *out = (uint8_t)byte;
        return 1;
    }
    uint32_t len = model_piece_of(model, token, out);
    if (len == NONE) memcpy(out, token->text, len = token->len);

    const byte_vec *space = &tokenizer->space_substitute;
    uint32_t kept = 0;
    for (uint32_t pos = 0; pos < len;) {
        bool is_space = space->len && space->len <= len - pos &&
                        memcmp(out + pos, space->data, space->len) == 0;
        out[kept++] = is_space ? ' ' : out[pos];
        pos += is_space ? space->len : 1;
    }
    return kept;
}

static cwbpe_status spell(const cwbpe_tokenizer *tokenizer, uint32_t id, byte_vec *bytes) {
    if (bytes->len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    uint32_t index = find_spelled(&tokenizer->spelled_ids, id);
    if (index != NONE) {
        const uint32_t *bounds = tokenizer->spelling_bounds + index;
        return bytes_append(bytes, tokenizer->spellings.data + bounds[0], bounds[1] - bounds[0])
                   ? CWBPE_OK
                   : CWBPE_NO_MEMORY;
    }
    const entry *token = vocabulary_by_id(&tokenizer->model->vocab, id);
    if (!token) return CWBPE_OUT_OF_RANGE;
    if (!vec_reserve(bytes, bytes->len + token->len + 1u)) return CWBPE_NO_MEMORY;
    bytes->len += spell_token(tokenizer, token, bytes->data + bytes->len);
    return CWBPE_OK;
}

cwbpe_status cwbpe_tokenizer_spell(const cwbpe_tokenizer *tokenizer, const uint32_t *ids,
                                   size_t len, cwbpe_block *out) {
    byte_vec bytes = {0};
    cwbpe_status status = CWBPE_OK;
    for (size_t i = 0; i < len && status == CWBPE_OK; i++)
        status = spell(tokenizer, ids[i], &bytes);
    if (status == CWBPE_OK) status = vec_to_block(&bytes, out);
    vec_free(&bytes);
    return status;
}
