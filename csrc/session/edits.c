/* Every edit is "keep this much, then add that". One that fails puts the bytes back. */
#include "session/session.h"

#include "base/source.h"

ALWAYS_INLINE void open_receipt(const cwbpe_session *session, uint32_t kept_bytes,
                                cwbpe_receipt *receipt) {
    *receipt = (cwbpe_receipt){.edit_number = session->edits,
                               .kept_bytes = kept_bytes,
                               .old_len = session->in.raw.len,
                               .old_seam = session->seam,
                               .was_repaired = session->in.repaired.len};
}

/* The bytes go back into room that they had before. */
static void put_back(cwbpe_session *session, const cwbpe_receipt *receipt) {
    input *in = &session->in;
    const cwbpe_block *removed = &receipt->removed;
    input_truncate(in, receipt->kept_bytes);
    if (!receipt->was_repaired) in->repaired.len = 0;
    if (removed->data) memcpy(in->raw.data + receipt->kept_bytes, removed->data, removed->size);
    in->raw.len = receipt->old_len;
    input_decode(in);
    session_link_stages(session);
}

/* Runs the stages on an input that has just changed. */
ALWAYS_INLINE cwbpe_status follow_input(cwbpe_session *session, cwbpe_status status, bool changed) {
    if (status == CWBPE_OK) session->stale = (status = session_update_stages(session)) != CWBPE_OK;
    if (status == CWBPE_OK && changed) session->seam = (cwbpe_seam){0};
    return status;
}

/* Ends an edit of the input, and hands its receipt to a caller who `wants` it. */
ALWAYS_INLINE cwbpe_status close_receipt(cwbpe_session *session, cwbpe_status status,
                                         cwbpe_receipt *receipt, cwbpe_receipt *wants) {
    if (status != CWBPE_OK) put_back(session, receipt);
    if (status == CWBPE_OK && wants) {
        *wants = *receipt;
        wants->oversized = session_is_oversized(session);
    } else if (receipt->removed.data) {
        free(receipt->removed.data);
    }
    return status;
}

/* Keeps `at` bytes and adds `data`, which is copied before it is read: its owner may change it. */
ALWAYS_INLINE cwbpe_status edit(cwbpe_session *session, uint32_t at, const char *data, size_t len,
                                cwbpe_receipt *wants) {
    input *in = &session->in;
    uint32_t old_len = in->raw.len;
    if (len > CWBPE_MAX_TEXT_BYTES - at) return CWBPE_TEXT_TOO_LONG;
    cwbpe_receipt receipt;
    open_receipt(session, at, &receipt);
    if (len && at < old_len) TRY(block_copy(&receipt.removed, in->raw.data + at, old_len - at));

    in->out.changed = in->out.len;
    if (at < old_len) {
        session_drop_watchers(session);
        input_truncate(in, at);
    }
    cwbpe_status status = bytes_append(&in->raw, data, len) ? input_decode(in) : CWBPE_NO_MEMORY;
    status = follow_input(session, status, len || at < old_len);
    return close_receipt(session, status, &receipt, wants);
}

ALWAYS_INLINE int64_t finish_edit(cwbpe_session *session, cwbpe_status status) {
    int64_t keep = session->last.keep;
    return session_leave(session, status) == CWBPE_OK ? keep : status;
}

int64_t cwbpe_session_append(cwbpe_session *session, const char *data, size_t len,
                             cwbpe_receipt *receipt) {
    TRY(session_edit(session));
    return finish_edit(session, edit(session, session->in.raw.len, data, len, receipt));
}

/* Writes the text as UTF-8 after the input's bytes, and returns its length there or a status. */
static int64_t put_source(cwbpe_session *session, const cwbpe_source *text) {
    byte_vec *raw = &session->in.raw;
    size_t room = raw->cap - raw->len, most = 4 * (size_t)text->len + TEXT_PADDING;
    if (most > room || most > CWBPE_MAX_TEXT_BYTES - raw->len) {
        size_t len = source_length(text, session->tokenizer->vectors);
        if (len > CWBPE_MAX_TEXT_BYTES - raw->len) return CWBPE_TEXT_TOO_LONG;
        /* Room to spare saves a one-shot session from measuring its next short text. */
        size_t spare =
            session->options & ONE_SHOT && most < TUNED(24000, 100) ? most : TEXT_PADDING;
        if (!vec_reserve(raw, raw->len + len + spare)) return CWBPE_NO_MEMORY;
        if (len > room) memory_expect_writes(raw->data + raw->len, len);
    }
    return source_write(text, raw->data + raw->len, session->tokenizer->vectors);
}

