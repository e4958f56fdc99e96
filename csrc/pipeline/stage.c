#include "base/search.h"
#include "pipeline/walk.h"

_Static_assert(offsetof(stage, now) + sizeof(cursor) == sizeof(stage),
               "a checkpoint is a copy of `now` and of the own cursor that follows it");

static size_t state_size(const stage *s) {
    return sizeof(cursor) + s->type->cursor_size;
}

static uint32_t state_words(const stage *s) {
    return (uint32_t)(state_size(s) / sizeof(uint32_t));
}

/* NULL is the start of the text. */
static void set_state(stage *s, const void *checkpoint) {
    char *state = (char *)s + offsetof(stage, now);
    if (checkpoint)
        memcpy(state, checkpoint, state_size(s));
    else
        memset(state, 0, state_size(s));
}

/* Copies the state as a checkpoint holds it. */
static void save_state(const stage *s, void *now, void *own_cursor) {
    cursor common = s->now;
    common.flushed = false;
    memcpy(now, &common, sizeof common);
    memcpy(own_cursor, s + 1, s->type->cursor_size);
    if (s->type->save) s->type->save(s, own_cursor);
}

void stage_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &s->out.cuts);
    VISIT_ARRAY(visit, &s->out.dropped);
    VISIT_ARRAY(visit, &s->out.added);
    VISIT_ARRAY(visit, &s->checkpoints);
    if (s->type->arrays) s->type->arrays(s, visit);
}

void stage_reset(stage *s) {
    set_state(s, NULL);
    s->status = CWBPE_OK;
    s->idle_until = NULL;
    s->out.owns_text = false;
    s->saved_pos = s->pause = s->out.len = s->out.lead = 0;
    stage_arrays(s, &(array_visit){.action = EMPTY_ARRAYS});
}

/* The last checkpoint, or NULL. Its first word is its position. */
static const uint32_t *last_checkpoint(const stage *s) {
    return s->checkpoints.len ? s->checkpoints.data + s->checkpoints.len - state_words(s) : NULL;
}

static void drop_checkpoint(stage *s) {
    s->checkpoints.len -= state_words(s);
    s->saved_pos = s->checkpoints.len ? *last_checkpoint(s) : 0;
}

void stage_checkpoint(stage *s) {
    if (s->dry || s->options & ONE_SHOT || s->status != CWBPE_OK) return;
    if (s->now.pos >= s->pause) s->pause = 0;
    /* A checkpoint that came early gives way to the next, so rewinds cannot pile them up. */
    word_vec *all = &s->checkpoints;
    uint32_t words = state_words(s),
             before = all->len > words ? all->data[all->len - 2 * words] : 0;
    if (all->len && s->saved_pos < before + CHECKPOINT_SPACING) drop_checkpoint(s);
    if (!vec_reserve(all, (size_t)all->len + words)) {
        stage_fail(s, CWBPE_NO_MEMORY);
        return;
    }
    uint32_t *made = all->data + all->len;
    save_state(s, made, made + sizeof(cursor) / sizeof *made);
    all->len += words;
    s->saved_pos = s->now.pos;
}

void stage_forget(stage *s, uint32_t pos) {
    while (s->saved_pos > pos) drop_checkpoint(s);
}

void stage_rewind(stage *s, uint32_t pos) {
    stage_forget(s, pos);
    set_state(s, last_checkpoint(s));
    if (s->type->restore) s->type->restore(s);
    /* What was undone once is likely to be undone again. */
    s->pause = pos > s->now.pos ? pos : 0;
}

const void *stage_checkpoint_before(const stage *s, size_t offset, uint32_t limit) {
    if (!s->checkpoints.len) return NULL;
    const uint32_t *keys = s->checkpoints.data + offset / sizeof *keys, words = state_words(s);
    size_t index =
        last_at_most(keys, state_size(s), sizeof *keys, s->checkpoints.len / words, limit);
    return keys[index * words] <= limit ? s->checkpoints.data + index * words : NULL;
}

void stage_state_before(const stage *s, uint32_t pos, cursor *now, void *own_cursor) {
    if (s->now.pos <= pos) {
        save_state(s, now, own_cursor);
        return;
    }
    const char *found = stage_checkpoint_before(s, 0, pos);
    *now = (cursor){0};
    memset(own_cursor, 0, s->type->cursor_size);
    if (!found) return;
    memcpy(now, found, sizeof *now);
    memcpy(own_cursor, found + sizeof *now, s->type->cursor_size);
}

static stage *dry_twin(const stage *s) {
    stage *dry = memory_zeroed(1, s->type->size);
    if (dry) *dry = (stage){s->type, s->rules, s->in, .options = s->options, .dry = true};
    return dry;
}

stage *stage_dry_new(const stage *s, const void *checkpoint) {
    stage *dry = dry_twin(s);
    if (!dry) return NULL;
    set_state(dry, checkpoint);
    if (s->type->restore) s->type->restore(dry);
    return dry;
}

cwbpe_status stage_dry_free(stage *dry) {
    cwbpe_status status = dry->status;
    stage_arrays(dry, &(array_visit){.action = FREE_ARRAYS});
    free(dry);
    return status;
}

cwbpe_status stage_stable(const stage *s, uint32_t *stable, stage **watcher) {
    if (*stable == s->now.pos) {
        *stable = s->type->stable(s);
        return CWBPE_OK;
    }
    stage *dry = *watcher;
    if (!dry || *stable < dry->now.pos || *stable - dry->now.pos > CHECKPOINT_SPACING) {
        if (dry) stage_dry_free(dry);
        if (!(dry = *watcher = dry_twin(s))) return CWBPE_NO_MEMORY;
        stage_state_before(s, *stable, &dry->now, dry + 1);
        if (s->type->restore) s->type->restore(dry);
    }
    s->type->run(dry, *stable, false);
    if (dry->status != CWBPE_OK) {
        *watcher = NULL;
        return stage_dry_free(dry);
    }
    *stable = s->type->stable(dry);
    return CWBPE_OK;
}
