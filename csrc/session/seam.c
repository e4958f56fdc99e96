/* The seam between a model and a session: the text that generated ids add, and the ids that stand
 * for what the session holds but cannot show yet.
 *
 * An id's bytes depend on its context in two ways. A pipeline may put an *opening*, such as `▁`,
 * before each segment; a token that spells it there adds no text for it. And an id that is read by
 * context is taken for its added token, until a later id shows that it began a character. */
#include "session/session.h"

typedef struct {
    const speller *speller;
    bool skips_special;
    byte_vec *bytes; /* the session's text from `base` on, and then what the ids add */
    uint32_t base;
    uint32_t place;   /* a cwbpe_place while `bytes` ends at the start of a segment, else NONE */
    bool space_joins; /* there, a space would become part of the added token before */
    bool after_word;  /* the model has read the end of `bytes` as a word with its suffix */
    cwbpe_seam seam;
} writer;

static void follow_added(writer *w, const added_spelling *added) {
    w->place = added->flags & CWBPE_SPELLED_NORMALIZED ? CWBPE_AFTER_NORMALIZED : CWBPE_AFTER_ADDED;
    w->space_joins = added->flags & CWBPE_SPELLED_JOINS_SPACE;
}

/* Finds out whether the session's text, less any pending bytes, ends at the start of a segment. */
static void find_place(writer *w, const cwbpe_session *session) {
    const stage *last = &session->last.base;
    w->place = session->in.out.len ? NONE : CWBPE_AT_START;
    w->after_word = speller_ends_words(w->speller) && !session->seam.inside_word && last->in->len &&
                    last->now.kind == SPAN_TEXT;
    if (!last->in->len || last->now.kind != SPAN_ADDED) return;
    uint32_t id = last->in->entries[last->now.added_spans - 1] >> CWBPE_ADDED_FLAG_BITS;
    const added_spelling *added = speller_added(w->speller, id);
    if (added) follow_added(w, added);
}

/* How many of a piece's first bytes are the pipeline's own. */
static uint32_t opening_in(const writer *w, const uint8_t *piece, uint32_t len) {
    const byte_vec *opening = &w->speller->openings[w->place];
    uint32_t taken = min32(w->seam.opening_taken, opening->len), rest = opening->len - taken;
    uint32_t shared = min32(rest, len);
    if (!shared || memcmp(piece, opening->data + taken, shared) != 0) return 0;
    cwbpe_opening_rule rule = w->speller->opening_rules[w->place];
    if (rule == CWBPE_OPENING_ALWAYS || w->space_joins) return shared;
    bool comes_back = len > shared && memcmp(piece + shared, piece, min32(shared, len - shared));
    return rule == CWBPE_OPENING_CONTESTED && comes_back ? shared : 0;
}

static bool put_ordinary(writer *w, const entry *token) {
    byte_vec *bytes = w->bytes;
    bool starts_word = w->place != CWBPE_AT_START && speller_starts_word(w->speller, token);
    if ((starts_word || w->after_word) && !bytes_append(bytes, " ", 1)) return false;
    w->after_word = false;
    if (speller_ends_words(w->speller)) {
        uint32_t form;
        speller_bare_text(w->speller, token, &form);
        w->seam.inside_word = !(form & WITH_SUFFIX);
    }
    uint32_t from = bytes->len;
    if (!speller_put_piece(w->speller, token, bytes)) return false;
    if (w->place != NONE) {
        uint32_t opening_len = opening_in(w, bytes->data + from, bytes->len - from);
        bytes->len -= opening_len;
        memmove(bytes->data + from, bytes->data + from + opening_len, bytes->len - from);
        w->seam.opening_taken = bytes->len == from ? w->seam.opening_taken + opening_len : 0;
        if (bytes->len > from) w->place = NONE;
    }
    speller_restore_spaces(w->speller, bytes, from);
    return true;
}

/* How much of a normalized token's text is the rest of the segment's opening, or NONE when memory
 * runs out. The opening is measured as text, with its spaces restored. */
