#include "base/search.h"
#include "base/utf8.h"
#include "session/tokenizer.h"

const added_spelling *speller_added(const speller *spelling, uint32_t id) {
    const word_vec *ids = &spelling->added_ids;
    if (!ids->len || id < ids->data[0]) return NULL;
    uint32_t index = LAST_AT_MOST(ids->data, ids->len, id);
    return ids->data[index] == id ? &spelling->added.data[index] : NULL;
}

cwbpe_bytes speller_bare_text(const speller *spelling, const entry *token, uint32_t *form) {
    const cwbpe_model *model = spelling->model;
    cwbpe_bytes text = entry_text(token);
    bool has_suffix = model->suffix.len && model_strip_affixes(model, WITH_SUFFIX, &text);
    bool has_prefix = model->prefix.len && model_strip_affixes(model, WITH_PREFIX, &text);
    if (form) *form = (has_prefix ? WITH_PREFIX : 0u) | (has_suffix ? WITH_SUFFIX : 0u);
    return text;
}

bool speller_starts_word(const speller *spelling, const entry *token) {
    if (!spelling->spaces_words || spelling->model->suffix.len) return false;
    bool is_byte = spelling->model->byte_fallback && fallback_byte(token->text, token->len) != NONE;
    return !is_byte && speller_bare_text(spelling, token, NULL).len == token->len;
}

/* Merges can join fallback tokens too. A longer token that its own characters make is just text. */
static uint32_t put_with_fallbacks(const entry *token, cwbpe_bytes text, uint8_t *out) {
    bool has_fallbacks = token->len == FALLBACK_LEN || (token->reachable && !token->whole);
    uint32_t len = 0, end = (uint32_t)text.len;
    for (uint32_t pos = 0; pos < end;) {
        uint32_t byte = has_fallbacks ? fallback_byte(text.data + pos, end - pos) : NONE;
        out[len++] = byte == NONE ? text.data[pos] : (uint8_t)byte;
        pos += byte == NONE ? 1 : FALLBACK_LEN;
    }
    return len;
}

bool speller_put_piece(const speller *spelling, const entry *token, byte_vec *bytes) {
    const cwbpe_model *model = spelling->model;
    if (!vec_reserve(bytes, (size_t)bytes->len + token->len + TEXT_PADDING)) return false;
    uint32_t form;
    cwbpe_bytes text = speller_bare_text(spelling, token, &form);
    uint8_t *out = bytes->data + bytes->len;
    uint32_t len = model->byte_fallback && !model->byte_level ? put_with_fallbacks(token, text, out)
                                                              : model_piece_of(model, text, out);
    if (len == NONE) memcpy(out, text.data, len = (uint32_t)text.len);
    if (form & WITH_SUFFIX && spelling->spaces_words) out[len++] = ' ';
    bytes->len += len;
    return true;
}

void speller_restore_spaces(const speller *spelling, byte_vec *bytes, uint32_t from) {
    const byte_vec *space = &spelling->space_substitute;
    if (!space->len) return;
    uint8_t *text = bytes->data;
    uint32_t kept = from;
    for (uint32_t pos = from; pos < bytes->len;) {
        bool is_space = text[pos] == space->data[0] && space->len <= bytes->len - pos &&
                        memcmp(text + pos, space->data, space->len) == 0;
        text[kept++] = is_space ? ' ' : text[pos];
        pos += is_space ? space->len : 1;
    }
    bytes->len = kept;
}

