/* Counts the ids that no later text can change. */
#include "base/search.h"
#include "session/session.h"

/* The run of a piece that is too long to encode at once. */
static const piece_run *run_of(const encoder *e, uint32_t start) {
    return &e->runs.data[LAST_AT_MOST_BY(e->runs.data, start, e->runs.len, start)];
}

static uint32_t ids_of_closed_piece(const encoder *e, uint32_t from, uint32_t to) {
    uint32_t ids[MAX_ATOMS(PIECE_LIMIT)];
    if (to - from <= PIECE_LIMIT)
        return model_encode(e->model, e->base.in->text + from, to - from, ids);
    const piece_run *run = run_of(e, from);
    return run->shown ? run->count
                      : model_unmerged(e->model, e->base.in->text + from, to - from) != NONE;
}

/* The final ids of a piece that is known to reach `to`. `at` is a state inside it. */
static uint32_t ids_of_open_piece(const encoder *e, uint32_t from, uint32_t to, encode_cursor at) {
    const cwbpe_engine *engine = e->model->engine;
    if (to - from <= e->model->longest_unmerged) return 0;
    if (to - from <= PIECE_LIMIT) {
        prefix prefixes[MAX_ATOMS(PIECE_LIMIT) + 1];
        prefixes[0] = (prefix){0};
        uint32_t atoms = encoder_feed(e, prefixes, from, to, &(uint32_t){0});
        return engine_count(engine, prefixes, 0, engine_stable(engine, prefixes, atoms));
    }
    const piece_run *run = run_of(e, from);
    const prefix *prefixes = e->prefixes.data + run->first;
    uint32_t atoms = at.atoms + encoder_feed(e, NULL, at.fed, to, &at.unk_width);
    return run->count -
           engine_count(engine, prefixes, engine_stable(engine, prefixes, atoms), run->shown);
}

/* How many ids are final when `stable` bytes of the last layer are. */
static uint32_t stable_ids(const encoder *e, uint32_t stable) {
    const layer *in = e->base.in;
    uint32_t first = (uint32_t)e->prefix_ids.len;
    if (stable == 0) return first;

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

int64_t session_count_stable(const cwbpe_session *session) {
    uint32_t stable = session->in.out.len;
    for (uint32_t i = 0; i < session->stage_count; i++)
        TRY(stage_stable(session->stages[i], &stable));
    return stable_ids(&session->last, stable);
}
