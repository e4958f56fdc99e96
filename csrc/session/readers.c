/* What can be asked of a session. The longer answers are in offsets.c, seam.c and stable.c. */
#include "session/session.h"

cwbpe_status cwbpe_session_get_seam(cwbpe_session *session, cwbpe_seam *seam) {
    TRY(session_glance(session));
    *seam = session->seam;
    return session_leave(session, CWBPE_OK);
}

cwbpe_status cwbpe_session_unshown_ids(cwbpe_session *session, cwbpe_block *out) {
    TRY(session_share(session));
    return session_unshare(session, seam_unshown_ids(session, out));
}

int64_t cwbpe_session_count(cwbpe_session *session, cwbpe_quantity quantity) {
    TRY(session_glance(session));
    int64_t count = quantity == CWBPE_NUM_IDS             ? session->last.ids.len
                    : quantity == CWBPE_NUM_BYTES         ? session->in.raw.len
                    : quantity == CWBPE_NUM_DECODED_BYTES ? session->in.out.len
                    : quantity == CWBPE_NUM_STABLE        ? session_count_stable(session)
                                                          : session_count_retained_bytes(session);
    session_leave(session, CWBPE_OK);
    return count;
}

int64_t cwbpe_session_compare(cwbpe_session *session, const char *data, size_t len, size_t known,
                              bool *is_lower) {
    TRY(session_share(session));
    const byte_vec *raw = &session->in.raw;
    const uint8_t *other = (const uint8_t *)data;
    size_t both = len < raw->len ? len : raw->len, same = known < both ? known : both;
    if (same < both) same += common_prefix(raw->data + same, other + same, both - same);
    *is_lower = same < both ? raw->data[same] < other[same] : raw->len < len;
    session_unshare(session, CWBPE_OK);
    return (int64_t)same;
}

static uint32_t clamp_index(int64_t index, uint32_t len) {
    if (index < 0) index += len;
    return index < 0 ? 0 : index > len ? len : (uint32_t)index;
}

cwbpe_status cwbpe_session_text(cwbpe_session *session, cwbpe_text which, int64_t start,
                                cwbpe_block *out) {
    TRY(session_share(session));
    const input *in = &session->in;
    uint32_t skipped = which == CWBPE_PENDING ? in->decoded : 0;
    const uint8_t *text = which == CWBPE_DECODED ? in->out.text : in->raw.data + skipped;
    uint32_t len = which == CWBPE_DECODED ? in->out.len : in->raw.len - skipped;
    uint32_t from = clamp_index(start, len);
    return session_unshare(session, block_copy(out, text + from, len - from));
}

cwbpe_status cwbpe_session_ids(cwbpe_session *session, int64_t start, int64_t stop,
                               cwbpe_block *out) {
    TRY(session_share(session));
    const word_vec *ids = &session->last.ids;
    uint32_t from = clamp_index(start, ids->len), to = max32(from, clamp_index(stop, ids->len));
    return session_unshare(
        session, block_copy(out, ids->data + from, (size_t)(to - from) * sizeof *ids->data));
}

int64_t cwbpe_session_copy_ids(cwbpe_session *session, int64_t start, int64_t stop, uint32_t *ids,
                               size_t room) {
    TRY(session_glance(session));
    const word_vec *all = &session->last.ids;
    uint32_t from = clamp_index(start, all->len), to = max32(from, clamp_index(stop, all->len));
    if (to - from <= room)
        for (uint32_t i = from; i < to; i++) *ids++ = all->data[i];
    session_leave(session, CWBPE_OK);
    return to - from;
}

cwbpe_status cwbpe_session_offsets(cwbpe_session *session, int64_t start, cwbpe_block *out) {
    TRY(session_share(session));
    return session_unshare(
        session, session_offsets(session, clamp_index(start, session->last.ids.len), out));
}
