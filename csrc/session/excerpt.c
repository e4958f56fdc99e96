/* The ids of an earlier length, without a change to the session or a copy of it.
 *
 * Had the text ended there, each layer would be the same as far as it is stable. So each stage can
 * go on from its last checkpoint before that place. It does so in an *excerpt*: a small session
 * that holds only what the stages still read or write from those checkpoints on, and counts every
 * place from there. Only the ids after the encoder's checkpoint are made anew. */
#include "session/session.h"
#include "stages/rewrite.h"

/* A stage may look at the character or two before what it has left open. This also keeps every
 * place that is used above 0, which stands for the start of the text. */
enum { MARGIN = 8 };

typedef struct {
    const cwbpe_session *whole;
    cwbpe_session *part;
    origin *origins;       /* of each layer, the input's first */
    uint32_t restart;      /* the appended bytes from here on must be decoded again */
    uint32_t decoded;      /* how much text those before it have given */
    uint32_t ids_left_out; /* they are the whole session's first */
} excerpt;

/* What `input_truncate` would keep. */
static void place_in_input(excerpt *x, uint32_t len) {
    const input *in = &x->whole->in;
    x->decoded = x->restart = min32(len - utf8_unfinished(in->raw.data, len), in->decoded);
    if (!in->repairs.len) return;
    repair last =
        in->repairs.data[LAST_AT_MOST_BY(in->repairs.data, raw_end, in->repairs.len, x->restart)];
    if (last.raw_end <= x->restart) x->decoded = last.text_end + (x->restart - last.raw_end);
}

static void lower(uint32_t *bound, uint32_t value) {
    *bound = min32(*bound, value);
}

/* Puts a stage at its last checkpoint before `*stable`, notes what it uses from there on, and turns
 * `*stable` into that of its output. */
static cwbpe_status choose_checkpoint(excerpt *x, uint32_t index, uint32_t *stable) {
    const stage *whole = x->whole->stages[index];
    stage *s = x->part->stages[index], *watcher = NULL;
    stage_state_before(whole, *stable, &s->now, s + 1);
    uint32_t final = s->now.pos;
    cwbpe_status status = stage_stable(whole, &final, &watcher);
    if (status == CWBPE_OK) status = stage_stable(whole, stable, &watcher);
    if (watcher) stage_dry_free(watcher);
    lower(&x->origins[index].bytes, s->type->rewrites ? rewrite_at(s)->read : final);
    x->origins[index].added_spans = s->now.added_spans;
    x->origins[index + 1].bytes = final;
    return status;
}

/* A piece longer than this has a run, and cannot be a token by `ignore_merges`. */
static uint32_t longest_short_piece(const encoder *e) {
    return max32(PIECE_LIMIT, e->model->longest_unmerged);
}

static bool is_in_long_piece(const encoder *e) {
    return e->at.fed - e->base.now.span_start > longest_short_piece(e);
}

/* The encoder begins a short piece again. Of a long one it keeps enough to know it for long. */
static uint32_t first_read(const encoder *e) {
    if (e->base.now.kind != SPAN_TEXT) return e->base.now.pos;
    return is_in_long_piece(e) ? e->at.fed - longest_short_piece(e) : e->base.now.span_start;
}

static cwbpe_status choose_origins(excerpt *x) {
    const cwbpe_session *whole = x->whole;
    const uint32_t count = whole->stage_count;
    origin *origins = x->origins;
    uint32_t stable = origins[0].bytes = x->decoded;
    for (uint32_t i = 0; i < count; i++) TRY(choose_checkpoint(x, i, &stable));
    encoder *last = &x->part->last;
    stage_state_before(&whole->last.base, stable, &last->base.now, &last->at);
    lower(&origins[count].bytes, first_read(last));
    origins[count].added_spans = last->base.now.added_spans;

    /* Layers that share their text or their added tokens must count them from one place. */
    for (uint32_t i = count; i-- > 0;) {
        const stage *s = whole->stages[i];
        if (!s->out.owns_text) lower(&origins[i].bytes, origins[i + 1].bytes);
        if (!s->type->adds_tokens) lower(&origins[i].added_spans, origins[i + 1].added_spans);
    }
    return CWBPE_OK;
}

static void leave_margin(const layer *whole, origin *start) {
    start->bytes = start->bytes > MARGIN ? utf8_start(whole->text, start->bytes - MARGIN) : 0;
}

static cwbpe_status copy_input(excerpt *x, uint32_t len) {
    const input *whole = &x->whole->in;
    input *in = &x->part->in;
    leave_margin(&whole->out, &x->origins[0]);
    uint32_t from = x->origins[0].bytes;
    if (!bytes_append(&in->raw, whole->out.text + from, x->decoded - from) ||
        !bytes_append(&in->raw, whole->raw.data + x->restart, len - x->restart))
        return CWBPE_NO_MEMORY;
    in->out.len = in->decoded = x->decoded - from;
    TRY(input_decode(in));
    if (from) in->out.lead = 0;
    in->out.changed = in->out.len;
    return CWBPE_OK;
}

