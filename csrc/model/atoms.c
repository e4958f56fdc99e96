/* A model's atoms: its one-character tokens, and the tokens that stand in for other characters. */
#include "base/utf8.h"
#include "model/model.h"

static const char HEX[] = "0123456789ABCDEF";

uint32_t fallback_byte(const uint8_t *text, uint32_t len) {
    if (len < FALLBACK_LEN || memcmp(text, "<0x", 3) != 0 || text[5] != '>') return NONE;
    const char *high = memchr(HEX, text[3], 16), *low = memchr(HEX, text[4], 16);
    return high && low ? (uint32_t)((high - HEX) * 16 + (low - HEX)) : NONE;
}

bool model_strip_affixes(const cwbpe_model *model, uint32_t form, cwbpe_bytes *text) {
    size_t before = form & WITH_PREFIX ? model->prefix.len : 0;
    size_t after = form & WITH_SUFFIX ? model->suffix.len : 0;
    if (text->len <= before + after || (before && memcmp(text->data, model->prefix.text, before)) ||
        (after && memcmp(text->data + text->len - after, model->suffix.text, after)))
        return false;
    *text = (cwbpe_bytes){text->data + before, text->len - before - after};
    return true;
}

static uint32_t form_count(const cwbpe_model *model) {
    return model->has_affixes ? FORMS : 1;
}

/* The character that a token is in this form, if text can contain it, or NONE. */
static uint32_t sole_char(const cwbpe_model *model, const entry *token, uint32_t form) {
    cwbpe_bytes text = entry_text(token);
    if (!model_strip_affixes(model, form, &text) || text.len != utf8_width(text.data[0]))
        return NONE;
    uint32_t code = utf8_at(text.data, 0);
    return !model->byte_level || (code < BYTE_CHAR_LIMIT && model->char_bytes[code]) ? code : NONE;
}

/* Lists each form of a character that has a token, as its code, above its atom, above the form.
 * Atoms are in the order of their ids: frequent characters tend to come first and get short codes.
 */
static bool list_char_atoms(cwbpe_model *model, key_vec *chars) {
    for (uint32_t id = 0; id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        uint32_t listed = chars->len, atom = model->atom_ids.len + 1;
        for (uint32_t form = 0; token && form < form_count(model); form++) {
            uint64_t code = sole_char(model, token, form), value = FORMS * atom + form;
            if (code == NONE) continue;
            if (!vec_push(chars, code << 32 | value)) return false;
            if (code && code == model->space_as && !vec_push(chars, (uint64_t)' ' << 32 | value))
                return false;
        }
        if (chars->len > listed && !vec_push(&model->atom_ids, id)) return false;
    }
    return true;
}

static bool add_empty_forms(word_vec *form_atoms) {
    for (uint32_t form = 0; form < FORMS; form++)
        if (!vec_push(form_atoms, 0)) return false;
    return true;
}

