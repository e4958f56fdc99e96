#include "stages/rewrite.h"

/* Makes the text the stage's own, with room for `len` more bytes. */
static bool reserve_text(stage *s, uint32_t len) {
    layer *out = &s->out;
    if (len > CWBPE_MAX_TEXT_BYTES - out->len) return stage_fail(s, CWBPE_TEXT_TOO_LONG);
    /* The old output up to `changed` is still needed, to compare with. */
    uint32_t kept = max32(out->len, out->changed);
    uint32_t needed = max32(kept, out->len + len) + TEXT_PADDING;
    if (needed > s->text.cap && !vec_reserve(&s->text, max32(needed, s->in->len)))
        return stage_fail(s, CWBPE_NO_MEMORY);
    if (!s->owns_text) memcpy(s->text.data, s->in->text, kept);
    return s->owns_text = true;
}

void rewrite_write(stage *s, const uint8_t *bytes, uint32_t len, uint32_t source, bool copied) {
    layer *out = &s->out;
    if (!len || s->status != CWBPE_OK) return;
    if (s->dry) {
        if (s->trace && !vec_push(s->trace, (alignment){out->len, source, copied}))
            stage_fail(s, CWBPE_NO_MEMORY);
    } else if (s->owns_text || !copied || source != out->len) {
        if (!reserve_text(s, len)) return;
        uint8_t *to = s->text.data + out->len;
        if (out->len < out->changed) {
            uint32_t compared = min32(len, out->changed - out->len);
            uint32_t same = (uint32_t)common_prefix(to, bytes, compared);
            if (same < compared) out->changed = out->len + same;
        }
        memcpy(to, bytes, len);
    }
    if (source < s->in->lead)
        out->lead = out->len + (copied ? min32(len, s->in->lead - source) : len);
    out->len += len;
}

uint8_t *rewrite_direct(stage *s, uint32_t source, uint32_t len) {
    bool direct = s->owns_text && s->out.len >= s->out.changed && source >= s->in->lead &&
                  len <= CWBPE_MAX_TEXT_BYTES - s->out.len;
    return direct && reserve_text(s, len) ? s->text.data + s->out.len : NULL;
}

void rewrite_open(stage *s) {
    /* A token can become another one while its span stays as it was. */
    if (s->now.kind == SPAN_ADDED && s->now.pos >= s->in->changed)
        s->out.changed = min32(s->out.changed, s->out.len);
    s->now.rewrite = (rewrite_cursor){.span_written = s->out.len};
    rewrite_commit(s, s->now.pos);
}

void rewrite_pass(stage *s, uint32_t to) {
    uint32_t from = s->out.len;
    rewrite_copy(s, s->now.pos, to);
    rewrite_commit(s, to);
    rewrite_paint(s, from);
}

void rewrite_restore(stage *s) {
    /* Output that was not final at the checkpoint may have been overwritten since. */
    rewrite_seek(s, s->now.rewrite.written);
    rewrite_commit(s, s->now.rewrite.read);
}

uint32_t rewrite_stable(const stage *s) {
    return s->now.rewrite.written;
}
