/* What the stages that rewrite text share. `out.len` is where they write next. Added tokens and
 * dropped text are copied as they are. */
#ifndef CWBPE_REWRITE_H
#define CWBPE_REWRITE_H

#include "pipeline/paint.h"
#include "pipeline/walk.h"

/* The start of a rewriting stage's own cursor. */
typedef struct {
    uint32_t read, written;             /* input before `read` is final, and gave `written` bytes */
    uint32_t span_written;              /* where the current span starts in the output */
    uint32_t shown_read, shown_written; /* the same with what is shown but not final */
} rewrite_cursor;

/* The end of a rewriting stage's struct. */
typedef struct {
    byte_vec text;        /* unused while the output is the input itself */
    alignment_vec *trace; /* in a dry run that records its sources */
} rewrite_output;

/* The struct of a stage that needs no more than those. */
typedef struct {
    stage base;
    rewrite_cursor at;
    rewrite_output output;
} rewrite_stage;

#define CHECK_REWRITE_LAYOUT(kind)                                                                 \
    CHECK_STAGE_LAYOUT(kind);                                                                      \
    _Static_assert(offsetof(kind, output) + sizeof(rewrite_output) == sizeof(kind),                \
                   "the output must come last")

CHECK_REWRITE_LAYOUT(rewrite_stage);

static inline rewrite_cursor *rewrite_at(const stage *s) {
    return (rewrite_cursor *)(s + 1);
}

static inline rewrite_output *rewrite_output_of(const stage *s) {
    return (rewrite_output *)((char *)s + s->type->size) - 1;
}

/* Writes bytes that come from the input's character at `source`, or copy the input from there. */
void rewrite_write(stage *s, const uint8_t *bytes, uint32_t len, uint32_t source, bool copied);
/* Room for `len` more bytes, if they can go straight into the text: nothing there to compare with
 * and no sources to record. Otherwise NULL. */
uint8_t *rewrite_direct(stage *s, uint32_t source, uint32_t len);

static inline void rewrite_put(stage *s, const uint8_t *bytes, uint32_t len, uint32_t source) {
    rewrite_write(s, bytes, len, source, false);
}

static inline void rewrite_put_char(stage *s, uint32_t code, uint32_t source) {
    uint8_t bytes[4];
    rewrite_put(s, bytes, utf8_put(code, bytes), source);
}

static inline void rewrite_copy(stage *s, uint32_t from, uint32_t to) {
    if (!s->out.owns_text && !s->dry && from == s->out.len && from >= s->in->lead)
        s->out.len = to;
    else
        rewrite_write(s, s->in->text + from, to - from, from, true);
}

static inline void rewrite_seek(stage *s, uint32_t written) {
    s->out.len = written;
    s->out.lead = min32(s->out.lead, written);
}

/* Declares the output so far final, with the input up to `read` behind it. */
static inline void rewrite_commit(stage *s, uint32_t read) {
    rewrite_cursor *at = rewrite_at(s);
    at->shown_read = at->read = read;
    at->shown_written = at->written = s->out.len;
}

/* Marks what was written from `from` on as part of the current span. */
static inline void rewrite_paint(stage *s, uint32_t from) {
    paint(s, from, s->out.len, from == rewrite_at(s)->span_written, (span_kind)s->now.kind);
}

void rewrite_open(stage *s);
void rewrite_pass(stage *s, uint32_t to);
void rewrite_restore(stage *s);
uint32_t rewrite_stable(const stage *s);
bool rewrite_excerpt(stage *s, const layer *whole, origin in, origin *out);
void rewrite_arrays(stage *s, array_visit *visit);
void rewrite_link(stage *s);
cwbpe_status rewrite_trace(const stage *s, uint32_t from, alignment_vec *trace);

/* What every rewriting stage puts in its `stage_type`, besides `arrays`. */
#define REWRITE_STEPS                                                                              \
    .rewrites = true, .stable = rewrite_stable, .link = rewrite_link, .restore = rewrite_restore,  \
    .trace = rewrite_trace, .excerpt = rewrite_excerpt

#endif
