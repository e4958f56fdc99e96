/* Long pieces, whose prefixes stay in the engine: see `piece_run`. */
#include "stages/encoder/steps.h"

uint32_t encoder_feed(const encoder *e, prefix *at, uint32_t from, uint32_t to,
                      waiting_text *waiting) {
    const uint8_t *text = e->base.in->text;
    uint32_t atoms[MAX_PIECE_ATOMS], total = 0;
    for (uint32_t step; from < to; from = step) {
        step = to - from > PIECE_LIMIT ? utf8_start(text, from + PIECE_LIMIT) : to;
        uint32_t count = model_atoms(e->model, text, from, step, waiting, atoms, NULL);
        if (at) engine_extend(e->model->engine, at + total, atoms, count);
        total += count;
    }
    return total;
}

void encoder_drop_runs(encoder *e, uint32_t start) {
    while (e->runs.len && vec_last(&e->runs)->start >= start)
        e->prefixes.len = e->runs.data[--e->runs.len].first;
}

static bool begin_run(encoder *e, uint32_t start) {
    if (e->runs.len && vec_last(&e->runs)->end - vec_last(&e->runs)->start <= PIECE_LIMIT)
        encoder_drop_runs(e, vec_last(&e->runs)->start);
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

/* Extends the current piece's run to `to`, with room for the atoms of its end. */
static piece_run *grow_run(encoder *e, uint32_t to) {
    encode_cursor *at = &e->at;
    if (at->fed == e->base.now.span_start && !begin_run(e, at->fed)) return NULL;
    piece_run *run = vec_last(&e->runs);
    size_t needed = (size_t)run->first + at->atoms + model_most_atoms(e->model, to - at->fed) +
                    MAX_END_ATOMS + 1;
    if (needed > e->prefixes.cap && !grow_prefixes(e, needed, to)) return NULL;
    prefix *prefixes = e->prefixes.data + run->first;
    for (; run->shown > at->atoms; run->count--)
        run->shown = engine_back(e->model->engine, prefixes, run->shown);
    at->atoms += encoder_feed(e, prefixes + at->atoms, at->fed, to, &at->waiting);
    run->end = at->fed = to;
    e->prefixes.len = run->first + at->atoms + 1;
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
    uint32_t last[MAX_END_ATOMS], end = at->atoms + model_end_atoms(model, at->waiting, last, NULL);
    engine_extend(model->engine, prefixes + at->atoms, last, end - at->atoms);
    e->prefixes.len = run->first + end + 1;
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

void encoder_extend_run(encoder *e, uint32_t to, bool ends) {
    piece_run *run = grow_run(e, to);
    if (run && ends) show_run(e, run);
}
