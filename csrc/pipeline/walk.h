/* The loop that leads a stage through the spans of its input. Each stage instantiates it with its
 * own steps, so that they are inlined. */
#ifndef CWBPE_WALK_H
#define CWBPE_WALK_H

#include "pipeline/stage.h"

/* Checkpoints are about this far apart where text arrives slowly. A large append leaves them at
 * distances that halve towards its end, so going back costs about what it undoes. The widest
 * distance bounds the cost of an excerpt. */
enum { CHECKPOINT_SPACING = TUNED(512, 12), WIDEST_SPACING = TUNED(4096, 200) };
enum { LARGEST_STEP = TUNED(32768, 200) };

typedef struct {
    /* A span starts at the cursor. */
    void (*open)(stage *s);
    /* Takes the current span of text up to `to`. If it `ends` there, the output must show that,
     * but the cursor must still be able to go on. */
    void (*text)(stage *s, uint32_t to, bool ends);
    /* The same for a span that is not text. */
    void (*pass)(stage *s, uint32_t to);
    /* Optional: at the start of a span, moves the cursor to a later start before `limit`. It may
     * reach `limit` itself if `walk_closes` there. */
    void (*leap)(stage *s, uint32_t limit);
} walk_steps;

ALWAYS_INLINE bool walk_closes(const stage *s, uint32_t pos) {
    return s->options & ONE_SHOT && pos == s->in->len;
}

ALWAYS_INLINE uint32_t walk_limit(const stage *s, uint32_t end) {
    uint32_t pos = s->now.pos;
    if (s->pause > pos) end = min32(end, s->pause);
    if (end - pos <= 2 * CHECKPOINT_SPACING) return end;
    uint32_t step = s->options & ONE_SHOT ? min32(end - pos, LARGEST_STEP)
                                          : min32((end - pos) / 2, WIDEST_SPACING);
    return step == end - pos ? end : utf8_start(s->in->text, pos + step);
}

ALWAYS_INLINE void walk(stage *s, uint32_t end, bool final, const walk_steps steps) {
    const layer *in = s->in;
    cursor *now = &s->now;
    bool boundary = now->pos == end ? final : layer_cut(in, now->pos);
    if (boundary && !now->flushed && now->pos > 0 && now->kind == SPAN_TEXT) {
        steps.text(s, now->pos, true);
        now->flushed = true;
    }
    while (now->pos < end && s->status == CWBPE_OK) {
        uint32_t limit = walk_limit(s, end);
        if (boundary) {
            if (steps.leap) steps.leap(s, limit);
            if (steps.leap && now->pos == end) break;
            now->span_start = now->pos;
            now->kind = (uint8_t)layer_kind(in, now->pos);
            now->added_spans += now->kind == SPAN_ADDED;
            steps.open(s);
        }
        uint32_t to = plane_next(&in->cuts, now->pos + 1, limit);
        boundary = to == end ? final : to < limit || layer_cut(in, to);
        if (now->kind == SPAN_TEXT)
            steps.text(s, to, boundary);
        else
            steps.pass(s, to);
        now->pos = to;
        now->flushed = boundary;

        if (to >= s->saved_pos + CHECKPOINT_SPACING || to == s->pause) stage_checkpoint(s);
    }
}

#endif
