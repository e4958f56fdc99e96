/* The one mechanism behind every edit.
 *
 * A stage keeps its output equal to what it would be if the text ended here. After an edit it
 * rewinds to a checkpoint before its input's first change, runs to the new end, and compares as it
 * writes, so the next stage learns where the output first changed. A *dry* stage runs the same
 * code from a checkpoint and writes nothing, which answers questions about stability and offsets.
 */
#ifndef CWBPE_STAGE_H
#define CWBPE_STAGE_H

#include "base/charmap.h"
#include "base/scan.h"
#include "base/utf8.h"
#include "pipeline/layer.h"

typedef struct {
    uint32_t scan;        /* every match that starts before this is decided */
    uint32_t text_start;  /* where the last token ends; past `scan` while it swallows blanks */
    uint32_t blank_start; /* of the whitespace that ends at `scan`, if any token strips it */
    uint32_t count;       /* of added spans before `scan` */
    uint32_t shown_count; /* and with those that match only if the text ends here */
    bool swallowing;
} added_cursor;

typedef struct {
    uint32_t read, written; /* input before `read` is final, and gave `written` bytes */
    uint32_t span_written;  /* where the current span starts in the output */
    /* For normal forms, whose open cluster starts at `read`. */
    uint32_t shown_read, shown_written;
    uint8_t last_class, shown_class;
    bool unsettled;
} rewrite_cursor;

/* One attempt of a regex, from `start`. Its match so far ends at `accepted`, or is no match if
 * that is `start`. */
typedef struct {
    uint32_t start, accepted;
    uint16_t state;
    bool after_match, matched_empty;
} scanner;

enum { SAVED_SCANNERS = 2, IDLE_LIMIT = TUNED(128, 16) };

typedef struct {
    scanner saved[SAVED_SCANNERS]; /* filled only in checkpoints */
    uint32_t frontier;             /* where the next scanner starts */
    uint8_t saved_count;
    bool after_match;
} split_cursor;

typedef struct {
    uint32_t ids;        /* before the current piece */
    uint32_t fed, atoms; /* how far the piece has entered the engine */
    uint32_t unk_width;
} encode_cursor;

/* All that a stage needs to go on from `pos`. It depends only on the input before `pos`, and all
 * zeros is the start of the text. */
typedef struct {
    uint32_t pos, span_start;
    uint32_t added_spans; /* opened in the input so far */
    uint8_t kind;         /* of the current span */
    bool flushed;         /* the output shows the current span ending at `pos` */
    union {
        added_cursor added;
        rewrite_cursor rewrite;
        split_cursor split;
        encode_cursor encode;
    };
} cursor;

typedef struct {
    scanner scan;
    uint32_t pos;   /* how far it has read */
    uint32_t shown; /* the end of its match in the output */
} open_scanner;

/* Output from `start` on comes from the input byte `source`, or is a copy of the input there. */
typedef struct {
    uint32_t start, source;
    bool copied;
} alignment;

typedef VEC(alignment) alignment_vec;
typedef struct stage stage;

typedef struct {
    cwbpe_status (*compile)(const cwbpe_stage_spec *spec, bool vectors, void *rules);
    void (*free)(void *rules);
    size_t rules_size;
    bool rewrites, adds_tokens;
    /* Brings the cursor to `end`, where the text ends if `final`. */
    void (*run)(stage *s, uint32_t end, bool final);
    /* Optional: completes a checkpoint. */
    void (*save)(const stage *s, cursor *checkpoint);
    /* Optional: follows the cursor's move to a checkpoint. */
    void (*restore)(stage *s);
    /* How much output no further input can change. */
    uint32_t (*stable)(const stage *s);
    /* Optional: if more text would pass through the stage as it is, the bytes that end this. */
    const byteset *(*idle_until)(const stage *s);
} stage_type;

struct stage {
    const stage_type *type;
    const void *rules;
    const layer *in;
    layer out;
    cursor now;
    VEC(cursor) checkpoints;
    uint32_t pause;      /* a place that deserves a checkpoint, or 0 */
    cwbpe_status status; /* after a failure the stage is fit only for `stage_reset` */
    bool dry;
    const byteset *idle_until;

    /* For stages that match added tokens. */
    const charmap *char_flags;
    bool skips_special;
    word_vec entries;

    /* For stages that rewrite. The output is the input itself until they first differ. */
    bool owns_text;
    byte_vec text;
    key_vec cluster;
    alignment_vec *trace;

    /* For stages that split: the attempts that more text could change, leftmost first. */
    VEC(open_scanner) scanners;
};

extern const stage_type ADDED_STAGE, FORM_STAGE, REPLACE_STAGE, BYTE_CHARS_STAGE, SPLIT_STAGE;

void stage_reset(stage *s);
void stage_free(stage *s);
/* Gives a bitwise copy its own storage, like `vec_detach`. */
bool stage_detach(stage *s, bool wanted);
size_t stage_retained_bytes(const stage *s);

void stage_checkpoint(stage *s);
/* Drops the checkpoints after `pos`. */
void stage_forget(stage *s, uint32_t pos);
/* Goes back to the last checkpoint at or before `pos`. */
void stage_rewind(stage *s, uint32_t pos);
/* The last state at or before `pos` that a dry run can start from. */
cursor stage_state_before(const stage *s, uint32_t pos);
/* How much output is final when `*stable` bytes of input are. */
cwbpe_status stage_stable(const stage *s, uint32_t *stable);
/* Where a rewriting stage's output comes from, starting at or before its byte `from`. */
cwbpe_status stage_trace(const stage *s, uint32_t from, alignment_vec *trace);

static inline void stage_link(stage *s) {
    s->out.text = s->owns_text ? s->text.data : s->in->text;
    s->out.entries = s->type->adds_tokens ? s->entries.data : s->in->entries;
}

/* An idle stage lets a small append through unread. Its cursor catches up when it next runs. */
static inline bool stage_skip(stage *s) {
    const layer *in = s->in;
    uint32_t from = s->out.len;
    if (!s->idle_until || in->changed != from || in->len - s->now.pos > IDLE_LIMIT ||
        byteset_find(s->idle_until, in->text, from, in->len) < in->len ||
        plane_next(&in->cuts, from, in->len) < in->len)
        return false;
    s->now.flushed = false;
    stage_link(s);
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
    out->changed = s->owns_text ? old_len : min32(old_len, in->changed);
    if (in->changed < s->now.pos) stage_rewind(s, in->changed);
    s->type->run(s, in->len, true);
    if (s->status != CWBPE_OK) return s->status;

    stage_link(s);
    bool may_idle = s->type->idle_until && s->now.pos > 0 && s->now.kind == SPAN_TEXT;
    s->idle_until = may_idle ? s->type->idle_until(s) : NULL;
    if (s->type->rewrites) {
        s->text.len = s->owns_text ? out->len : 0;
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
