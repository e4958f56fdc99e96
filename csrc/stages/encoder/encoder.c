/* The encoder as a stage: its walk through the spans, and its way back after an edit. */
#include "pipeline/walk.h"
#include "stages/encoder/steps.h"

static encoder *encoder_of(stage *s) {
    return (encoder *)s;
}

static void show_short_piece(encoder *e, uint32_t from, uint32_t to) {
    uint32_t ids[MAX_PIECE_ATOMS + ID_SLACK];
    const uint8_t *text = e->base.in->text + from;
    piece_cache *cache = borrow_cache(e);
    e->ids.len = e->at.ids;
    emit(e, ids,
         cache ? cache_encode(e->model, cache, text, to - from, ids)
               : model_encode(e->model, text, to - from, ids));
}

uint32_t encoder_count_piece(const encoder *e, const uint8_t *text, uint32_t len) {
    uint32_t ids[MAX_PIECE_ATOMS + ID_SLACK];
    cache_slot *slot = cache_borrow_existing(e->model, e->first_cache);
    if (!slot) return model_encode(e->model, text, len, ids);
    uint32_t count = cache_encode(e->model, slot->cache, text, len, ids);
    guard_release(&slot->busy);
    return count;
}

ALWAYS_INLINE void encode_text(stage *s, uint32_t to, bool ends) {
    encoder *e = encoder_of(s);
    uint32_t start = s->now.span_start, limit = ends && to == s->in->len ? KEY_BYTES : PIECE_LIMIT;
    if (e->at.fed == start && to - start <= limit) {
        if (ends) show_short_piece(e, start, to);
        return;
    }
    encoder_extend_run(e, to, ends);
}

ALWAYS_INLINE void encode_open(stage *s) {
    encoder *e = encoder_of(s);
    if (s->now.kind == SPAN_ADDED) emit(e, &(uint32_t){added_id(s->in, s->now.added_spans - 1)}, 1);
    e->at = (encode_cursor){.ids = e->ids.len, .fed = s->now.pos};
}

static void encode_pass(stage *s, uint32_t to) {
    (void)s, (void)to;
}

/* Once `keep` is known, nothing needs comparing, and closed pieces can go by in batches. */
ALWAYS_INLINE void encode_leap(stage *s, uint32_t limit) {
    encoder *e = encoder_of(s);
    bool pays = limit - s->now.pos >= TUNED(48, 8) || s->options & ONE_SHOT;
    if (pays && e->ids.len >= e->keep) encoder_leap(e, limit);
}

static void encode_restore(stage *s) {
    encoder *e = encoder_of(s);
    encode_cursor *at = &e->at;
    uint32_t start = s->now.span_start;
    encoder_drop_runs(e, start + (at->fed > start));
    if (!e->runs.len || vec_last(&e->runs)->start != start)
        *at = (encode_cursor){.ids = at->ids, .fed = start};
    e->ids.len = at->ids;
}

static void encode_arrays(stage *s, array_visit *visit) {
    encoder *e = encoder_of(s);
    VISIT_ARRAY(visit, &e->ids);
    VISIT_ARRAY(visit, &e->prefixes);
    VISIT_ARRAY(visit, &e->runs);
}

/* Its output is ids, not a layer, so `encoder_update` takes the place of `stage_update`. */
static const stage_type ENCODER_STAGE = {STAGE_SIZES(encoder), .arrays = encode_arrays,
                                         .restore = encode_restore};

static void rewind_to(stage *s, uint32_t pos) {
    cursor *now = &s->now;
    if (pos <= now->span_start || pos - now->span_start > PIECE_LIMIT) {
        stage_rewind(s, pos);
        return;
    }
    /* The change is inside the open piece, which is short: no need to go back further. */
    stage_forget(s, pos);
    now->pos = pos;
    now->flushed = false;
    encoder_of(s)->at.fed = now->span_start;
    encode_restore(s);
}

/* A small append mostly closes one piece and opens another. This overlaps their look-ups. */
static void prefetch_last_piece(encoder *e) {
    const layer *in = e->base.in;
    uint32_t pos = e->base.now.pos;
    if (in->len == pos || in->len - pos > KEY_BYTES) return;
    uint32_t start = plane_previous(&in->cuts, pos, in->len - 1);
    piece_cache *cache = borrow_cache(e);
    if (cache) cache_prefetch(cache, in->text + start, in->len - start);
}

cwbpe_status encoder_update(encoder *e) {
    stage *s = &e->base;
    e->keep = e->ids.len;
    if (e->ids.len) e->ids.len -= (uint32_t)e->suffix_ids.len;
    if (s->in->changed < s->now.pos) rewind_to(s, s->in->changed);
    if (s->now.pos == 0) {
        e->ids.len = 0;
        emit(e, e->prefix_ids.data, e->prefix_ids.len);
    }
    /* Growing step by step through a large append would copy the ids many times. */
    uint32_t added = s->in->len - s->now.pos;
    if (added > PIECE_LIMIT) expect_ids(e, added / 5, added / 20);
    prefetch_last_piece(e);
    walk(s, s->in->len, true, (walk_steps){encode_open, encode_text, encode_pass, encode_leap});
    emit(e, e->suffix_ids.data, e->suffix_ids.len);
    e->keep = min32(e->keep, e->ids.len);
    if (added > e->ids.len / 2 && !(s->options & ONE_SHOT))
        memory_fit(&e->ids.data, e->ids.len, &e->ids.cap, sizeof *e->ids.data);
    if (e->borrowed) guard_release(&e->borrowed->busy);
    e->borrowed = NULL;
    return s->status;
}

void encoder_init(encoder *e, const cwbpe_model *model, bool vectors) {
    e->vectors = vectors;
    e->base.type = &ENCODER_STAGE;
    e->model = model;
}
