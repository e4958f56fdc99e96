/* The second half of Precompiled, which replaces text by SentencePiece's table. The split before
 * has made a dropped span of each grapheme of several characters.
 *
 * Hugging Face looks a short grapheme up whole, and each character of a longer one. The shortest
 * key that starts it wins, and the rest of the grapheme is lost. */
#include "stages/rewrite.h"

enum { LONGEST_WHOLE = 5 };

typedef struct {
    word_vec units; /* a double-array trie, whose values are places in `texts` */
    byte_vec texts; /* each ends with a NUL */
    byteset first_bytes;
} charsmap_rules;

/* Hugging Face aligns new characters with old ones by counting, and does not count those that it
 * deletes at a segment's start. So `rewrite.read`, the next to align with, can lag behind `next`.
 */
typedef struct {
    rewrite_cursor rewrite;
    uint32_t next; /* the first character that has not been looked up */
    /* 0, or the last character of a replacement that was longer than its key. It is aligned with
     * the old character before it, but if the next one is deleted, with that. */
    uint32_t held;
} charsmap_cursor;

typedef struct {
    stage base;
    charsmap_cursor at;
    rewrite_output output;
} charsmap_stage;

CHECK_REWRITE_LAYOUT(charsmap_stage);

static charsmap_cursor *charsmap_at(stage *s) {
    return &((charsmap_stage *)s)->at;
}

/* A unit has its label in the low byte and the top bit, and else the way to its children. */
static uint32_t children_of(const charsmap_rules *rules, uint32_t node) {
    uint32_t unit = rules->units.data[node];
    return node ^ (unit >> 10 << (unit & 0x200 ? 8 : 0));
}

static uint32_t child_of(const charsmap_rules *rules, uint32_t node, uint8_t label) {
    uint32_t child = children_of(rules, node) ^ label;
    bool exists = label && child < rules->units.len;
    return exists && (rules->units.data[child] & 0x800000FFu) == label ? child : NONE;
}

/* The replacement for the shortest key that starts `text[from, to)`, or NULL. */
static const uint8_t *look_up(const charsmap_rules *rules, const uint8_t *text, uint32_t from,
                              uint32_t to) {
    for (uint32_t node = 0; from < to && (node = child_of(rules, node, text[from++])) != NONE;) {
        if (!(rules->units.data[node] & 0x100)) continue;
        uint32_t leaf = children_of(rules, node);
        uint32_t place = leaf < rules->units.len ? rules->units.data[leaf] & 0x7FFFFFFFu : NONE;
        return place < rules->texts.len ? rules->texts.data + place : NULL;
    }
    return NULL;
}

static cwbpe_status charsmap_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                     void *compiled) {
    charsmap_rules *rules = compiled;
    const cwbpe_charsmap_spec *given = &spec->charsmap;
    if (!given->units.len) return CWBPE_BAD_ARGUMENT;
    if (!vec_reserve(&rules->units, given->units.len) ||
        !bytes_append(&rules->texts, given->texts.data, given->texts.len) ||
        !bytes_append(&rules->texts, "", 1))
        return CWBPE_NO_MEMORY;
    rules->units.len = (uint32_t)given->units.len;
    memcpy(rules->units.data, given->units.data, given->units.len * sizeof *given->units.data);
    for (uint32_t byte = 0; byte < 256; byte++)
        if (!utf8_continues((uint8_t)byte) && child_of(rules, 0, (uint8_t)byte) != NONE)
            byteset_add(&rules->first_bytes, (uint8_t)byte);
    rules->first_bytes.vectors = setup->vectors;
    return CWBPE_OK;
}

static void charsmap_free(void *compiled) {
    charsmap_rules *rules = compiled;
    vec_free(&rules->units);
    vec_free(&rules->texts);
}

/* Returns the next old character to align with, and moves past it. */
static uint32_t take_source(stage *s) {
    uint32_t *read = &rewrite_at(s)->read, source = *read;
    *read += utf8_width(s->in->text[source]);
    return source;
}

static void release_held(stage *s, bool before_deletion) {
    charsmap_cursor *at = charsmap_at(s);
    if (at->held) rewrite_put_char(s, at->held, at->rewrite.read - !before_deletion);
    at->held = 0;
}

