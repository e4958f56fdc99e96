/* Character offsets, computed on demand: ids are matched with the last layer's text from its end
 * backwards, and then traced through each stage to the original text. */
#include "session/extents.h"

/* Reads the atoms of the pieces backwards, a chunk at a time. */
typedef struct {
    const cwbpe_model *model;
    const layer *in;
    uint32_t pos; /* atoms before this are not yet read */
    word_vec atoms, widths, firsts, lasts;
    /* With affixes, a token's text does not tell how many atoms it has, so the engine runs again.
     */
    prefix_vec prefixes;
    uint32_t end, width; /* of the chunk, and the sum of the widths that are left */
} atom_reader;

/* Whether no unknown character can be waiting after the one at `pos`. */
static bool ends_unknowns(const cwbpe_model *model, const uint8_t *text, uint32_t pos) {
    if (!model->unk_atom) return true;
    return model->byte_level ? model->byte_atoms[text[pos]]
                             : charmap_get(&model->char_atoms, utf8_at(text, pos));
}

/* Hugging Face lays atoms end to end by their widths, so that a dropped character shifts all later
 * ones in its piece. Without drops, a chunk can start wherever no unknown is waiting. */
static uint32_t chunk_start(const atom_reader *r) {
    if (r->model->drops || r->model->has_affixes)
        return plane_previous(&r->in->cuts, 0, r->pos - 1);
    uint32_t from = plane_previous(&r->in->cuts, r->pos - min32(r->pos, TUNED(64, 4)), r->pos - 1);
    while (!layer_cut(r->in, from) &&
           (utf8_continues(r->in->text[from]) || !ends_unknowns(r->model, r->in->text, from)))
        from--;
    return from;
}

static bool read_chunk(atom_reader *r) {
    const cwbpe_model *model = r->model;
    const uint8_t *text = r->in->text;
    uint32_t from = chunk_start(r);
    size_t room = model_most_atoms(model, r->pos - from);
    if (!vec_reserve(&r->atoms, room) || !vec_reserve(&r->widths, room) ||
        !vec_reserve(&r->firsts, room) || !vec_reserve(&r->lasts, room) ||
        (model->has_affixes && !vec_reserve(&r->prefixes, room + 1)))
        return false;
    waiting_text waiting = {0};
    uint32_t count =
        model_atoms(model, text, from, r->pos, &waiting, r->atoms.data, r->widths.data);
    count += model_end_atoms(model, waiting, r->atoms.data + count, r->widths.data + count);
    r->atoms.len = count;
    r->end = r->pos;
    r->pos = from;
    r->width = 0;
    if (model->has_affixes) {
        r->prefixes.data[0] = (prefix){0};
        engine_extend(model->engine, r->prefixes.data, r->atoms.data, count);
    }

    /* Widths count the bytes of a token as the file has it, where a byte can take two. */
    for (uint32_t i = 0, halves = 0; i < count; i++) {
        r->firsts.data[i] = from;
        r->width += r->widths.data[i];
        for (uint32_t width = r->widths.data[i]; width > 0; width--) {
            r->lasts.data[i] = from;
            if (from == r->end) break;
            halves = !halves && model->byte_level && model->byte_chars[text[from]] >= 0x80;
            from += !halves;
        }
    }
    return true;
}

static void count_spaces(const cwbpe_tokenizer *tokenizer, const uint8_t *text, uint32_t from,
                         uint32_t to, extent *token) {
    const uint32_t byte_level_space = 0x120;
    for (bool at_start = true; tokenizer->trims.len && from < to;) {
        uint32_t code = utf8_next(text, &from);
        bool space = code == byte_level_space ||
                     charmap_get(&tokenizer->char_flags, code) & CWBPE_CHAR_SPACE;
        at_start &= space;
        token->leading += at_start;
        token->trailing = space ? token->trailing + 1 : 0;
    }
}

/* Whether the reader is at the end of a piece that `ignore_merges` took whole. Sets its start. */
static bool ends_whole_piece(const atom_reader *r, uint32_t *start) {
    if (r->pos < r->in->len && !layer_cut(r->in, r->pos)) return false;
    uint32_t floor = r->pos - min32(r->pos, r->model->longest_unmerged + 1);
    *start = plane_previous(&r->in->cuts, floor, r->pos - 1);
    return model_unmerged(r->model, r->in->text + *start, r->pos - *start) != NONE;
}

/* A token's text is that of its atoms, joined. */
static bool take_atoms(atom_reader *r, uint32_t len, extent *token) {
    token->last = r->lasts.data[r->atoms.len - 1];
    for (uint32_t taken = 0; taken < len;) {
        if (!r->atoms.len && !read_chunk(r)) return false;
        uint32_t atom = r->atoms.data[--r->atoms.len];
        token->first = r->firsts.data[r->atoms.len];
        taken += vocabulary_by_id(&r->model->vocab, r->model->atom_ids.data[atom])->len;
    }
    return true;
}

