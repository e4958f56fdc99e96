/* Turns each byte into ByteLevel's character for it. Only a pipeline that rewrites text after
 * ByteLevel needs this; otherwise later stages and the model read the bytes themselves. */
#include "stages/rewrite.h"

typedef struct {
    uint32_t chars[256];
} byte_chars_rules;

static cwbpe_status byte_chars_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                       void *rules) {
    (void)setup;
    if (spec->byte_chars.len != 256) return CWBPE_BAD_ARGUMENT;
    memcpy(rules, spec->byte_chars.data, sizeof(byte_chars_rules));
    return CWBPE_OK;
}

static void byte_chars_text(stage *s, uint32_t to, bool ends) {
    (void)ends;
    const byte_chars_rules *rules = s->rules;
    uint32_t first_written = s->out.len;
    for (uint32_t pos = s->now.pos; pos < to; pos++)
        rewrite_put_char(s, rules->chars[s->in->text[pos]], pos);
    rewrite_commit(s, to);
    rewrite_paint(s, first_written);
}

/* Dropped bytes may be part of a character, and a layer must be valid UTF-8 throughout. */
static void byte_chars_pass(stage *s, uint32_t to) {
    if (s->now.kind == SPAN_DROPPED)
        byte_chars_text(s, to, false);
    else
        rewrite_pass(s, to);
}

static void byte_chars_run(stage *s, uint32_t end, bool final) {
    walk(s, end, final, (walk_steps){rewrite_open, byte_chars_text, byte_chars_pass, NULL});
}

const stage_type BYTE_CHARS_STAGE = {
    .compile = byte_chars_compile,
    .rules_size = sizeof(byte_chars_rules),
    STAGE_SIZES(rewrite_stage),
    REWRITE_STEPS,
    .run = byte_chars_run,
    .arrays = rewrite_arrays,
};
