#include "pipeline/walk.h"

void stage_reset(stage *s) {
    s->now = (cursor){0};
    s->status = CWBPE_OK;
    s->owns_text = false;
    s->idle_until = NULL;
    s->pause = s->text.len = s->checkpoints.len = s->scanners.len = s->entries.len = 0;
    s->out.len = s->out.lead = s->out.cuts.len = s->out.dropped.len = s->out.added.len = 0;
}

#define EACH_ARRAY(action)                                                                         \
    action(out.cuts) action(out.dropped) action(out.added) action(checkpoints) action(entries)     \
        action(text) action(cluster) action(scanners)

void stage_free(stage *s) {
#define FREE(array) vec_free(&s->array);
    EACH_ARRAY(FREE)
}

bool stage_detach(stage *s, bool wanted) {
#define DETACH(array) wanted = vec_detach(&s->array, wanted);
    EACH_ARRAY(DETACH)
    return wanted;
}

size_t stage_retained_bytes(const stage *s) {
    size_t bytes = sizeof *s;
#define MEASURE(array) bytes += vec_bytes(&s->array);
    EACH_ARRAY(MEASURE)
    return bytes;
}

static cursor snapshot(const stage *s) {
    cursor saved = s->now;
    if (s->type->save) s->type->save(s, &saved);
    saved.flushed = false;
    return saved;
}

void stage_checkpoint(stage *s) {
    if (s->dry || s->status != CWBPE_OK) return;
    if (s->now.pos >= s->pause) s->pause = 0;
    /* A checkpoint that came early gives way to the next, so rewinds cannot pile them up. */
    uint32_t count = s->checkpoints.len;
    uint32_t before = count > 1 ? s->checkpoints.data[count - 2].pos : 0;
    if (count && vec_last(&s->checkpoints)->pos < before + CHECKPOINT_SPACING) s->checkpoints.len--;
    if (!vec_push(&s->checkpoints, snapshot(s))) stage_fail(s, CWBPE_NO_MEMORY);
}

static void restore(stage *s, cursor saved) {
    s->now = saved;
    if (s->type->restore) s->type->restore(s);
}

void stage_forget(stage *s, uint32_t pos) {
    while (s->checkpoints.len && vec_last(&s->checkpoints)->pos > pos) s->checkpoints.len--;
}

void stage_rewind(stage *s, uint32_t pos) {
    stage_forget(s, pos);
    restore(s, s->checkpoints.len ? *vec_last(&s->checkpoints) : (cursor){0});
    /* What was undone once is likely to be undone again. */
    s->pause = pos > s->now.pos ? pos : 0;
}

/* The last checkpoint that has read, or else written, no more than `limit` bytes. */
static cursor checkpoint_before(const stage *s, uint32_t limit, bool by_output) {
    uint32_t low = 0, high = s->checkpoints.len;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        const cursor *saved = &s->checkpoints.data[middle];
        if ((by_output ? saved->rewrite.written : saved->pos) <= limit)
            low = middle + 1;
        else
            high = middle;
    }
    return low ? s->checkpoints.data[low - 1] : (cursor){0};
}

cursor stage_state_before(const stage *s, uint32_t pos) {
    return s->now.pos <= pos ? snapshot(s) : checkpoint_before(s, pos, false);
}

static cwbpe_status run_dry(const stage *s, cursor from, uint32_t end, alignment_vec *trace,
                            uint32_t *stable) {
    stage dry = {.type = s->type,
                 .rules = s->rules,
                 .in = s->in,
                 .dry = true,
                 .char_flags = s->char_flags,
                 .skips_special = s->skips_special,
                 .trace = trace};
    restore(&dry, from);
    s->type->run(&dry, end, trace != NULL);
    if (stable && dry.status == CWBPE_OK) *stable = s->type->stable(&dry);
    stage_free(&dry);
    return dry.status;
}

cwbpe_status stage_stable(const stage *s, uint32_t *stable) {
    if (*stable != s->now.pos)
        return run_dry(s, stage_state_before(s, *stable), *stable, NULL, stable);
    *stable = s->type->stable(s);
    return CWBPE_OK;
}

cwbpe_status stage_trace(const stage *s, uint32_t from, alignment_vec *trace) {
    trace->len = 0;
    return run_dry(s, checkpoint_before(s, from, true), s->in->len, trace, NULL);
}
