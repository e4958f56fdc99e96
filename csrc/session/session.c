/* A session's life: its block, its stages, its copies and its end. */
#include "session/session.h"

void session_link_stages(cwbpe_session *session) {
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

static void reset_stages(cwbpe_session *session) {
    for (uint32_t i = 0; i < session->stage_count; i++) stage_reset(session->stages[i]);
    stage_reset(&session->last.base);
    session_link_stages(session);
}

cwbpe_status session_start_over(cwbpe_session *session) {
    session_drop_watchers(session);
    reset_stages(session);
    session->in.out.changed = 0;
    TRY(session_update_stages(session));
    session->stale = false;
    return CWBPE_OK;
}

cwbpe_status session_inherit(cwbpe_session *session) {
    /* The glance may have left the watchers in any state, so they cannot even be freed. */
    session->watchers = NULL;
    if (!session->stale) return CWBPE_OK;
    /* It was mending the stages, which is as bad as half an edit: the gate stays shut. */
    gate_shut(&session->access);
    return CWBPE_BUSY;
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
    if (options != session->options) set_options(session, options);
    session->stale = false;
}

cwbpe_status session_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                         cwbpe_session **session) {
    cwbpe_session *made = gates_init() ? memory_zeroed(1, lay_out(tokenizer, NULL)) : NULL;
    if (!made) return CWBPE_NO_MEMORY;
    made->tokenizer = tokenizer;
    made->stage_count = tokenizer->stages.len;
    lay_out(tokenizer, made);
    for (uint32_t i = 0; i < made->stage_count; i++) {
        made->stages[i]->type = tokenizer->stages.data[i].type;
        made->stages[i]->rules = tokenizer->stages.data[i].rules;
    }
    encoder_init(&made->last, tokenizer->model, tokenizer->vectors);
    set_options(made, options);
    bool ok = bytes_append(&made->in.raw, NULL, 0) && vec_reserve(&made->last.ids, 1) &&
              session_start_over(made) == CWBPE_OK;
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
    TRY(session_share(session));
    size_t size = lay_out(session->tokenizer, NULL), skip = offsetof(cwbpe_session, tokenizer);
    cwbpe_session *made = memory_zeroed(1, size);
    if (!made) return session_unshare(session, CWBPE_NO_MEMORY);
    memcpy((char *)made + skip, (char *)session + skip, size - skip);
    lay_out(made->tokenizer, made);
    if (visit_arrays(made, DETACH_ARRAYS).failed) {
        cwbpe_session_free(made);
        return session_unshare(session, CWBPE_NO_MEMORY);
    }
    session_link_stages(made);
    *copy = made;
    return session_unshare(session, CWBPE_OK);
}

void cwbpe_session_free(cwbpe_session *session) {
    if (!session) return;
    session_drop_watchers(session);
    visit_arrays(session, FREE_ARRAYS);
    free(session);
}

void cwbpe_session_trim(cwbpe_session *session) {
    /* An editor would turn readers away, and there is seldom a need for that. */
    if (session_enter(session, gate_mark()) != CWBPE_OK) return;
    if (session_is_oversized(session)) {
        gate_shut(&session->access);
        gate_wait_for_readers(&session->access);
        session->edits++;
        session_drop_watchers(session);
        if (session->stale) reset_stages(session);
        visit_arrays(session, TRIM_ARRAYS);
        session_link_stages(session);
    }
    session_leave(session, CWBPE_OK);
}

int64_t session_count_retained_bytes(cwbpe_session *session) {
    return (int64_t)(lay_out(session->tokenizer, NULL) +
                     visit_arrays(session, MEASURE_ARRAYS).bytes);
}
