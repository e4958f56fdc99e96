/* A model's atoms: its one-character tokens, and the tokens that stand in for other characters. */
#include "base/utf8.h"
#include "model/model.h"

static const char HEX[] = "0123456789ABCDEF";

uint32_t fallback_byte(const uint8_t *text, uint32_t len) {
    if (len < FALLBACK_LEN || memcmp(text, "<0x", 3) != 0 || text[5] != '>') return NONE;
    const char *high = memchr(HEX, text[3], 16), *low = memchr(HEX, text[4], 16);
    return high && low ? (uint32_t)((high - HEX) * 16 + (low - HEX)) : NONE;
}

/* The character of a one-character token that text can contain, or NONE. */
static uint32_t sole_char(const cwbpe_model *model, const entry *token) {
    if (!token || !token->len || token->len != utf8_width(token->text[0])) return NONE;
    uint32_t code = utf8_at(token->text, 0);
    return !model->byte_level || (code < BYTE_CHAR_LIMIT && model->char_bytes[code]) ? code : NONE;
}

/* In the order of their ids: frequent characters tend to come first and so get short codes. */
static cwbpe_status add_char_atoms(cwbpe_model *model) {
    key_vec chars = {0};
    word_vec starts = {0}, values = {0};
    bool ok = true;
    for (uint32_t id = 0; ok && id < model->vocab.id_limit; id++) {
        uint64_t code = sole_char(model, vocabulary_by_id(&model->vocab, id));
        if (code == NONE) continue;
        ok = vec_push(&model->atom_ids, id) && vec_push(&chars, code << 32 | model->atom_ids.len);
        if (ok && code && code == model->space_as)
            ok = vec_push(&chars, (uint64_t)' ' << 32 | model->atom_ids.len);
    }
    sort_keys(chars.data, chars.len);
    for (uint32_t i = 0; ok && i < chars.len; i++) {
        uint32_t code = (uint32_t)(chars.data[i] >> 32);
        ok = vec_push(&starts, code) && vec_push(&values, (uint32_t)chars.data[i]) &&
             vec_push(&starts, code + 1) && vec_push(&values, 0);
    }
    cwbpe_ranges ranges = {{starts.data, starts.len}, {values.data, values.len}};
    cwbpe_status status = ok ? charmap_init(&model->char_atoms, &ranges) : CWBPE_NO_MEMORY;
    vec_free(&chars);
    vec_free(&starts);
    vec_free(&values);
    return status;
}

/* Sets `*atom` for a token that may already be an atom. */
static cwbpe_status add_stand_in(cwbpe_model *model, const entry *token, uint32_t *atom) {
    if (!token) return CWBPE_OK;
    uint32_t code = sole_char(model, token), byte = fallback_byte(token->text, token->len);
    if (code != NONE)
        *atom = charmap_get(&model->char_atoms, code);
    else if (byte != NONE && token->len == FALLBACK_LEN && model->fallback_atoms[byte])
        *atom = model->fallback_atoms[byte];
    else if (vec_push(&model->atom_ids, token->id))
        *atom = model->atom_ids.len;
    else
        return CWBPE_NO_MEMORY;
    return CWBPE_OK;
}

cwbpe_status model_choose_atoms(cwbpe_model *model, const cwbpe_model_spec *spec) {
    TRY(add_char_atoms(model));
    bool complete = model->byte_level;
    for (uint32_t byte = 0; model->byte_level && byte < 256; byte++) {
        model->byte_atoms[byte] = charmap_get(&model->char_atoms, model->byte_chars[byte]);
        complete &= model->byte_atoms[byte] != 0;
    }
    model->has_every_byte = complete;
    if (complete) return CWBPE_OK;

    for (uint32_t byte = 0; model->byte_fallback && byte < 256; byte++) {
        uint8_t name[FALLBACK_LEN + TEXT_PADDING] = {
            '<', '0', 'x', (uint8_t)HEX[byte / 16], (uint8_t)HEX[byte % 16], '>'};
        TRY(add_stand_in(model, vocabulary_find(&model->vocab, name, FALLBACK_LEN),
                         &model->fallback_atoms[byte]));
    }
    return add_stand_in(model, vocabulary_by_id(&model->vocab, spec->unk_id), &model->unk_atom);
}

/* Byte fallback takes a character whole or not at all. Returns the number of atoms. */
static uint32_t fall_back(const cwbpe_model *model, const uint8_t *bytes, uint32_t width,
                          uint32_t *atoms, uint32_t *widths) {
    for (uint32_t i = 0; i < width; i++)
        if (!model->fallback_atoms[bytes[i]]) return 0;
    for (uint32_t i = 0; i < width; i++) {
        atoms[i] = model->fallback_atoms[bytes[i]] - 1;
        if (widths) widths[i] = 1;
    }
    return width;
}

uint32_t model_atoms(const cwbpe_model *model, const uint8_t *text, uint32_t from, uint32_t to,
                     uint32_t *unk_width, uint32_t *atoms, uint32_t *widths) {
    uint32_t count = 0;
    while (from < to) {
        uint32_t code, atom;
        if (model->byte_level) {
            code = model->byte_chars[text[from]];
            atom = model->byte_atoms[text[from++]];
        } else {
            code = utf8_next(text, &from);
            atom = charmap_get(&model->char_atoms, code);
        }
        if (atom && !*unk_width && !widths) {
            atoms[count++] = atom - 1;
            continue;
        }

        uint8_t bytes[4];
        uint32_t width = utf8_put(code, bytes), *next_width = widths ? widths + count : NULL;
        uint32_t fallbacks = atom ? 0 : fall_back(model, bytes, width, atoms + count, next_width);
        count += fallbacks;
        if (fallbacks) continue;
        if (atom || !model->fuse_unk) {
            count += model_end_atoms(model, *unk_width, atoms + count, next_width);
            *unk_width = 0;
        }
        if (atom) {
            if (widths) widths[count] = width;
            atoms[count++] = atom - 1;
        } else if (model->unk_atom) {
            *unk_width += width;
        }
    }
    return count;
}
