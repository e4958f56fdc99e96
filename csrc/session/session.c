/* A session's life, its edits and its readers. Every edit is "keep this much, then add that". */
#include "session/session.h"

/* Points each stage at the one before, wherever their arrays now are. */
static void link_stages(cwbpe_session *session) {
    input_link(&session->in);
    const layer *before = &session->in.out;
    for (uint32_t i = 0; i < session->stage_count; i++) {
        stage *s = session->stages[i];
        s->in = before;
        stage_link(s);
        before = &s->out;
    }
    session->last.base.in = before;
}

static array_visit visit_arrays(cwbpe_session *session, array_action action) {
    array_visit visit = {.action = action};
    input_arrays(&session->in, &visit);
    for (uint32_t i = 0; i < session->stage_count; i++) stage_arrays(session->stages[i], &visit);
    stage_arrays(&session->last.base, &visit);
    return visit;
}

ALWAYS_INLINE cwbpe_status update_stages(cwbpe_session *session) {
    for (uint32_t i = 0; i < session->stage_count; i++) TRY(stage_update(session->stages[i]));
    return session->tokenizer->model ? encoder_update(&session->last) : CWBPE_OK;
}

static void reset_stages(cwbpe_session *session) {
    for (uint32_t i = 0; i < session->stage_count; i++) stage_reset(session->stages[i]);
    stage_reset(&session->last.base);
    link_stages(session);
}

static cwbpe_status start_over(cwbpe_session *session) {
    session_drop_watchers(session);
    reset_stages(session);
    session->in.out.changed = 0;
    TRY(update_stages(session));
    session->stale = false;
    return CWBPE_OK;
}

static cwbpe_status leave(cwbpe_session *session, cwbpe_status status) {
    guard_release(&session->busy);
    return status;
}

ALWAYS_INLINE cwbpe_status enter(cwbpe_session *session) {
    if (!guard_take(&session->busy)) return CWBPE_BUSY;
    cwbpe_status status = session->stale ? start_over(session) : CWBPE_OK;
    return status == CWBPE_OK ? status : leave(session, status);
}

/* Returns the size of a session's block. With `session`, also says where its stages lie in it. */
static size_t lay_out(const cwbpe_tokenizer *tokenizer, cwbpe_session *session) {
    size_t size = sizeof(cwbpe_session) + tokenizer->stages.len * sizeof(stage *);
    for (uint32_t i = 0; i < tokenizer->stages.len; i++) {
        if (session) session->stages[i] = (stage *)((char *)session + size);
        size += tokenizer->stages.data[i].type->size;
    }
    return size;
}

static void set_options(cwbpe_session *session, uint32_t options) {
    const cwbpe_tokenizer *tokenizer = session->tokenizer;
    const word_vec *before = &tokenizer->prefix_ids, *after = &tokenizer->suffix_ids;
    bool adds = options & CWBPE_ADD_SPECIAL_TOKENS;
    session->options = options;
    session->in.replaces_errors = options & CWBPE_REPLACE_ERRORS;
    for (uint32_t i = 0; i < session->stage_count; i++)
        session->stages[i]->options = (uint8_t)options;
    session->last.base.options = (uint8_t)options;
    session->last.prefix_ids = (cwbpe_words){before->data, adds ? before->len : 0};
    session->last.suffix_ids = (cwbpe_words){after->data, adds ? after->len : 0};
}

void session_clear(cwbpe_session *session, uint32_t options) {
    input_clear(&session->in);
    reset_stages(session);
    set_options(session, options);
    session->stale = false;
}

cwbpe_status session_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                         cwbpe_session **session) {
    cwbpe_session *made = memory_zeroed(1, lay_out(tokenizer, NULL));
    if (!made) return CWBPE_NO_MEMORY;
    made->tokenizer = tokenizer;
    made->stage_count = tokenizer->stages.len;
    lay_out(tokenizer, made);
    for (uint32_t i = 0; i < made->stage_count; i++) {
        made->stages[i]->type = tokenizer->stages.data[i].type;
        made->stages[i]->rules = tokenizer->stages.data[i].rules;
    }
    encoder_init(&made->last, tokenizer->model);
    set_options(made, options);
    bool ok = bytes_append(&made->in.raw, NULL, 0) && vec_reserve(&made->last.ids, 1) &&
              start_over(made) == CWBPE_OK;
    if (ok)
        *session = made;
    else
        cwbpe_session_free(made);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

cwbpe_status cwbpe_session_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                               cwbpe_session **session) {
    return session_new(tokenizer, options & (ONE_SHOT - 1), session);
}

