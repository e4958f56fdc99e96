/* The second half of a replacement by regex, and of Strip. The split before has made each match a
 * dropped span, and cut the text at each empty match. This puts the filling in those places, and
 * joins each segment again. Among the normalizers nothing else drops or cuts text. */
#include "stages/rewrite.h"

static cwbpe_status fill_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                 void *filling) {
    (void)setup;
    bool ok = bytes_append(filling, spec->filling.data, spec->filling.len);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

static void fill_free(void *filling) {
    vec_free((byte_vec *)filling);
}

/* For the match that ends at the cursor. Hugging Face aligns the filling with the character before
 * that, so it is not written any earlier. */
static void put_filling(stage *s) {
    const byte_vec *filling = s->rules;
    uint32_t from = s->out.len;
    rewrite_put(s, filling->data, filling->len, s->now.pos - 1);
    paint(s, from, s->out.len, from == rewrite_at(s)->span_written, SPAN_TEXT);
}

static void fill_open(stage *s) {
    span_kind before = s->now.pos ? layer_kind(s->in, s->now.pos - 1) : SPAN_ADDED;
    if (before == SPAN_DROPPED || (before == SPAN_TEXT && s->now.kind == SPAN_TEXT)) put_filling(s);
    if (before == SPAN_ADDED || s->now.kind == SPAN_ADDED)
        rewrite_open(s);
    else
        rewrite_commit(s, s->now.pos);
}

static void fill_text(stage *s, uint32_t to, bool ends) {
    (void)ends;
    rewrite_pass(s, to);
}

static void fill_pass(stage *s, uint32_t to) {
    if (s->now.kind == SPAN_ADDED) rewrite_pass(s, to);
}

static void fill_run(stage *s, uint32_t end, bool final) {
    rewrite_seek(s, rewrite_at(s)->written);
    walk(s, end, final, (walk_steps){fill_open, fill_text, fill_pass, NULL});
    if (final && s->now.kind == SPAN_DROPPED) put_filling(s); /* shown, but not final */
}

const stage_type FILL_STAGE = {
    .compile = fill_compile,
    .free_rules = fill_free,
    .rules_size = sizeof(byte_vec),
    STAGE_SIZES(rewrite_stage),
    REWRITE_STEPS,
    .run = fill_run,
    .arrays = rewrite_arrays,
};