cwbpe_status speller_put(const speller *spelling, uint32_t id, byte_vec *bytes) {
    if (bytes->len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    const added_spelling *added = speller_added(spelling, id);
    if (added && added->reading == READ_AS_ADDED) {
        bool ok =
            bytes_append(bytes, spelling->added_texts.data + added->from, added->to - added->from);
        return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
    }
    const entry *token = vocabulary_by_id(&spelling->model->vocab, id);
    uint32_t from = bytes->len;
    if (!token) return CWBPE_UNKNOWN_ID;
    if (speller_starts_word(spelling, token) && !bytes_append(bytes, " ", 1))
        return CWBPE_NO_MEMORY;
    if (!speller_put_piece(spelling, token, bytes)) return CWBPE_NO_MEMORY;
    speller_restore_spaces(spelling, bytes, from);
    return CWBPE_OK;
}

/* Where the two differ, the ordinary token wins: text holds spaces and newlines far more often
 * than it holds `▁▁` or `<0x0A>`. */
static cwbpe_status choose_reading(const speller *spelling, uint32_t id, added_spelling *added,
                                   byte_vec *piece) {
    const entry *token = vocabulary_by_id(&spelling->model->vocab, id);
    if (!token || !token->reachable) return CWBPE_OK;
    piece->len = 0;
    if (!speller_put_piece(spelling, token, piece)) return CWBPE_NO_MEMORY;
    speller_restore_spaces(spelling, piece, 0);
    if (piece->len == token->len && memcmp(piece->data, token->text, token->len) == 0)
        return CWBPE_OK;
    bool is_part = utf8_continues(piece->data[0]) || utf8_unfinished(piece->data, piece->len);
    added->reading = is_part && spelling->model->byte_level ? READ_BY_CONTEXT : READ_AS_ORDINARY;
    return CWBPE_OK;
}

static cwbpe_status read_added(speller *spelling, const cwbpe_spelling_spec *spec) {
    size_t count = spec->added_entries.len;
    if (!vec_reserve(&spelling->added_ids, count) || !vec_reserve(&spelling->added, count) ||
        !bytes_append(&spelling->added_texts, spec->added_texts.joined.data,
                      spec->added_texts.joined.len))
        return CWBPE_NO_MEMORY;
    byte_vec piece = {0};
    cwbpe_status status = CWBPE_OK;
    for (uint32_t i = 0, from = 0; i < count && status == CWBPE_OK; i++) {
        uint32_t id = spec->added_entries.data[i] >> CWBPE_ADDED_FLAG_BITS;
        added_spelling added = {from, from + spec->added_texts.lengths.data[i],
                                (uint8_t)spec->added_entries.data[i], READ_AS_ADDED};
        status = choose_reading(spelling, id, &added, &piece);
        spelling->added_ids.data[spelling->added_ids.len++] = id;
        spelling->added.data[spelling->added.len++] = added;
        from = added.to;
    }
    vec_free(&piece);
    return status;
}

cwbpe_status speller_init(speller *spelling, const cwbpe_spelling_spec *spec,
                          const cwbpe_model *model) {
    spelling->model = model;
    spelling->spaces_words = spec->spaces_words;
    spelling->normalized_lead = spec->normalized_lead;
    const uint8_t *opening = spec->openings.joined.data;
    for (size_t place = 0; place < spec->opening_rules.len && place < CWBPE_PLACES; place++) {
        uint32_t len = spec->openings.lengths.data[place];
        if (!bytes_append(&spelling->openings[place], opening, len)) return CWBPE_NO_MEMORY;
        spelling->opening_rules[place] = (uint8_t)spec->opening_rules.data[place];
        if (len) opening += len;
    }
    const cwbpe_bytes *space = &spec->space_substitute;
    if (!bytes_append(&spelling->space_substitute, space->data, space->len)) return CWBPE_NO_MEMORY;
    return read_added(spelling, spec);
}

void speller_free(speller *spelling) {
    vec_free(&spelling->added_ids);
    vec_free(&spelling->added);
    vec_free(&spelling->added_texts);
    vec_free(&spelling->space_substitute);
    for (size_t place = 0; place < CWBPE_PLACES; place++) vec_free(&spelling->openings[place]);
}

cwbpe_status cwbpe_tokenizer_spell(const cwbpe_tokenizer *tokenizer, const uint32_t *ids,
                                   size_t len, int32_t *lengths, cwbpe_block *out) {
    byte_vec bytes = {0};
    cwbpe_status status = CWBPE_OK;
    for (size_t i = 0; i < len && (status == CWBPE_OK || status == CWBPE_UNKNOWN_ID); i++) {
        uint32_t from = bytes.len;
        status = speller_put(&tokenizer->speller, ids[i], &bytes);
        lengths[i] = status == CWBPE_OK ? (int32_t)(bytes.len - from) : -1;
    }
    if (status == CWBPE_OK || status == CWBPE_UNKNOWN_ID) status = vec_to_block(&bytes, out);
    vec_free(&bytes);
    return status;
}