static uint32_t lead_in_opening(writer *w) {
    if (w->place != CWBPE_AT_START && w->place != CWBPE_AFTER_ADDED) return 0;
    const byte_vec *opening = &w->speller->openings[w->place];
    uint32_t from = w->bytes->len, taken = min32(w->seam.opening_taken, opening->len);
    if (taken == opening->len) return 0;
    if (!bytes_append(w->bytes, opening->data + taken, opening->len - taken)) return NONE;
    speller_restore_spaces(w->speller, w->bytes, from);
    uint32_t rest = w->bytes->len - from;
    w->bytes->len = from;
    return min32(rest, w->speller->normalized_lead);
}

static bool put_added(writer *w, const added_spelling *added) {
    uint32_t skipped = added->flags & CWBPE_SPELLED_NORMALIZED ? lead_in_opening(w) : 0;
    if (skipped == NONE) return false;
    uint32_t from = added->from + skipped;
    w->seam.opening_taken = w->seam.inside_word = w->after_word = false;
    w->place = NONE;
    if (!(w->skips_special && added->flags & CWBPE_SPELLED_SPECIAL)) follow_added(w, added);
    return bytes_append(w->bytes, w->speller->added_texts.data + from, added->to - from);
}

static bool continues_character(const speller *spelling, const entry *token) {
    const cwbpe_model *model = spelling->model;
    uint32_t code = token->len ? utf8_at(speller_bare_text(spelling, token, NULL).data, 0) : NONE;
    return code < BYTE_CHAR_LIMIT && model->char_bytes[code] &&
           utf8_continues((uint8_t)(model->char_bytes[code] - 1));
}

/* Spells the doubtful ids again, as the start of a character. */
static bool take_back(writer *w) {
    w->bytes->len = w->seam.doubt_start - w->base;
    w->place = NONE;
    for (uint32_t i = 0; i < w->seam.doubt_count; i++)
        if (!put_ordinary(w, vocabulary_by_id(&w->speller->model->vocab, w->seam.doubtful[i])))
            return false;
    return true;
}

static bool put_by_context(writer *w, const entry *token, const added_spelling *added) {
    cwbpe_seam *seam = &w->seam;
    if (!continues_character(w->speller, token)) {
        seam->doubt_start = w->base + w->bytes->len;
        seam->doubtful[0] = token->id;
        seam->doubt_count = 1;
    } else if (utf8_unfinished(w->bytes->data, w->bytes->len)) {
        return put_ordinary(w, token);
    } else if (seam->doubt_count && seam->doubt_count < CWBPE_MAX_DOUBTFUL) {
        seam->doubtful[seam->doubt_count++] = token->id;
    } else {
        seam->doubt_count = 0;
    }
    return put_added(w, added);
}