cwbpe_status cwbpe_session_fork(cwbpe_session *session, cwbpe_session **copy) {
    TRY(enter(session));
    size_t size = lay_out(session->tokenizer, NULL), skip = offsetof(cwbpe_session, tokenizer);
    cwbpe_session *made = memory_zeroed(1, size);
    if (!made) return leave(session, CWBPE_NO_MEMORY);
    memcpy((char *)made + skip, (char *)session + skip, size - skip);
    lay_out(made->tokenizer, made);
    if (visit_arrays(made, DETACH_ARRAYS).failed) {
        cwbpe_session_free(made);
        return leave(session, CWBPE_NO_MEMORY);
    }
    link_stages(made);
    *copy = made;
    return leave(session, CWBPE_OK);
}

void cwbpe_session_free(cwbpe_session *session) {
    if (!session) return;
    session_drop_watchers(session);
    visit_arrays(session, FREE_ARRAYS);
    free(session);
}

/* Puts back the bytes from `at` on, into room that they had before. */
static void undo(cwbpe_session *session, uint32_t at, const uint8_t *removed, uint32_t old_len,
                 bool was_repaired) {
    input *in = &session->in;
    input_truncate(in, at);
    if (!was_repaired) in->repaired.len = 0;
    if (removed) memcpy(in->raw.data + at, removed, old_len - at);
    in->raw.len = old_len;
    input_decode(in);
    link_stages(session);
}

/* Runs the stages on an input that has just changed. */
ALWAYS_INLINE cwbpe_status follow_input(cwbpe_session *session, cwbpe_status status, bool changed) {
    if (status == CWBPE_OK) session->stale = (status = update_stages(session)) != CWBPE_OK;
    if (status == CWBPE_OK && changed) session->seam = (cwbpe_seam){0};
    return status;
}

/* Keeps `at` bytes and adds `data`, which is copied before it is read: its owner may change it. */
ALWAYS_INLINE cwbpe_status edit(cwbpe_session *session, uint32_t at, const char *data, size_t len) {
    input *in = &session->in;
    uint32_t old_len = in->raw.len;
    bool was_repaired = in->repaired.len;
    if (len > CWBPE_MAX_TEXT_BYTES - at) return CWBPE_TEXT_TOO_LONG;
    uint8_t *removed = NULL;
    if (len && at < old_len && !(removed = memory_copy(in->raw.data + at, old_len - at, 1)))
        return CWBPE_NO_MEMORY;

    in->out.changed = in->out.len;
    if (at < old_len) {
        session_drop_watchers(session);
        input_truncate(in, at);
    }
    cwbpe_status status = bytes_append(&in->raw, data, len) ? input_decode(in) : CWBPE_NO_MEMORY;
    status = follow_input(session, status, len || at < old_len);
    if (status != CWBPE_OK) undo(session, at, removed, old_len, was_repaired);
    if (removed) free(removed);
    return status;
}

ALWAYS_INLINE int64_t finish_edit(cwbpe_session *session, cwbpe_status status) {
    int64_t keep = session->last.keep;
    return leave(session, status) == CWBPE_OK ? keep : status;
}

int64_t cwbpe_session_append(cwbpe_session *session, const char *data, size_t len) {
    TRY(enter(session));
    return finish_edit(session, edit(session, session->in.raw.len, data, len));
}

cwbpe_status cwbpe_session_begin(cwbpe_session *session) {
    TRY(enter(session));
    session->staged = session->staged_chars = 0;
    return CWBPE_OK;
}

