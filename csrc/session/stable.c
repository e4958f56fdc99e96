/* Counts the ids that no later text can change.
 *
 * Each stage says how much of its output is final. One whose input is not all final has a
 * *watcher*: a dry twin that follows that part of the input, from one answer to the next. */
#include "session/session.h"

static uint32_t ids_of_short_piece(const encoder *e, uint32_t from, uint32_t to) {
    return encoder_count_piece(e, e->base.in->text + from, to - from);
}

static uint32_t ids_of_closed_piece(const encoder *e, uint32_t from, uint32_t to) {
    if (to - from <= PIECE_LIMIT) return ids_of_short_piece(e, from, to);
    const piece_run *run = run_of(e, from);
    return run->shown ? run->count
                      : model_unmerged(e->model, e->base.in->text + from, to - from) != NONE;
}

/* The final ids of a piece that is known to reach `to`. `at` is a state inside it. */
static uint32_t ids_of_open_piece(const encoder *e, uint32_t from, uint32_t to, encode_cursor at) {
    const cwbpe_engine *engine = e->model->engine;
    if (to - from <= e->model->longest_unmerged) return 0;
    if (to - from <= PIECE_LIMIT) {
        prefix prefixes[MAX_PIECE_ATOMS + 1];
        prefixes[0] = (prefix){0};
        uint32_t atoms = encoder_feed(e, prefixes, from, to, &(waiting_text){0});
        return engine_count(engine, prefixes, 0, engine_stable(engine, prefixes, atoms));
    }
    const piece_run *run = run_of(e, from);
    const prefix *prefixes = e->prefixes.data + run->first;
    uint32_t atoms = at.atoms + encoder_feed(e, NULL, at.fed, to, &at.waiting);
    return run->count -
           engine_count(engine, prefixes, engine_stable(engine, prefixes, atoms), run->shown);
}

/* The usual case of `stable_ids`: counts back from the end, over a few short spans, or gives NONE.
 */
static uint32_t stable_ids_near_end(const encoder *e, uint32_t stable) {
    const layer *in = e->base.in;
    uint32_t floor = in->len - min32(in->len, PIECE_LIMIT), start = e->base.now.span_start;
    uint32_t through = e->ids.len - (uint32_t)e->suffix_ids.len; /* the ids up to the span's end */
    span_kind kind = (span_kind)e->base.now.kind;
    uint32_t span_ids = kind == SPAN_TEXT ? through - e->at.ids : kind == SPAN_ADDED;
    if (start < floor || stable <= floor) return NONE;
    while (start >= stable) {
        uint32_t end = start;
        through -= span_ids;
        start = plane_previous(&in->cuts, floor, end - 1);
        if (!layer_cut(in, start)) return NONE;
        kind = layer_kind(in, start);
        span_ids = kind == SPAN_TEXT ? ids_of_short_piece(e, start, end) : kind == SPAN_ADDED;
    }
    if (kind != SPAN_TEXT) return through;
    /* The start of a single token could still become that token, or another. */
    return through - span_ids + (span_ids > 1 ? ids_of_open_piece(e, start, stable, e->at) : 0);
}

/* How many ids are final when `stable` bytes of the last layer are. */
static uint32_t stable_ids(const encoder *e, uint32_t stable) {
    const layer *in = e->base.in;
    uint32_t first = (uint32_t)e->prefix_ids.len;
    if (stable == 0) return first;
    uint32_t quick = stable_ids_near_end(e, stable);
    if (quick != NONE) return quick;

    cursor from;
    encode_cursor at;
    stage_state_before(&e->base, stable, &from, &at);
    if (from.pos == 0) at.ids = first + (layer_kind(in, 0) == SPAN_ADDED);
    for (uint32_t start = from.span_start, pos = max32(from.pos, 1);;) {
        bool is_text = layer_kind(in, start) == SPAN_TEXT;
        uint32_t end = plane_next(&in->cuts, pos, stable);
        if (end == stable) return at.ids + (is_text ? ids_of_open_piece(e, start, end, at) : 0);
        uint32_t ids = at.ids + (is_text ? ids_of_closed_piece(e, start, end) : 0);
        at = (encode_cursor){.ids = ids + (layer_kind(in, end) == SPAN_ADDED), .fed = end};
        start = end;
        pos = end + 1;
    }
}

int64_t session_count_stable(cwbpe_session *session) {
    if (!session->watchers &&
        !(session->watchers = memory_zeroed(session->stage_count, sizeof(stage *))))
        return CWBPE_NO_MEMORY;
    uint32_t stable = session->in.out.len;
    for (uint32_t i = 0; i < session->stage_count; i++)
        TRY(stage_stable(session->stages[i], &stable, &session->watchers[i]));
    return stable_ids(&session->last, stable);
}

void session_drop_watchers(cwbpe_session *session) {
    if (!session->watchers) return;
    for (uint32_t i = 0; i < session->stage_count; i++)
        if (session->watchers[i]) stage_dry_free(session->watchers[i]);
    free(session->watchers);
    session->watchers = NULL;
}