/* The same for a model with affixes, whose chunk is a whole piece. */
static void take_affixed_atoms(atom_reader *r, extent *token) {
    uint32_t start = engine_back(r->model->engine, r->prefixes.data, r->atoms.len), end = r->width;
    token->first = min32(r->firsts.data[start], r->end - 1);
    token->last = r->lasts.data[r->atoms.len - 1];
    while (r->atoms.len > start) r->width -= r->widths.data[--r->atoms.len];
    if (token->last < r->end) return;
    token->last = r->end - 1;
    token->stray_start = r->width;
    token->stray_end = end;
}

static bool place_token(const cwbpe_session *session, atom_reader *r, uint32_t id,
                        uint32_t *added_spans, extent *token) {
    const entry *listed = vocabulary_by_id(&r->model->vocab, id);
    bool placed = false;
    while (!r->atoms.len && !placed) {
        span_kind kind = layer_kind(r->in, r->pos - 1);
        uint32_t start;
        if (kind != SPAN_TEXT) {
            start = plane_previous(&r->in->cuts, 0, r->pos - 1);
        } else if (r->model->has_every_byte) {
            start = r->pos - utf8_count(listed->text, 0, listed->len);
        } else if (!ends_whole_piece(r, &start)) {
            if (!read_chunk(r)) return false;
            continue;
        }
        *token = (extent){.first = start, .last = r->pos - 1, .added = kind == SPAN_ADDED};
        r->pos = start;
        placed = kind != SPAN_DROPPED;
    }
    if (token->added) {
        token->strips_right = r->in->entries[--*added_spans] & CWBPE_ADDED_RSTRIP;
        return true;
    }
    token->text = listed->text;
    token->len = listed->len;
    count_spaces(session->tokenizer, listed->text, 0, listed->len, token);
    if (!placed && r->model->has_affixes) take_affixed_atoms(r, token);
    return placed || r->model->has_affixes || take_atoms(r, listed->len, token);
}

