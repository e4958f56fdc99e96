/* The one mechanism behind every edit. It knows no kind of stage.
 *
 * A stage keeps its output equal to what it would be if the text ended here. After an edit it
 * rewinds to a checkpoint before its input's first change, runs to the new end, and compares as it
 * writes, so the next stage learns where the output first changed. A *dry* stage runs the same
 * code from a checkpoint and writes nothing, which answers questions about stability and offsets.
 *
 * Each kind has a struct of its own that begins with a `stage`. Its *own cursor* comes right after
 * that: the state that checkpoints must hold besides `now`. Both depend only on the input before
 * `now.pos`, and all zeros is the start of the text. */
#ifndef CWBPE_STAGE_H
#define CWBPE_STAGE_H

#include "base/charmap.h"
#include "base/scan.h"
#include "base/utf8.h"
#include "pipeline/layer.h"

enum { IDLE_LIMIT = TUNED(128, 16) };
/* An option of the session: no edit will follow the first, so its end is the end for good, and
 * a stage need not leave its cursor fit to go on. */
enum { ONE_SHOT = 0x80 };

typedef struct {
    uint32_t pos, span_start;
    uint32_t added_spans; /* opened in the input so far */
    uint8_t kind;         /* of the current span */
    bool flushed;         /* the output shows the current span ending at `pos` */
} cursor;

/* Output from `start` on comes from the input byte `source`, or is a copy of the input there. */
typedef struct {
    uint32_t start, source;
    bool copied;
} alignment;

typedef VEC(alignment) alignment_vec;

/* What a tokenizer offers to each stage that it compiles. */
typedef struct {
    bool vectors;
    const charmap *char_flags; /* lives as long as the rules */
} stage_setup;

typedef struct stage stage;

typedef struct {
    /* The rules are what all sessions share. They start as `rules_size` zeros. */
    size_t rules_size;
    cwbpe_status (*compile)(const cwbpe_stage_spec *spec, const stage_setup *setup, void *rules);
    void (*free_rules)(void *rules); /* optional */

    size_t size, cursor_size; /* of the kind's struct and of its own cursor, in whole words */
    bool rewrites;            /* it sets `out.len` and `out.lead`, which else follow the input */
    bool adds_tokens;

    /* Brings the cursor to `end`, where the text ends if `final`. */
    void (*run)(stage *s, uint32_t end, bool final);
    /* How much output no further input can change. */
    uint32_t (*stable)(const stage *s);
    /* For a stage of an excerpt: rebases the own cursor, which is a checkpoint's, and copies the
     * own part of the `whole` output up to it. May lower `out->added_spans`. False without memory.
     */
    bool (*excerpt)(stage *s, const layer *whole, origin in, origin *out);

    /* The rest is optional. */

    /* Hands each array of the kind's own struct to VISIT_ARRAY. */
    void (*arrays)(stage *s, array_visit *visit);
    /* Points the output at the stage's own text, marks or entries, wherever they now are. */
    void (*link)(stage *s);
    /* Completes a checkpoint's copy of the own cursor. */
    void (*save)(const stage *s, void *own_cursor);
    /* Follows the cursor's move to a checkpoint. */
    void (*restore)(stage *s);
    /* If more text would pass through the stage as it is, the bytes that end this. */
    const byteset *(*idle_until)(const stage *s);
    /* Whether this whole text, which has no marks, would come out as it is. It may say no. */
    bool (*leaves_alone)(const void *rules, const layer *in);
    /* For a stage that does not rewrite, and a whole text without marks. If the output is cut at
     * `pos`, and the input has text there, this is the next cut, at most `limit` bytes on. It may
     * say NONE. Any other answer promises that the output after each cut depends only on the input
     * after that cut. */
    uint32_t (*span_end)(const void *rules, const layer *in, uint32_t pos, uint32_t limit);
    /* Needed if it rewrites: where the output comes from, starting at or before byte `from`. */
    cwbpe_status (*trace)(const stage *s, uint32_t from, alignment_vec *trace);
} stage_type;

struct stage {
    const stage_type *type;
    const void *rules;
    const layer *in;
    layer out;
    word_vec checkpoints; /* each is a `cursor` and an own cursor */
    const byteset *idle_until;
    uint32_t saved_pos;  /* of the last checkpoint, or 0 */
    uint32_t pause;      /* a place that deserves a checkpoint, or 0 */
    cwbpe_status status; /* after a failure the stage is fit only for `stage_reset` */
    uint8_t options;     /* the session's */
    bool dry;
    cursor now;
};

