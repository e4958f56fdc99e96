#include "stages/encoder/encoder.h"

#include "model/cache.h"
#include "pipeline/walk.h"

static encoder *encoder_of(stage *s) {
    return (encoder *)s;
}

static bool reserve_ids(encoder *e, size_t more) {
    return vec_reserve(&e->ids, e->ids.len + more) || stage_fail(&e->base, CWBPE_NO_MEMORY);
}

/* The old ids are still in place, so `keep` is found by comparing while overwriting. */
ALWAYS_INLINE void set_id(encoder *e, uint32_t index, uint32_t id) {
    if (index < e->keep && e->ids.data[index] != id) e->keep = index;
    e->ids.data[index] = id;
}

ALWAYS_INLINE void emit(encoder *e, const uint32_t *ids, size_t count) {
    if (!reserve_ids(e, count)) return;
    for (size_t i = 0; i < count; i++) set_id(e, e->ids.len++, ids[i]);
}

/* NULL when every cache is out. */
static piece_cache *borrow_cache(encoder *e) {
    if (!e->borrowed && cache_borrow(e->model, &e->borrowed) != CWBPE_OK)
        stage_fail(&e->base, CWBPE_NO_MEMORY);
    return e->borrowed ? e->borrowed->cache : NULL;
}

static void show_short_piece(encoder *e, uint32_t from, uint32_t to) {
    uint32_t ids[MAX_ATOMS(PIECE_LIMIT) + ID_SLACK];
    const uint8_t *text = e->base.in->text + from;
    piece_cache *cache = borrow_cache(e);
    e->ids.len = e->at.ids;
    emit(e, ids,
         cache ? cache_encode(e->model, cache, text, to - from, ids)
               : model_encode(e->model, text, to - from, ids));
}

uint32_t encoder_feed(const encoder *e, prefix *at, uint32_t from, uint32_t to,
                      uint32_t *unk_width) {
    const uint8_t *text = e->base.in->text;
    uint32_t atoms[MAX_ATOMS(PIECE_LIMIT)], total = 0;
    for (uint32_t step; from < to; from = step) {
        step = to - from > PIECE_LIMIT ? utf8_start(text, from + PIECE_LIMIT) : to;
        uint32_t count = model_atoms(e->model, text, from, step, unk_width, atoms, NULL);
        if (at) engine_extend(e->model->engine, at + total, atoms, count);
        total += count;
    }
    return total;
}

static void drop_runs_from(encoder *e, uint32_t start) {
    while (e->runs.len && vec_last(&e->runs)->start >= start)
        e->prefixes.len = e->runs.data[--e->runs.len].first;
}

static bool begin_run(encoder *e, uint32_t start) {
    if (e->runs.len && vec_last(&e->runs)->end - vec_last(&e->runs)->start <= PIECE_LIMIT)
        drop_runs_from(e, vec_last(&e->runs)->start);
    piece_run run = {.start = start, .first = e->prefixes.len};
    return (vec_push(&e->prefixes, (prefix){0}) && vec_push(&e->runs, run)) ||
           stage_fail(&e->base, CWBPE_NO_MEMORY);
}

/* Also makes room for the piece's text after `pos`. A prefix takes several times the memory of its
 * text, so page faults would otherwise be a large part of a long piece's cost. */
static bool grow_prefixes(encoder *e, size_t needed, uint32_t pos) {
    const layer *in = e->base.in;
    if (!vec_reserve(&e->prefixes, needed + (plane_next(&in->cuts, pos, in->len) - pos)))
        return stage_fail(&e->base, CWBPE_NO_MEMORY);
    memory_prefer_huge_pages(e->prefixes.data, vec_bytes(&e->prefixes));
    return true;
}

/* Extends the current piece's run to `to`, with room for one more atom. */
static piece_run *grow_run(encoder *e, uint32_t to) {
    encode_cursor *at = &e->at;
    if (at->fed == e->base.now.span_start && !begin_run(e, at->fed)) return NULL;
    piece_run *run = vec_last(&e->runs);
    size_t needed = (size_t)run->first + at->atoms + MAX_ATOMS(to - at->fed) + 2;
    if (needed > e->prefixes.cap && !grow_prefixes(e, needed, to)) return NULL;
    prefix *prefixes = e->prefixes.data + run->first;
    for (; run->shown > at->atoms; run->count--)
        run->shown = engine_back(e->model->engine, prefixes, run->shown);
    at->atoms += encoder_feed(e, prefixes + at->atoms, at->fed, to, &at->unk_width);
    run->end = at->fed = to;
    e->prefixes.len = run->first + at->atoms + 2;
    return run;
}

/* Follows back pointers from the end only until they meet the tokens that are already shown. */
static void show_run(encoder *e, piece_run *run) {
    const cwbpe_model *model = e->model;
    const encode_cursor *at = &e->at;
    uint32_t whole = model_unmerged(model, e->base.in->text + run->start, run->end - run->start);
    if (whole != NONE) {
        run->shown = run->count = 0;
        e->ids.len = at->ids;
        emit(e, &whole, 1);
        return;
    }

    prefix *prefixes = e->prefixes.data + run->first;
    uint32_t unk, end = at->atoms + model_end_atoms(model, at->unk_width, &unk, NULL);
    engine_extend(model->engine, prefixes + at->atoms, &unk, end - at->atoms);
    uint32_t meet = engine_meet(model->engine, prefixes, run->shown, end);
    uint32_t kept = run->count - engine_count(model->engine, prefixes, meet, run->shown);
    uint32_t added = engine_count(model->engine, prefixes, meet, end);
    e->ids.len = at->ids + kept;
    if (!reserve_ids(e, added)) return;
    e->ids.len += added;
    run->shown = end;
    run->count = kept + added;
    for (uint32_t index = e->ids.len; end > meet; end = engine_back(model->engine, prefixes, end))
        set_id(e, --index, model->engine->tokens[prefixes[end].last].symbol);
}

