/* Replaces a fixed string and puts a prefix before each segment: the normalizers Replace and
 * Prepend, and what Metaspace and ByteLevel do to spaces. */
#include "base/scan.h"
#include "stages/rewrite.h"

enum { MAX_EXCEPTIONS = 2 };

typedef struct {
    byte_vec pattern, content, prefix;
    uint32_t prefix_unless[MAX_EXCEPTIONS];
    bool prefix_first_only, first_by_position, vectors;
} replace_rules;

static cwbpe_status replace_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                    void *compiled) {
    replace_rules *rules = compiled;
    const cwbpe_replace_spec *replace = &spec->replace;
    for (uint32_t i = 0; i < MAX_EXCEPTIONS; i++)
        rules->prefix_unless[i] =
            i < replace->prefix_unless.len ? replace->prefix_unless.data[i] : NONE;
    rules->prefix_first_only = replace->prefix_first_only;
    rules->first_by_position = replace->first_by_position;
    rules->vectors = setup->vectors;
    bool ok = bytes_append(&rules->pattern, replace->pattern.data, replace->pattern.len) &&
              bytes_append(&rules->content, replace->content.data, replace->content.len) &&
              bytes_append(&rules->prefix, replace->prefix.data, replace->prefix.len);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

static void replace_free(void *compiled) {
    replace_rules *rules = compiled;
    vec_free(&rules->pattern);
    vec_free(&rules->content);
    vec_free(&rules->prefix);
}

static void put_prefix(stage *s) {
    const replace_rules *rules = s->rules;
    uint32_t start = s->now.span_start, first = utf8_at(s->in->text, start);
    if (rules->prefix_first_only && start >= (rules->first_by_position ? 1 : s->in->lead)) return;
    if (first == rules->prefix_unless[0] || first == rules->prefix_unless[1]) return;
    rewrite_put(s, rules->prefix.data, rules->prefix.len, start);
}

/* Replaces a one-byte pattern in 64 bytes, and returns the end of their output. After each match it
 * copies 64 bytes again, whatever is left, so it reads and writes up to 64 more. */
ALWAYS_INLINE uint8_t *replace_in_block(const uint8_t *in, uint8_t *out, uint8_t pattern,
                                        uint32_t content, size_t len, bool vectors) {
    uint8_t matches[64];
    uint64_t hits, unused;
    for (size_t i = 0; i < 64; i++) matches[i] = in[i] == pattern ? 0xFF : 0;
    scan_top_bits(matches, 1, &hits, &unused, vectors);
    size_t read = 0;
    for (memcpy(out, in, 64); hits; hits &= hits - 1) {
        out += lowest_bit(hits) - read;
        read = lowest_bit(hits) + 1;
        memcpy(out, &content, sizeof content);
        memcpy(out += len, in + read, 64);
    }
    return out + (64 - read);
}

/* The common case, a space that becomes one character, without a branch for each. */
static bool replace_byte_directly(stage *s, uint32_t from, uint32_t to) {
    const replace_rules *rules = s->rules;
    if (rules->pattern.len != 1 || rules->content.len > 4) return false;
    uint8_t *start = rewrite_direct(s, from, 4 * (to - from)), *out = start;
    if (!start) return false;
    const uint8_t *text = s->in->text, pattern = rules->pattern.data[0];
    uint32_t len = rules->content.len, content = 0;
    memcpy(&content, rules->content.data, len);
    for (; to - from >= 128; from += 64)
        out = replace_in_block(text + from, out, pattern, content, len, rules->vectors);
    for (; from < to; from++) {
        uint32_t byte = text[from], hit = 0u - (byte == pattern);
        uint32_t word = byte ^ ((pattern ^ content) & hit);
        memcpy(out, &word, sizeof word);
        out += 1 + ((len - 1) & hit);
    }
    s->out.len += (uint32_t)(out - start);
    return true;
}

/* Returns where it stopped: at `to`, or at what may be the start of the pattern. */
static uint32_t replace_all(stage *s, uint32_t from, uint32_t to) {
    const replace_rules *rules = s->rules;
    const uint8_t *text = s->in->text;
    uint32_t len = rules->pattern.len, pos = len ? from : to;
    while (pos < to) {
        if (pos == from && replace_byte_directly(s, from, to)) return to;
        const uint8_t *found = memchr(text + pos, rules->pattern.data[0], to - pos);
        pos = found ? (uint32_t)(found - text) : to;
        if (memcmp(text + pos, rules->pattern.data, min32(len, to - pos)) != 0) {
            pos++;
        } else if (len > to - pos) {
            break;
        } else {
            rewrite_copy(s, from, pos);
            from = pos += len;
            /* Hugging Face aligns the new text with the last character that it replaces. */
            rewrite_put(s, rules->content.data, rules->content.len, pos - 1);
        }
    }
    rewrite_copy(s, from, pos);
    return pos;
}

static void replace_text(stage *s, uint32_t to, bool ends) {
    const rewrite_cursor *at = rewrite_at(s);
    uint32_t first_written = at->written;
    rewrite_seek(s, first_written);
    if (s->now.pos == s->now.span_start) put_prefix(s);
    rewrite_commit(s, replace_all(s, at->read, to));
    if (ends) rewrite_copy(s, at->read, to);
    rewrite_paint(s, first_written);
}

static void replace_run(stage *s, uint32_t end, bool final) {
    walk(s, end, final, (walk_steps){rewrite_open, replace_text, rewrite_pass, NULL});
}

const stage_type REPLACE_STAGE = {
    .compile = replace_compile,
    .free_rules = replace_free,
    .rules_size = sizeof(replace_rules),
    STAGE_SIZES(rewrite_stage),
    REWRITE_STEPS,
    .run = replace_run,
    .arrays = rewrite_arrays,
};
