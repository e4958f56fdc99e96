/* Sessions that take one text and are then used again. They keep no checkpoints and nothing open,
 * and their arrays are there from the text before. */
#include "session/session.h"

/* A session that has grown beyond this many bytes of text is not kept. */
enum { KEPT_BYTES = TUNED(1 << 16, 200) };
enum { ASKED_BYTES = TUNED(1 << 16, 40) };

cwbpe_status cwbpe_one_shot_borrow(const cwbpe_tokenizer *tokenizer, uint32_t options,
                                   cwbpe_session **session) {
    options = (options & (CWBPE_ADD_SPECIAL_TOKENS | CWBPE_SPLIT_SPECIAL_TOKENS)) | ONE_SHOT;
    for (spare_slot *slot = tokenizer->spares; slot < tokenizer->spares + SPARES; slot++) {
        if (!atomic_load_explicit(&slot->session, memory_order_relaxed)) continue;
        if (!(*session = atomic_exchange(&slot->session, NULL))) continue;
        session_clear(*session, options);
        return CWBPE_OK;
    }
    return session_new(tokenizer, options, session);
}

/* On a short text, or on many joined, a stage with nothing to do costs more to run than to ask. */
cwbpe_status session_run_first_stages(cwbpe_session *session, uint32_t count, const layer **out) {
    const layer *text = &session->in.out;
    for (uint32_t i = 0; i < count; i++) {
        stage *s = session->stages[i];
        s->in = NULL;
        if (text->len <= ASKED_BYTES && s->type->leaves_alone && !text->marks &&
            s->type->leaves_alone(s->rules, text))
            continue;
        stage_reset(s);
        s->in = text;
        stage_link(s);
        TRY(stage_update(s));
        text = &s->out;
    }
    *out = text;
    return CWBPE_OK;
}

cwbpe_status session_run_once(cwbpe_session *session) {
    const layer *text;
    TRY(session_run_first_stages(session, session->stage_count, &text));
    stage_reset(&session->last.base);
    session->last.base.in = text;
    return encoder_update(&session->last);
}

cwbpe_status cwbpe_one_shot_ids(const cwbpe_session *session, cwbpe_words *ids) {
    *ids = (cwbpe_words){session->last.ids.data, session->last.ids.len};
    return session->in.decoded == session->in.raw.len ? CWBPE_OK : CWBPE_INVALID_UTF8;
}

void cwbpe_one_shot_return(cwbpe_session *session) {
    spare_slot *slots = session->tokenizer->spares;
    session->last.first_cache = 0; /* Its next text may come from any thread. */
    for (spare_slot *slot = slots; session->in.raw.cap <= KEPT_BYTES && slot < slots + SPARES;
         slot++) {
        cwbpe_session *none = NULL;
        if (atomic_compare_exchange_strong(&slot->session, &none, session)) return;
    }
    cwbpe_session_free(session);
}