cwbpe_status extents_place(const cwbpe_session *session, extent *tokens, uint32_t count) {
    const stage *last = &session->last.base;
    const word_vec *all = &session->last.ids;
    const uint32_t *ids = all->data + (all->len - session->last.suffix_ids.len - count);
    atom_reader r = {.model = session->last.model, .in = last->in, .pos = last->in->len};
    enum { AHEAD = 8 };
    uint32_t added_spans = last->now.added_spans;
    bool ok = true;
    while (ok && count-- > 0) {
        if (count >= AHEAD)
            __builtin_prefetch(vocabulary_by_id(&r.model->vocab, ids[count - AHEAD]));
        ok = place_token(session, &r, ids[count], &added_spans, &tokens[count]);
    }
    vec_free(&r.atoms);
    vec_free(&r.widths);
    vec_free(&r.firsts);
    vec_free(&r.lasts);
    vec_free(&r.prefixes);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

/* In the stage that matched it, an added token is the text that it took. With `rstrip` that is all
 * the whitespace after it, even where another token was then matched inside that whitespace. */
static void measure_added(const cwbpe_session *session, const layer *in, extent *token) {
    if (!token->added || layer_kind(in, token->first) != SPAN_TEXT) return;
    uint32_t start = utf8_start(in->text, token->first), end = utf8_start(in->text, token->last);
    do end += utf8_width(in->text[end]);
    while (token->strips_right && end < in->len && !layer_cut(in, end) &&
           charmap_get(&session->tokenizer->char_flags, utf8_at(in->text, end)) & CWBPE_CHAR_SPACE);
    token->last = end - 1;
    token->text = in->text + start;
    token->len = end - start;
    token->added = false; /* earlier stages saw only text here */
    count_spaces(session->tokenizer, in->text, start, end, token);
}

/* `*hint` is where the last look-up ended; the next is seldom far away. */
static uint32_t source_of(const alignment_vec *trace, uint32_t *hint, uint32_t pos) {
    while (trace->data[*hint].start > pos) --*hint;
    while (*hint + 1 < trace->len && trace->data[*hint + 1].start <= pos) ++*hint;
    const alignment *found = &trace->data[*hint];
    return found->source + (found->copied ? pos - found->start : 0);
}

static cwbpe_status trace_back(const cwbpe_session *session, extent *tokens, uint32_t count) {
    alignment_vec trace = {0};
    cwbpe_status status = CWBPE_OK;
    for (uint32_t index = session->stage_count; index-- > 0 && status == CWBPE_OK;) {
        const stage *s = session->stages[index];
        if (is_passed_by(s)) continue;
        for (uint32_t i = 0; s->type->adds_tokens && i < count; i++)
            measure_added(session, s->in, &tokens[i]);
        if (!s->out.owns_text) continue;
        status = s->type->trace(s, tokens[0].first, &trace);
        for (uint32_t i = 0, hint = 0; i < count && status == CWBPE_OK; i++) {
            tokens[i].first = source_of(&trace, &hint, tokens[i].first);
            tokens[i].last = source_of(&trace, &hint, tokens[i].last);
        }
    }
    vec_free(&trace);
    return status;
}

/* Moves through the text from its end, for the most part backwards. */
typedef struct {
    uint32_t pos, chars; /* characters that start before `pos` */
    uint32_t ascii_from; /* from here to `pos`, each byte is a character */
} char_counter;

static uint32_t chars_before(char_counter *counter, const uint8_t *text, uint32_t pos) {
    if (counter->ascii_from <= pos && pos <= counter->pos)
        return counter->chars - (counter->pos - pos);
    if (pos < counter->pos)
        counter->chars -= utf8_count(text, pos, counter->pos);
    else
        counter->chars += utf8_count(text, counter->pos, pos);
    uint32_t from = counter->pos = pos, floor = pos - min32(pos, TUNED(128, 16));
    while (from - floor >= 8 && !(load64(text + from - 8) & UINT64_C(0x8080808080808080)))
        from -= 8;
    counter->ascii_from = from;
    return counter->chars;
}

/* Turns a stray token's bytes into characters as Hugging Face does, also past the text's end. */
static void place_stray(char_counter *counter, const layer *original, extent *token) {
    uint32_t start = token->stray_start, end = token->stray_end;
    if (start < original->len) {
        start = chars_before(counter, original->text, start + 1) - 1;
        end = end < original->len    ? chars_before(counter, original->text, end + 1) - 1
              : end == original->len ? chars_before(counter, original->text, end)
                                     : start + 2;
    }
    token->first = start;
    token->last = end - 1;
}

cwbpe_status extents_trace(const cwbpe_session *session, extent *tokens, uint32_t count) {
    if (count) TRY(trace_back(session, tokens, count));
    const layer *original = &session->in.out;
    char_counter counter = {original->len, session->in.chars, original->len}, for_strays = {0};
    for (uint32_t i = count; i-- > 0;) {
        tokens[i].last = chars_before(&counter, original->text, tokens[i].last + 1) - 1;
        tokens[i].first = chars_before(&counter, original->text, tokens[i].first + 1) - 1;
        if (tokens[i].stray_end) place_stray(&for_strays, original, &tokens[i]);
    }
    return CWBPE_OK;
}

void extent_span(const cwbpe_tokenizer *tokenizer, const extent *token, uint32_t kept_spaces,
                 uint32_t *span) {
    span[0] = token->first;
    span[1] = token->last + 1;
    for (uint32_t i = 0, keepers = 0; i < tokenizer->trims.len; i++) {
        bool keeps_space = tokenizer->trims.data[i] & CWBPE_TRIM_KEEPS_FIRST_SPACE &&
                           (keepers++ < kept_spaces || span[0] == 0) && token->leading == 1;
        if (!keeps_space) span[0] = min32(span[0] + token->leading, span[1]);
        if (span[1] >= token->trailing) span[1] = max32(span[1] - token->trailing, span[0]);
    }
}

/* For the first token of the text, which is no longer first once a prefix has been joined to it. */
static uint32_t count_kept_spaces(const cwbpe_session *session) {
    const word_vec *trims = &session->tokenizer->trims;
    uint32_t count = 0;
    for (uint32_t i = 0; i < trims->len; i++)
        count += trims->data[i] & CWBPE_TRIM_KEEPS_FIRST_SPACE &&
                 !(trims->data[i] & CWBPE_TRIM_AFTER_PREFIX && session->last.prefix_ids.len);
    return count;
}

cwbpe_status session_offsets(const cwbpe_session *session, uint32_t start, cwbpe_block *out) {
    const encoder *last = &session->last;
    uint32_t from = max32(start, (uint32_t)last->prefix_ids.len);
    uint32_t to = max32(from, last->ids.len - (uint32_t)last->suffix_ids.len), count = to - from;
    uint32_t (*spans)[2] = memory_zeroed(last->ids.len - start, sizeof *spans);
    extent *tokens = memory_zeroed(count, sizeof *tokens);
    cwbpe_status status = spans && tokens ? CWBPE_OK : CWBPE_NO_MEMORY;
    if (status == CWBPE_OK) status = extents_place(session, tokens, count);
    if (status == CWBPE_OK) status = extents_trace(session, tokens, count);
    for (uint32_t i = 0; status == CWBPE_OK && i < count; i++) {
        uint32_t kept_spaces = from + i == last->prefix_ids.len ? count_kept_spaces(session) : 0;
        extent_span(session->tokenizer, &tokens[i], kept_spaces, spans[from - start + i]);
    }
    free(tokens);
    if (status == CWBPE_OK)
        *out = (cwbpe_block){spans, (last->ids.len - start) * sizeof *spans};
    else
        free(spans);
    return status;
}
