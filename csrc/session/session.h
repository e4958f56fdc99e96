#ifndef CWBPE_SESSION_H
#define CWBPE_SESSION_H

#include "base/gate.h"
#include "session/input.h"
#include "session/tokenizer.h"
#include "stages/encoder/encoder.h"

struct cwbpe_session {
    gate access;
    uint64_t edits;   /* how many have begun, trims included */
    stage **watchers; /* for `num_stable`, made on first use: see stable.c */

    /* Everything from here on is copied by a fork. */
    const cwbpe_tokenizer *tokenizer;
    bool stale; /* an edit failed midway: the input is as it was, but the stages must start over */
    uint32_t options;
    cwbpe_seam seam;
    input in;
    encoder last;
    uint32_t stage_count;
    stage *stages[]; /* they lie behind this array, in the same block */
};

/* `options` may hold ONE_SHOT. */
cwbpe_status session_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                         cwbpe_session **session);
/* Empties a one-shot session for its next text. */
void session_clear(cwbpe_session *session, uint32_t options);

/* Points each stage at the one before, wherever their arrays now are. */
void session_link_stages(cwbpe_session *session);
cwbpe_status session_start_over(cwbpe_session *session);
int64_t session_count_retained_bytes(cwbpe_session *session);

/* Room for the text stands for all of a session's memory. A trim leaves twice what is used, so the
 * text has to halve or double before its arrays move again, and small sessions are left alone. */
static inline bool session_is_oversized(const cwbpe_session *session) {
    const byte_vec *raw = &session->in.raw;
    return raw->cap > TUNED(2 << 20, 200) && raw->len < raw->cap / 4;
}

/* Takes the input of a one-shot session through its stages, from the start. */
cwbpe_status session_run_once(cwbpe_session *session);
/* The same for only the first `count` stages, and gives their output. */
cwbpe_status session_run_first_stages(cwbpe_session *session, uint32_t count, const layer **out);

/* Whether that run had no need of the stage, whose state then means nothing. */
static inline bool is_passed_by(const stage *s) {
    return !s->in;
}

ALWAYS_INLINE cwbpe_status session_update_stages(cwbpe_session *session) {
    if (session->options & ONE_SHOT) return session_run_once(session);
    for (uint32_t i = 0; i < session->stage_count; i++) TRY(stage_update(session->stages[i]));
    return session->tokenizer->model ? encoder_update(&session->last) : CWBPE_OK;
}

/* Ends a glance or an edit. */
static inline cwbpe_status session_leave(cwbpe_session *session, cwbpe_status status) {
    gate_leave(&session->access);
    return status;
}

/* Takes over from a glance that a fork cut short. */
cwbpe_status session_inherit(cwbpe_session *session);

ALWAYS_INLINE cwbpe_status session_enter(cwbpe_session *session, uint32_t holder) {
    gate_entry how = gate_enter(&session->access, holder);
    if (LIKELY(how == GATE_ENTERED)) return CWBPE_OK;
    return how == GATE_REFUSED ? CWBPE_BUSY : session_inherit(session);
}

/* A stale session has no readers, since each mends it before it shares it. */
ALWAYS_INLINE cwbpe_status session_mend(cwbpe_session *session) {
    cwbpe_status status = session->stale ? session_start_over(session) : CWBPE_OK;
    return status == CWBPE_OK ? status : session_leave(session, status);
}

ALWAYS_INLINE cwbpe_status session_edit(cwbpe_session *session) {
    TRY(session_enter(session, GATE_EDITING));
    if (gate_has_readers(&session->access)) return session_leave(session, CWBPE_BUSY);
    session->edits++;
    return session_mend(session);
}

/* Readers may be inside, so a glance may change only the watchers, which they do not use. */
ALWAYS_INLINE cwbpe_status session_glance(cwbpe_session *session) {
    TRY(session_enter(session, gate_mark()));
    return session_mend(session);
}

static inline cwbpe_status session_share(cwbpe_session *session) {
    TRY(session_glance(session));
    gate_share(&session->access);
    return CWBPE_OK;
}

static inline cwbpe_status session_unshare(cwbpe_session *session, cwbpe_status status) {
    gate_unshare(&session->access);
    return status;
}

/* What appending some ids comes to: the bytes from `base` on, and the seam after them. */
typedef struct {
    uint32_t base;
    byte_vec bytes;
    cwbpe_seam seam;
} seam_edit;

/* For all of these, the caller holds the session. */

/* The caller zeroes `out` before, and frees its bytes afterwards. */
cwbpe_status seam_spell(const cwbpe_session *session, const uint32_t *ids, size_t len,
                        seam_edit *out);
bool seam_fits(const cwbpe_session *session, const cwbpe_seam *seam);
cwbpe_status seam_unshown_ids(const cwbpe_session *session, cwbpe_block *out);
int64_t session_count_stable(cwbpe_session *session);
/* Must follow every edit that is not an append. */
void session_drop_watchers(cwbpe_session *session);
cwbpe_status session_offsets(const cwbpe_session *session, uint32_t start, cwbpe_block *out);

#endif