static cwbpe_status add_char_atoms(cwbpe_model *model) {
    key_vec chars = {0};
    word_vec starts = {0}, values = {0}, *forms = &model->form_atoms;
    bool ok = list_char_atoms(model, &chars) && add_empty_forms(forms);
    sort_keys(chars.data, chars.len);
    for (uint32_t i = 0; ok && i < chars.len; i++) {
        uint32_t code = (uint32_t)(chars.data[i] >> 32), atom = (uint32_t)chars.data[i] / FORMS;
        if (!i || chars.data[i - 1] >> 32 != code)
            ok = vec_push(&starts, code) &&
                 vec_push(&values, model->has_affixes ? forms->len : atom) &&
                 vec_push(&starts, code + 1) && vec_push(&values, 0) &&
                 (!model->has_affixes || add_empty_forms(forms));
        if (ok && model->has_affixes)
            forms->data[forms->len - FORMS + chars.data[i] % FORMS] = atom;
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
    for (uint32_t form = 0; form < form_count(model); form++) {
        uint32_t code = sole_char(model, token, form);
        if (code == NONE) continue;
        *atom = model_char_atom(model, code, form);
        return CWBPE_OK;
    }
    uint32_t byte = fallback_byte(token->text, token->len);
    if (byte != NONE && token->len == FALLBACK_LEN && model->fallback_atoms[byte])
        *atom = model->fallback_atoms[byte];
    else if (vec_push(&model->atom_ids, token->id))
        *atom = model->atom_ids.len;
    else
        return CWBPE_NO_MEMORY;
    return CWBPE_OK;
}

cwbpe_status model_choose_atoms(cwbpe_model *model, const cwbpe_model_spec *spec) {
    TRY(add_char_atoms(model));
    bool complete = model->byte_level && !model->has_affixes;
    for (uint32_t byte = 0; model->byte_level && byte < 256; byte++) {
        model->byte_atoms[byte] = model_char_atom(model, model->byte_chars[byte], 0);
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

/* Where the next atoms go. */
typedef struct {
    uint32_t *atoms, *widths;
    uint32_t count;
} atom_writer;

ALWAYS_INLINE void put_atom(atom_writer *out, uint32_t atom, uint32_t width) {
    if (out->widths) out->widths[out->count] = width;
    out->atoms[out->count++] = atom - 1;
}

/* Byte fallback takes a character with its affixes, whole or not at all. */
ALWAYS_INLINE bool fall_back(const cwbpe_model *model, uint32_t code, uint32_t form,
                             atom_writer *out) {
    if (!model->byte_fallback) return false;
    uint8_t bytes[MAX_END_ATOMS];
    uint32_t len = form & WITH_PREFIX ? model->prefix.len : 0;
    memcpy(bytes, model->prefix.text, CWBPE_MAX_PREFIX_BYTES);
    len += utf8_put(code, bytes + len);
    memcpy(bytes + len, model->suffix.text, CWBPE_MAX_SUFFIX_BYTES);
    len += form & WITH_SUFFIX ? model->suffix.len : 0;
    for (uint32_t i = 0; i < len; i++)
        if (!model->fallback_atoms[bytes[i]]) return false;
    for (uint32_t i = 0; i < len; i++) put_atom(out, model->fallback_atoms[bytes[i]], 1);
    return true;
}

ALWAYS_INLINE void put_char(const cwbpe_model *model, uint32_t code, uint32_t form,
                            uint32_t *unk_width, atom_writer *out) {
    uint32_t atom = model_char_atom(model, code, form), width = utf8_put(code, (uint8_t[4]){0});
    if (!atom && fall_back(model, code, form, out)) return;
    if (*unk_width && (atom || !model->fuse_unk)) {
        put_atom(out, model->unk_atom, *unk_width);
        *unk_width = 0;
    }
    if (atom)
        put_atom(out, atom, width);
    else if (model->unk_atom)
        *unk_width += width;
}

uint32_t model_atoms(const cwbpe_model *model, const uint8_t *text, uint32_t from, uint32_t to,
                     waiting_text *waiting, uint32_t *atoms, uint32_t *widths) {
    atom_writer out = {atoms, widths, 0};
    while (model->has_affixes && from < to) {
        uint32_t code =
            model->byte_level ? model->byte_chars[text[from++]] : utf8_next(text, &from);
        uint32_t last = waiting->last_char;
        if (last) put_char(model, last / FORMS - 1, last % FORMS, &waiting->unk_width, &out);
        waiting->last_char = FORMS * (code + 1) + (last ? WITH_PREFIX : 0u);
    }
    while (from < to) {
        uint32_t code, atom;
        if (model->byte_level) {
            code = model->byte_chars[text[from]];
            atom = model->byte_atoms[text[from++]];
        } else {
            code = utf8_next(text, &from);
            atom = charmap_get(&model->char_atoms, code);
        }
        if (atom && !waiting->unk_width && !widths)
            atoms[out.count++] = atom - 1;
        else
            put_char(model, code, 0, &waiting->unk_width, &out);
    }
    return out.count;
}

uint32_t model_end_atoms(const cwbpe_model *model, waiting_text waiting, uint32_t *atoms,
                         uint32_t *widths) {
    atom_writer out = {atoms, widths, 0};
    uint32_t last = waiting.last_char;
    if (last)
        put_char(model, last / FORMS - 1, last % FORMS | WITH_SUFFIX, &waiting.unk_width, &out);
    if (waiting.unk_width) put_atom(&out, model->unk_atom, waiting.unk_width);
    return out.count;
}