/* Leaves the input from `next` to `to` as it is. */
static void keep_until(stage *s, uint32_t to) {
    charsmap_cursor *at = charsmap_at(s);
    if (at->next == to) return;
    release_held(s, false);
    if (at->rewrite.read == at->next) {
        rewrite_copy(s, at->next, to);
        at->rewrite.read = at->next = to;
    }
    while (at->next < to) rewrite_put_char(s, utf8_next(s->in->text, &at->next), take_source(s));
}

/* Puts `replacement` in the place of the input from `next` to `to`. */
static void replace_until(stage *s, uint32_t to, const uint8_t *replacement) {
    charsmap_cursor *at = charsmap_at(s);
    uint32_t old_count = utf8_count(s->in->text, at->next, to);
    at->next = to;
    release_held(s, !*replacement);
    for (uint32_t pos = 0; replacement[pos];) {
        uint32_t code = utf8_next(replacement, &pos);
        release_held(s, false);
        if (old_count) {
            old_count--;
            rewrite_put_char(s, code, take_source(s));
        } else {
            at->held = code;
        }
    }
    for (; old_count && s->out.len > at->rewrite.span_written; old_count--) take_source(s);
}

static void map_each_char(stage *s, uint32_t to) {
    const charsmap_rules *rules = s->rules;
    const uint8_t *text = s->in->text;
    for (uint32_t pos = charsmap_at(s)->next, end;
         (pos = byteset_find(&rules->first_bytes, text, pos, to)) < to; pos = end) {
        end = pos + utf8_width(text[pos]);
        const uint8_t *replacement = look_up(rules, text, pos, end);
        if (!replacement) continue;
        keep_until(s, pos);
        replace_until(s, end, replacement);
    }
    keep_until(s, to);
}

/* Ends the short grapheme before the cursor, if there is one, and the segment if it `ends`. */
static void finish_span(stage *s, bool ends) {
    charsmap_cursor *at = charsmap_at(s);
    const uint8_t *replacement = look_up(s->rules, s->in->text, at->next, s->now.pos);
    if (replacement) replace_until(s, s->now.pos, replacement);
    map_each_char(s, s->now.pos);
    if (ends) release_held(s, false);
    paint(s, at->rewrite.written, s->out.len, at->rewrite.written == at->rewrite.span_written,
          SPAN_TEXT);
}

static void charsmap_open(stage *s) {
    bool after_added = !s->now.pos || layer_kind(s->in, s->now.pos - 1) == SPAN_ADDED;
    finish_span(s, s->now.kind == SPAN_ADDED);
    if (after_added || s->now.kind == SPAN_ADDED) rewrite_open(s);
    rewrite_commit(s, rewrite_at(s)->read);
    charsmap_at(s)->next = s->now.pos;
}

static void charsmap_text(stage *s, uint32_t to, bool ends) {
    (void)ends;
    const rewrite_cursor *at = rewrite_at(s);
    map_each_char(s, to);
    paint(s, at->written, s->out.len, at->written == at->span_written, SPAN_TEXT);
    rewrite_commit(s, at->read);
}

static void charsmap_pass(stage *s, uint32_t to) {
    if (s->now.kind == SPAN_ADDED)
        rewrite_pass(s, charsmap_at(s)->next = to);
    else if (to - s->now.span_start > LONGEST_WHOLE)
        charsmap_text(s, to, false);
}

static void charsmap_run(stage *s, uint32_t end, bool final) {
    rewrite_seek(s, rewrite_at(s)->written);
    walk(s, end, final, (walk_steps){charsmap_open, charsmap_text, charsmap_pass, NULL});
    if (!final) return;
    charsmap_cursor kept = *charsmap_at(s);
    finish_span(s, true); /* shown, but not final */
    *charsmap_at(s) = kept;
}

static bool charsmap_excerpt(stage *s, const layer *whole, origin in, origin *out) {
    rebase(&charsmap_at(s)->next, in.bytes);
    return rewrite_excerpt(s, whole, in, out);
}

const stage_type CHARSMAP_STAGE = {
    .compile = charsmap_compile,
    .free_rules = charsmap_free,
    .rules_size = sizeof(charsmap_rules),
    STAGE_SIZES(charsmap_stage),
    .rewrites = true,
    .run = charsmap_run,
    .stable = rewrite_stable,
    .excerpt = charsmap_excerpt,
    .arrays = rewrite_arrays,
    .link = rewrite_link,
    .restore = rewrite_restore,
    .trace = rewrite_trace,
};