static bool copy_bits(plane *bits, const plane *whole, uint32_t from, uint32_t len) {
    if (from / 64 >= whole->len) return true;
    if (!vec_reserve(bits, len / 64 + 1)) return false;
    for (uint32_t word = from / 64, shift = from % 64; bits->len <= len / 64; word++)
        bits->data[bits->len++] = plane_word(whole, word) >> shift | plane_word(whole, word + 1)
                                                                         << 1 << (63 - shift);
    plane_truncate(bits, len);
    return true;
}

static void rebase_cursor(cursor *now, origin in) {
    rebase(&now->pos, in.bytes);
    rebase(&now->span_start, in.bytes);
    rebase(&now->added_spans, in.added_spans);
}

static cwbpe_status run_stage(excerpt *x, uint32_t index) {
    const layer *whole = &x->whole->stages[index]->out;
    stage *s = x->part->stages[index];
    layer *part = &s->out;
    origin in = x->origins[index], *out = &x->origins[index + 1];
    if (whole->owns_text)
        leave_margin(whole, out);
    else
        out->bytes = in.bytes;
    if (!s->type->adds_tokens) out->added_spans = in.added_spans;

    rebase_cursor(&s->now, in);
    if (!s->type->excerpt(s, whole, in, out)) return CWBPE_NO_MEMORY;
    part->len = s->type->rewrites ? rewrite_at(s)->written : s->now.pos;
    part->lead = whole->lead;
    rebase(&part->lead, out->bytes);
    if (!copy_bits(&part->cuts, &whole->cuts, out->bytes, part->len) ||
        !copy_bits(&part->dropped, &whole->dropped, out->bytes, part->len) ||
        !copy_bits(&part->added, &whole->added, out->bytes, part->len))
        return CWBPE_NO_MEMORY;
    if (s->type->restore) s->type->restore(s);
    TRY(stage_update(s));
    part->changed = part->len; /* the next stage already stands before all that can differ */
    return CWBPE_OK;
}

/* The run starts where its tokens are stable. Those before are counted from the nearer end. */
static bool copy_run(excerpt *x, const piece_run *run) {
    encoder *e = &x->part->last;
    const cwbpe_engine *engine = e->model->engine;
    const prefix *prefixes = x->whole->last.prefixes.data + run->first;
    uint32_t stable = engine_stable(engine, prefixes, e->at.atoms);
    x->ids_left_out += stable < run->shown / 2
                           ? engine_count(engine, prefixes, 0, stable)
                           : run->count - engine_count(engine, prefixes, stable, run->shown);
    e->at.atoms -= stable;
    if (!vec_reserve(&e->prefixes, (size_t)e->at.atoms + 1)) return false;
    e->prefixes.len = e->at.atoms + 1;
    memcpy(e->prefixes.data, prefixes + stable, e->prefixes.len * sizeof *prefixes);
    return vec_push(&e->runs, (piece_run){.start = e->base.now.span_start, .end = e->at.fed});
}

static cwbpe_status run_encoder(excerpt *x) {
    encoder *e = &x->part->last;
    origin in = x->origins[x->part->stage_count];
    const piece_run *run =
        is_in_long_piece(e) ? run_of(&x->whole->last, e->base.now.span_start) : NULL;
    rebase_cursor(&e->base.now, in);
    rebase(&e->at.fed, in.bytes);
    x->ids_left_out = e->at.ids;
    e->at.ids = 0;
    if (run && !copy_run(x, run)) return CWBPE_NO_MEMORY;
    e->base.type->restore(&e->base);
    return encoder_update(e);
}

static cwbpe_status make_excerpt(excerpt *x, uint32_t len) {
    const cwbpe_session *whole = x->whole;
    if (!(x->origins = memory_zeroed((size_t)whole->stage_count + 1, sizeof *x->origins)))
        return CWBPE_NO_MEMORY;
    TRY(session_new(whole->tokenizer, whole->options, &x->part));
    place_in_input(x, len);
    TRY(choose_origins(x));
    TRY(copy_input(x, len));
    for (uint32_t i = 0; i < whole->stage_count; i++) TRY(run_stage(x, i));
    return run_encoder(x);
}

static cwbpe_status join_ids(const excerpt *x, cwbpe_block *out) {
    const word_vec *rest = &x->part->last.ids;
    size_t count = (size_t)x->ids_left_out + rest->len;
    uint32_t *ids = memory_zeroed(count, sizeof *ids);
    if (!ids) return CWBPE_NO_MEMORY;
    memcpy(ids, x->whole->last.ids.data, x->ids_left_out * sizeof *ids);
    memcpy(ids + x->ids_left_out, rest->data, rest->len * sizeof *ids);
    *out = (cwbpe_block){ids, count * sizeof *ids};
    return CWBPE_OK;
}

int64_t cwbpe_session_ids_at(cwbpe_session *session, size_t len, cwbpe_block *out) {
    TRY(session_share(session));
    if (len > session->in.raw.len) return session_unshare(session, CWBPE_BAD_LENGTH);
    excerpt x = {.whole = session};
    cwbpe_status status = make_excerpt(&x, (uint32_t)len);
    if (status == CWBPE_OK && out) status = join_ids(&x, out);
    session_unshare(session, status);
    int64_t count = status == CWBPE_OK ? (int64_t)x.ids_left_out + x.part->last.ids.len : status;
    cwbpe_session_free(x.part);
    free(x.origins);
    return count;
}