/* The two sizes of a kind's `stage_type`, given its struct, whose own cursor is called `at`. */
#define STAGE_SIZES(kind) .size = sizeof(kind), .cursor_size = sizeof(((kind *)0)->at)
#define CHECK_STAGE_LAYOUT(kind)                                                                   \
    _Static_assert(offsetof(kind, at) == sizeof(stage) && sizeof(((kind *)0)->at) % 4 == 0,        \
                   "the own cursor must follow the stage, in whole words")

void stage_reset(stage *s);
/* Visits every array of the stage. */
void stage_arrays(stage *s, array_visit *visit);

void stage_checkpoint(stage *s);
/* Drops the checkpoints after `pos`. */
void stage_forget(stage *s, uint32_t pos);
/* Goes back to the last checkpoint at or before `pos`. */
void stage_rewind(stage *s, uint32_t pos);

/* The last checkpoint whose word at byte `offset` is at most `limit`, or NULL for the start of the
 * text. That word must ascend, as `pos` does at offset 0. */
const void *stage_checkpoint_before(const stage *s, size_t offset, uint32_t limit);
/* Copies the last state at or before `pos` that a run could start from. */
void stage_state_before(const stage *s, uint32_t pos, cursor *now, void *own_cursor);

/* A dry twin of the stage at a checkpoint, or NULL when memory runs out. */
stage *stage_dry_new(const stage *s, const void *checkpoint);
/* Frees a dry stage, and returns its status. */
cwbpe_status stage_dry_free(stage *dry);
/* How much output is final when `*stable` bytes of input are. `*watcher` is NULL, or the dry stage
 * that gave an earlier answer, if only appends came since. The caller frees what is left there. */
cwbpe_status stage_stable(const stage *s, uint32_t *stable, stage **watcher);

static inline void stage_link(stage *s) {
    s->out.text = s->in->text;
    s->out.entries = s->in->entries;
    if (s->type->link) s->type->link(s);
}

/* An idle stage lets a small append through unread. Its cursor catches up when it next runs. */
static inline bool stage_skip(stage *s) {
    const layer *in = s->in;
    uint32_t from = s->out.len;
    if (!s->idle_until || in->changed != from || in->len - s->now.pos > IDLE_LIMIT ||
        byteset_find(s->idle_until, layer_view(in), from, in->len) < in->len ||
        plane_next(&in->cuts, from, in->len) < in->len)
        return false;
    s->now.flushed = false;
    s->out.text = in->text;
    if (!s->type->adds_tokens) s->out.entries = in->entries;
    s->out.changed = from;
    s->out.len = in->len;
    s->out.lead = in->lead;
    return true;
}

/* Brings the output up to date with the input. */
static inline cwbpe_status stage_update(stage *s) {
    if (stage_skip(s)) return CWBPE_OK;
    const layer *in = s->in;
    layer *out = &s->out;
    uint32_t old_len = out->len, old_lead = out->lead;
    out->changed = out->owns_text ? old_len : min32(old_len, in->changed);
    if (in->changed < s->now.pos) stage_rewind(s, in->changed);
    s->type->run(s, in->len, true);
    if (s->status != CWBPE_OK) return s->status;

    stage_link(s);
    bool may_idle = s->type->idle_until && s->now.pos > 0 && s->now.kind == SPAN_TEXT;
    s->idle_until = may_idle ? s->type->idle_until(s) : NULL;
    if (s->type->rewrites) {
        if (out->lead != old_lead) out->changed = min32(out->changed, min32(out->lead, old_lead));
        if (out->changed < out->len) out->changed = utf8_start(out->text, out->changed);
    } else {
        out->len = in->len;
        out->lead = in->lead;
    }
    if (out->len < old_len) {
        out->changed = min32(out->changed, out->len);
        plane_truncate(&out->cuts, out->len);
        plane_truncate(&out->dropped, out->len);
        plane_truncate(&out->added, out->len);
    }
    return CWBPE_OK;
}

/* Records the failure and returns false. */
static inline bool stage_fail(stage *s, cwbpe_status status) {
    s->status = status;
    return false;
}

#endif