ALWAYS_INLINE void encode_text(stage *s, uint32_t to, bool ends) {
    encoder *e = encoder_of(s);
    uint32_t start = s->now.span_start, limit = ends && to == s->in->len ? KEY_BYTES : PIECE_LIMIT;
    if (e->at.fed == start && to - start <= limit) {
        if (ends) show_short_piece(e, start, to);
        return;
    }
    piece_run *run = grow_run(e, to);
    if (run && ends) show_run(e, run);
}

static uint32_t added_id(const layer *in, uint32_t index) {
    return in->entries[index] >> CWBPE_ADDED_FLAG_BITS;
}

ALWAYS_INLINE void encode_open(stage *s) {
    encoder *e = encoder_of(s);
    if (s->now.kind == SPAN_ADDED) emit(e, &(uint32_t){added_id(s->in, s->now.added_spans - 1)}, 1);
    e->at = (encode_cursor){.ids = e->ids.len, .fed = s->now.pos};
}

static void encode_pass(stage *s, uint32_t to) {
    (void)s, (void)to;
}

/* Lists the spans that `cuts` ends in one word of a plane, from `*pos` on and up to the first long
 * one. This is the general case of the loop below. */
static piece *gather_spans(stage *s, uint32_t base, uint64_t cuts, uint32_t *pos, piece *next) {
    for (; cuts && base + lowest_bit(cuts) - *pos <= PIECE_LIMIT; cuts &= cuts - 1) {
        uint32_t end = base + lowest_bit(cuts);
        span_kind kind = layer_kind(s->in, *pos);
        if (kind == SPAN_TEXT) *next++ = (piece){*pos, end - *pos};
        if (kind == SPAN_ADDED) *next++ = (piece){added_id(s->in, s->now.added_spans++), 0};
        *pos = end;
    }
    return next;
}

/* Lists the spans from the cursor on that end before `limit`, up to the first long one, and moves
 * the cursor past them. Returns how many it listed. */
static uint32_t gather_pieces(stage *s, uint32_t limit, piece *pieces) {
    const layer *in = s->in;
    const bool closes = walk_closes(s, limit), all_text = !in->added.len && !in->dropped.len;
    uint32_t pos = s->now.pos;
    uint64_t mask = UINT64_MAX << (pos + 1) % 64;
    piece *next = pieces;
    for (uint32_t word = (pos + 1) / 64; word <= limit / 64; word++, mask = UINT64_MAX) {
        uint32_t base = word * 64;
        if (base > pos + PIECE_LIMIT || next + 64 > pieces + BATCH_PIECES) break;
        uint64_t cuts = plane_word(&in->cuts, word), at_limit = UINT64_C(1) << limit % 64;
        if (word == limit / 64) cuts = (cuts & (at_limit - 1)) | (closes ? at_limit : 0);
        cuts &= mask;
        if (base + 63 - pos > PIECE_LIMIT ||
            (!all_text && (plane_word(&in->added, word) | plane_word(&in->dropped, word) ||
                           layer_kind(in, pos) != SPAN_TEXT))) {
            uint32_t reached = pos;
            next = gather_spans(s, base, cuts, &reached, next);
            pos = reached;
            if (cuts && pos != base + highest_bit(cuts)) break;
            continue;
        }
        for (; cuts; cuts &= cuts - 1) {
            uint32_t end = base + lowest_bit(cuts);
            *next++ = (piece){pos, end - pos};
            pos = end;
        }
    }
    s->now.pos = pos;
    return (uint32_t)(next - pieces);
}

static void encode_batch(encoder *e, uint32_t limit) {
    stage *s = &e->base;
    piece_cache *cache = borrow_cache(e);
    uint32_t from = s->now.pos;
    uint32_t count =
        cache ? gather_pieces(s, min32(limit, from + BATCH_BYTES), cache_batch(cache)) : 0;
    if (count && reserve_ids(e, MAX_ATOMS(s->now.pos - from) + ID_SLACK))
        e->ids.len +=
            cache_encode_batch(e->model, cache, s->in->text, count, e->ids.data + e->ids.len);
}

/* Once `keep` is known, nothing needs comparing, and closed pieces can go by in batches. */
ALWAYS_INLINE void encode_leap(stage *s, uint32_t limit) {
    encoder *e = encoder_of(s);
    bool pays = limit - s->now.pos >= TUNED(48, 8) || s->options & ONE_SHOT;
    if (pays && e->ids.len >= e->keep) encode_batch(e, limit);
}

static void encode_restore(stage *s) {
    encoder *e = encoder_of(s);
    encode_cursor *at = &e->at;
    uint32_t start = s->now.span_start;
    drop_runs_from(e, start + (at->fed > start));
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
    reserve_ids(e, (s->in->len - s->now.pos) / 4);
    prefetch_last_piece(e);
    walk(s, s->in->len, true, (walk_steps){encode_open, encode_text, encode_pass, encode_leap});
    emit(e, e->suffix_ids.data, e->suffix_ids.len);
    e->keep = min32(e->keep, e->ids.len);
    if (e->borrowed) guard_release(&e->borrowed->busy);
    e->borrowed = NULL;
    return s->status;
}

void encoder_init(encoder *e, const cwbpe_model *model) {
    e->base.type = &ENCODER_STAGE;
    e->model = model;
}