int64_t cwbpe_session_append_source(cwbpe_session *session, const cwbpe_source *text,
                                    cwbpe_receipt *receipt) {
    if (text->unit == CWBPE_UNIT_UTF8)
        return cwbpe_session_append(session, text->data, text->len, receipt);
    input *in = &session->in;
    if (session->options & ONE_SHOT) { /* Nobody else has it, and nothing is undone. */
        int64_t len = put_source(session, text);
        TRY(len < 0 ? (cwbpe_status)len : input_take_valid(in, (uint32_t)len, text->len));
        return session_run_once(session);
    }
    TRY(session_edit(session));
    int64_t len = put_source(session, text);
    if (len < 0) {
        session_link_stages(session); /* the input's bytes may have moved */
        return session_leave(session, (cwbpe_status)len);
    }
    cwbpe_receipt draft;
    open_receipt(session, in->raw.len, &draft);
    in->out.changed = in->out.len;
    cwbpe_status status =
        follow_input(session, input_take_valid(in, (uint32_t)len, text->len), len);
    return finish_edit(session, close_receipt(session, status, &draft, receipt));
}

/* Makes `data` the text from `base` on, and edits only what differs. */
ALWAYS_INLINE cwbpe_status replace_from(cwbpe_session *session, uint32_t base, const char *data,
                                        size_t len, cwbpe_receipt *receipt) {
    const byte_vec *raw = &session->in.raw;
    size_t held = raw->len - base;
    size_t same = common_prefix(raw->data + base, (const uint8_t *)data, len < held ? len : held);
    return edit(session, base + (uint32_t)same, len ? data + same : data, len - same, receipt);
}

/* `update` and `truncate` say what the whole text is, so they close the seam even if it stays. */
static int64_t finish_rewrite(cwbpe_session *session, cwbpe_status status) {
    if (status == CWBPE_OK) session->seam = (cwbpe_seam){0};
    return finish_edit(session, status);
}

int64_t cwbpe_session_update(cwbpe_session *session, const char *data, size_t len,
                             cwbpe_receipt *receipt) {
    TRY(session_edit(session));
    return finish_rewrite(session, replace_from(session, 0, data, len, receipt));
}

int64_t cwbpe_session_truncate(cwbpe_session *session, size_t len, cwbpe_receipt *receipt) {
    TRY(session_edit(session));
    if (len > session->in.raw.len) return session_leave(session, CWBPE_BAD_LENGTH);
    return finish_rewrite(session, edit(session, (uint32_t)len, NULL, 0, receipt));
}

int64_t cwbpe_session_append_ids(cwbpe_session *session, const uint32_t *ids, size_t len,
                                 cwbpe_receipt *receipt) {
    TRY(session_edit(session));
    seam_edit spelled = {0};
    cwbpe_status status = seam_spell(session, ids, len, &spelled);
    if (status == CWBPE_OK)
        status = replace_from(session, spelled.base, (char *)spelled.bytes.data, spelled.bytes.len,
                              receipt);
    if (status == CWBPE_OK) session->seam = spelled.seam;
    vec_free(&spelled.bytes);
    return finish_edit(session, status);
}

cwbpe_status cwbpe_session_undo(cwbpe_session *session, const cwbpe_receipt *receipt) {
    TRY(session_enter(session, GATE_EDITING));
    if (session->edits != receipt->edit_number) return session_leave(session, CWBPE_EDITED_SINCE);
    gate_wait_for_readers(&session->access);
    session->edits++;
    session_drop_watchers(session);
    put_back(session, receipt);
    session->seam = receipt->old_seam;
    session->stale = session_update_stages(session) != CWBPE_OK;
    return session_leave(session, CWBPE_OK);
}

cwbpe_status cwbpe_session_set_seam(cwbpe_session *session, const cwbpe_seam *seam) {
    TRY(session_edit(session));
    if (!seam_fits(session, seam)) return session_leave(session, CWBPE_BAD_SEAM);
    session->seam = *seam;
    return session_leave(session, CWBPE_OK);
}

static bool append_kept_text(byte_vec *bytes, const layer *spans) {
    for (uint32_t start = 0, end; start < spans->len; start = end) {
        end = plane_next(&spans->cuts, start + 1, spans->len);
        bool is_kept = layer_kind(spans, start) != SPAN_DROPPED;
        if (is_kept && !bytes_append(bytes, spans->text + start, end - start)) return false;
    }
    return true;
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
        status = edit(session, 0, text, texts->lengths.data[i], NULL);
        text += texts->lengths.data[i];
        if (status != CWBPE_OK) break;
        if (all.len + result->len > CWBPE_MAX_VOCABULARY_BYTES)
            status = CWBPE_VOCABULARY_TOO_LARGE;
        else if (!append_kept_text(&all, result) || !bytes_append(&all, "\xFF", 1))
            status = CWBPE_NO_MEMORY;
    }
    cwbpe_session_free(session);
    if (status == CWBPE_OK) status = vec_to_block(&all, out);
    vec_free(&all);
    return status;
}
