#include "stages/rewrite.h"

/* Makes the text the stage's own, with room for `len` more bytes. */
static bool reserve_text(stage *s, uint32_t len) {
    layer *out = &s->out;
    byte_vec *text = &rewrite_output_of(s)->text;
    if (len > CWBPE_MAX_TEXT_BYTES - out->len) return stage_fail(s, CWBPE_TEXT_TOO_LONG);
    /* The old output up to `changed` is still needed, to compare with. */
    uint32_t kept = max32(out->len, out->changed);
    uint32_t needed = max32(kept, out->len + len) + TEXT_PADDING;
    if (needed > text->cap && !vec_reserve(text, max32(needed, s->in->len)))
        return stage_fail(s, CWBPE_NO_MEMORY);
    if (!s->out.owns_text) memcpy(text->data, s->in->text, kept);
    return s->out.owns_text = true;
}

void rewrite_write(stage *s, const uint8_t *bytes, uint32_t len, uint32_t source, bool copied) {
    layer *out = &s->out;
    if (!len || s->status != CWBPE_OK) return;
    if (s->dry) {
        alignment_vec *trace = rewrite_output_of(s)->trace;
        if (trace && !vec_push(trace, (alignment){out->len, source, copied}))
            stage_fail(s, CWBPE_NO_MEMORY);
    } else if (s->out.owns_text || !copied || source != out->len) {
        if (!reserve_text(s, len)) return;
        uint8_t *to = rewrite_output_of(s)->text.data + out->len;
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
    bool direct = s->out.owns_text && s->out.len >= s->out.changed && source >= s->in->lead &&
                  len <= CWBPE_MAX_TEXT_BYTES - s->out.len;
    return direct && reserve_text(s, len) ? rewrite_output_of(s)->text.data + s->out.len : NULL;
}

void rewrite_open(stage *s) {
    /* A token can become another one while its span stays as it was. */
    if (s->now.kind == SPAN_ADDED && s->now.pos >= s->in->changed)
        s->out.changed = min32(s->out.changed, s->out.len);
    memset(rewrite_at(s), 0, s->type->cursor_size);
    rewrite_at(s)->span_written = s->out.len;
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
    rewrite_seek(s, rewrite_at(s)->written);
    rewrite_commit(s, rewrite_at(s)->read);
}

uint32_t rewrite_stable(const stage *s) {
    return rewrite_at(s)->written;
}

bool rewrite_excerpt(stage *s, const layer *whole, origin in, origin *out) {
    rewrite_cursor *at = rewrite_at(s);
    rebase(&at->read, in.bytes);
    rebase(&at->written, out->bytes);
    rebase(&at->span_written, out->bytes);
    s->out.owns_text = whole->owns_text;
    return !whole->owns_text ||
           bytes_append(&rewrite_output_of(s)->text, whole->text + out->bytes, at->written);
}

void rewrite_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &rewrite_output_of(s)->text);
}

void rewrite_link(stage *s) {
    if (!s->out.owns_text) return;
    byte_vec *text = &rewrite_output_of(s)->text;
    text->len = s->out.len;
    s->out.text = text->data;
}

cwbpe_status rewrite_trace(const stage *s, uint32_t from, alignment_vec *trace) {
    size_t written = sizeof(cursor) + offsetof(rewrite_cursor, written);
    stage *dry = stage_dry_new(s, stage_checkpoint_before(s, written, from));
    if (!dry) return CWBPE_NO_MEMORY;
    trace->len = 0;
    rewrite_output_of(dry)->trace = trace;
    s->type->run(dry, s->in->len, true);
    return stage_dry_free(dry);
}