static cwbpe_status put_id(writer *w, uint32_t id) {
    if (w->bytes->len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    const cwbpe_model *model = w->speller->model;
    const added_spelling *added = speller_added(w->speller, id);
    const entry *token = vocabulary_by_id(&model->vocab, id);
    if (!added && !token) return CWBPE_UNKNOWN_ID;
    if (added && added->reading == READ_BY_CONTEXT)
        return put_by_context(w, token, added) ? CWBPE_OK : CWBPE_NO_MEMORY;
    bool ok =
        added && added->reading == READ_AS_ADDED
            ? put_added(w, added)
            : (!w->seam.doubt_count || !continues_character(w->speller, token) || take_back(w)) &&
                  put_ordinary(w, token);
    w->seam.doubt_count = 0;
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

cwbpe_status seam_spell(const cwbpe_session *session, const uint32_t *ids, size_t len,
                        seam_edit *out) {
    const input *in = &session->in;
    writer w = {.speller = &session->tokenizer->speller,
                .skips_special = session->options & CWBPE_SPLIT_SPECIAL_TOKENS,
                .bytes = &out->bytes,
                .base = in->decoded,
                .place = NONE,
                .seam = session->seam};
    if (in->decoded == in->raw.len) find_place(&w, session);
    if (w.seam.doubt_count) w.base = min32(w.base, w.seam.doubt_start);
    if (!bytes_append(w.bytes, in->raw.data + w.base, in->raw.len - w.base)) return CWBPE_NO_MEMORY;
    for (size_t i = 0; i < len; i++) {
        cwbpe_status status = put_id(&w, ids[i]);
        if (status != CWBPE_OK && !(status == CWBPE_UNKNOWN_ID && in->replaces_errors))
            return status;
    }
    if (!w.seam.doubt_count)
        w.seam =
            (cwbpe_seam){.opening_taken = w.seam.opening_taken, .inside_word = w.seam.inside_word};
    out->base = w.base;
    out->seam = w.seam;
    return CWBPE_OK;
}

bool seam_fits(const cwbpe_session *session, const cwbpe_seam *seam) {
    if (seam->doubt_count > CWBPE_MAX_DOUBTFUL || seam->doubt_start > session->in.raw.len)
        return false;
    for (uint32_t i = 0; i < seam->doubt_count; i++)
        if (!vocabulary_by_id(&session->tokenizer->model->vocab, seam->doubtful[i])) return false;
    return true;
}

/* The atoms of a text that may stop inside a character, or NONE if some byte has none. With
 * affixes they would depend on the rest of the word. */
static uint32_t atoms_of_fragment(const cwbpe_model *model, const byte_vec *text, uint32_t *atoms) {
    if (model->has_affixes && text->len) return NONE;
    uint32_t whole = text->len - utf8_unfinished(text->data, text->len);
    uint32_t count = model_piece_atoms(model, text->data, whole, atoms);
    const uint32_t *byte_atoms = model->byte_level ? model->byte_atoms : model->fallback_atoms;
    for (uint32_t pos = whole; pos < text->len; pos++) {
        if (!byte_atoms[text->data[pos]]) return NONE;
        atoms[count++] = byte_atoms[text->data[pos]] - 1;
    }
    return count;
}

static cwbpe_status encode_fragment(const cwbpe_model *model, const byte_vec *text,
                                    cwbpe_block *out) {
    uint32_t *words = memory_zeroed(MAX_ATOMS((size_t)text->len), sizeof *words);
    prefix *prefixes = memory_zeroed(MAX_ATOMS((size_t)text->len) + 1, sizeof *prefixes);
    cwbpe_status status = CWBPE_NO_MEMORY;
    uint32_t atoms = words && prefixes ? atoms_of_fragment(model, text, words) : 0;
    if (atoms == NONE) {
        status = CWBPE_NO_TOKEN_FOR_BYTE;
    } else if (words && prefixes) {
        engine_extend(model->engine, prefixes, words, atoms);
        uint32_t count = engine_count(model->engine, prefixes, 0, atoms);
        for (uint32_t i = count; i > 0; atoms = engine_back(model->engine, prefixes, atoms))
            words[--i] = model->engine->tokens[prefixes[atoms].last].symbol;
        status = block_copy(out, words, count * sizeof *words);
    }
    free(words);
    free(prefixes);
    return status;
}

cwbpe_status seam_unshown_ids(const cwbpe_session *session, cwbpe_block *out) {
    const input *in = &session->in;
    uint32_t pending = in->raw.len - in->decoded;
    writer w = {.speller = &session->tokenizer->speller};
    find_place(&w, session);
    byte_vec text = {0}, opening = w.place == NONE ? text : w.speller->openings[w.place];
    if (!pending) opening.len = min32(opening.len, session->seam.opening_taken);
    bool ok = bytes_append(&text, opening.data, opening.len) &&
              bytes_append(&text, in->raw.data + in->decoded, pending);
    cwbpe_status status = ok ? encode_fragment(w.speller->model, &text, out) : CWBPE_NO_MEMORY;
    vec_free(&text);
    return status;
}