cwbpe_status cwbpe_session_put(cwbpe_session *session, const uint32_t *codes, size_t count,
                               size_t expected) {
    byte_vec *raw = &session->in.raw;
    size_t held = (size_t)raw->len + session->staged;
    if (count > expected || expected > CWBPE_MAX_TEXT_BYTES - held) return CWBPE_TEXT_TOO_LONG;
    /* Near the end of the array, the text goes through `spelled`: asking for no more room than is
     * needed keeps a session as small as after any other append. */
    uint8_t spelled[4 * 256];
    for (size_t done = 0, part; done < count; done += part) {
        bool fits = held + 4 * (count - done) + TEXT_PADDING <= raw->cap;
        part = fits || count - done < sizeof spelled / 4 ? count - done : sizeof spelled / 4;
        int64_t len = utf8_write(codes + done, part, fits ? raw->data + held : spelled,
                                 session->tokenizer->vectors);
        if (len < 0) return (cwbpe_status)len;
        size_t least = held + (size_t)len + (expected - done - part);
        if (least > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
        if (!fits && !vec_reserve(raw, least + TEXT_PADDING)) return CWBPE_NO_MEMORY;
        if (!fits) memcpy(raw->data + held, spelled, (size_t)len);
        held += (size_t)len;
    }
    session->staged = (uint32_t)held - raw->len;
    session->staged_chars += (uint32_t)count;
    return CWBPE_OK;
}

int64_t cwbpe_session_commit(cwbpe_session *session) {
    input *in = &session->in;
    uint32_t old_len = in->raw.len;
    bool was_repaired = in->repaired.len;
    in->out.changed = in->out.len;
    cwbpe_status status = input_take_valid(in, session->staged, session->staged_chars);
    status = follow_input(session, status, session->staged);
    if (status != CWBPE_OK) undo(session, old_len, NULL, old_len, was_repaired);
    return finish_edit(session, status);
}

void cwbpe_session_cancel(cwbpe_session *session) {
    link_stages(session); /* the input's bytes may have moved */
    leave(session, CWBPE_OK);
}

/* Makes `data` the text from `base` on, and edits only what differs. */
ALWAYS_INLINE cwbpe_status replace_from(cwbpe_session *session, uint32_t base, const char *data,
                                        size_t len) {
    const byte_vec *raw = &session->in.raw;
    size_t held = raw->len - base;
    size_t same = common_prefix(raw->data + base, (const uint8_t *)data, len < held ? len : held);
    return edit(session, base + (uint32_t)same, len ? data + same : data, len - same);
}

/* `update` and `truncate` say what the whole text is, so they close the seam even if it stays. */
static int64_t finish_rewrite(cwbpe_session *session, cwbpe_status status) {
    if (status == CWBPE_OK) session->seam = (cwbpe_seam){0};
    return finish_edit(session, status);
}

int64_t cwbpe_session_update(cwbpe_session *session, const char *data, size_t len) {
    TRY(enter(session));
    return finish_rewrite(session, replace_from(session, 0, data, len));
}

int64_t cwbpe_session_truncate(cwbpe_session *session, size_t len) {
    TRY(enter(session));
    if (len > session->in.raw.len) return leave(session, CWBPE_OUT_OF_RANGE);
    return finish_rewrite(session, edit(session, (uint32_t)len, NULL, 0));
}

int64_t cwbpe_session_append_ids(cwbpe_session *session, const uint32_t *ids, size_t len) {
    TRY(enter(session));
    seam_edit spelled = {0};
    cwbpe_status status = seam_spell(session, ids, len, &spelled);
    if (status == CWBPE_OK)
        status = replace_from(session, spelled.base, (char *)spelled.bytes.data, spelled.bytes.len);
    if (status == CWBPE_OK) session->seam = spelled.seam;
    vec_free(&spelled.bytes);
    return finish_edit(session, status);
}

cwbpe_status cwbpe_session_get_seam(cwbpe_session *session, cwbpe_seam *seam) {
    TRY(enter(session));
    *seam = session->seam;
    return leave(session, CWBPE_OK);
}

cwbpe_status cwbpe_session_set_seam(cwbpe_session *session, const cwbpe_seam *seam) {
    TRY(enter(session));
    if (!seam_fits(session, seam)) return leave(session, CWBPE_OUT_OF_RANGE);
    session->seam = *seam;
    return leave(session, CWBPE_OK);
}

cwbpe_status cwbpe_session_unshown_ids(cwbpe_session *session, cwbpe_block *out) {
    TRY(enter(session));
    return leave(session, seam_unshown_ids(session, out));
}

static int64_t count_retained_bytes(cwbpe_session *session) {
    return (int64_t)(lay_out(session->tokenizer, NULL) +
                     visit_arrays(session, MEASURE_ARRAYS).bytes);
}

int64_t cwbpe_session_count(cwbpe_session *session, cwbpe_quantity quantity) {
    TRY(enter(session));
    int64_t count = quantity == CWBPE_NUM_IDS      ? session->last.ids.len
                    : quantity == CWBPE_NUM_BYTES  ? session->in.raw.len
                    : quantity == CWBPE_NUM_STABLE ? session_count_stable(session)
                                                   : count_retained_bytes(session);
    leave(session, CWBPE_OK);
    return count;
}

int64_t cwbpe_session_compare(cwbpe_session *session, const char *data, size_t len, size_t known,
                              bool *is_lower) {
    TRY(enter(session));
    const byte_vec *raw = &session->in.raw;
    const uint8_t *other = (const uint8_t *)data;
    size_t both = len < raw->len ? len : raw->len, same = known < both ? known : both;
    if (same < both) same += common_prefix(raw->data + same, other + same, both - same);
    *is_lower = same < both ? raw->data[same] < other[same] : raw->len < len;
    leave(session, CWBPE_OK);
    return (int64_t)same;
}

cwbpe_status cwbpe_session_text(cwbpe_session *session, cwbpe_text which, cwbpe_block *out) {
    TRY(enter(session));
    const input *in = &session->in;
    if (which == CWBPE_DECODED) return leave(session, block_copy(out, in->out.text, in->out.len));
    uint32_t from = which == CWBPE_PENDING ? in->decoded : 0;
    return leave(session, block_copy(out, in->raw.data + from, in->raw.len - from));
}

static uint32_t clamp_index(int64_t index, uint32_t len) {
    if (index < 0) index += len;
    return index < 0 ? 0 : index > len ? len : (uint32_t)index;
}

cwbpe_status cwbpe_session_ids(cwbpe_session *session, int64_t start, int64_t stop,
                               cwbpe_block *out) {
    TRY(enter(session));
    const word_vec *ids = &session->last.ids;
    uint32_t from = clamp_index(start, ids->len), to = max32(from, clamp_index(stop, ids->len));
    return leave(session,
                 block_copy(out, ids->data + from, (size_t)(to - from) * sizeof *ids->data));
}

int64_t cwbpe_session_copy_ids(cwbpe_session *session, int64_t start, int64_t stop, uint32_t *ids,
                               size_t room) {
    TRY(enter(session));
    const word_vec *all = &session->last.ids;
    uint32_t from = clamp_index(start, all->len), to = max32(from, clamp_index(stop, all->len));
    if (to - from > room) return leave(session, CWBPE_OUT_OF_RANGE);
    for (uint32_t i = from; i < to; i++) *ids++ = all->data[i];
    leave(session, CWBPE_OK);
    return to - from;
}

cwbpe_status cwbpe_session_offsets(cwbpe_session *session, int64_t start, cwbpe_block *out) {
    TRY(enter(session));
    return leave(session, session_offsets(session, clamp_index(start, session->last.ids.len), out));
}

cwbpe_status cwbpe_tokenizer_rewrite(const cwbpe_tokenizer *tokenizer, const cwbpe_strings *texts,
                                     cwbpe_block *out) {
    cwbpe_session *session;
    TRY(cwbpe_session_new(tokenizer, 0, &session));
    const layer *result = session->last.base.in;
    const char *text = (const char *)texts->joined.data;
    byte_vec all = {0};
    cwbpe_status status = CWBPE_OK;
    for (size_t i = 0; i < texts->lengths.len && status == CWBPE_OK; i++) {
        status = edit(session, 0, text, texts->lengths.data[i]);
        text += texts->lengths.data[i];
        if (status != CWBPE_OK) break;
        if (all.len + result->len > CWBPE_MAX_VOCABULARY_BYTES)
            status = CWBPE_VOCABULARY_TOO_LARGE;
        else if (!bytes_append(&all, result->text, result->len) || !bytes_append(&all, "\xFF", 1))
            status = CWBPE_NO_MEMORY;
    }
    cwbpe_session_free(session);
    if (status == CWBPE_OK) status = vec_to_block(&all, out);
    vec_free(&all);
    return status;
}
