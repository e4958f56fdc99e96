/* Added tokens: leftmost-longest matching within each segment, then Hugging Face's rules for
 * `single_word`, `lstrip` and `rstrip`. A match that those rules reject still hides its text from
 * other matches, and matching goes on inside the whitespace that `rstrip` swallowed.
 * tokenizers 1.0 does neither, but for a special token that is split: see `searches_anew`. */
#include "base/scan.h"
#include "base/trie.h"
#include "pipeline/paint.h"
#include "pipeline/walk.h"

typedef struct {
    trie patterns;
    uint32_t *entries;
    uint32_t roots[256]; /* the root's children */
    byteset first_bytes;
    const charmap *char_flags;
    bool strips_left, searches_anew;
} added_rules;

typedef struct {
    uint32_t scan;        /* every match that starts before this is decided */
    uint32_t text_start;  /* where the last token ends; past `scan` while it swallows blanks */
    uint32_t blank_start; /* of the whitespace that ends at `scan`, if any token strips it */
    uint32_t count;       /* of added spans before `scan` */
    uint32_t shown_count; /* and with those that match only if the text ends here */
    bool swallowing;
} added_cursor;

typedef struct {
    stage base;
    added_cursor at;
    word_vec entries; /* of the output's added spans */
} added_stage;

CHECK_STAGE_LAYOUT(added_stage);

static added_stage *added_of(const stage *s) {
    return (added_stage *)s;
}

static cwbpe_status added_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                  void *compiled) {
    added_rules *rules = compiled;
    const cwbpe_added_spec *added = &spec->added;
    uint32_t count = (uint32_t)added->entries.len, *bounds = strings_bounds(&added->patterns);
    rules->entries = memory_copy(added->entries.data, count, sizeof *rules->entries);
    cwbpe_status status =
        bounds && rules->entries
            ? trie_init(&rules->patterns, added->patterns.joined.data, bounds, count)
            : CWBPE_NO_MEMORY;
    free(bounds);
    TRY(status);
    for (uint32_t byte = 0; byte < 256; byte++)
        if ((rules->roots[byte] = trie_child(&rules->patterns, 0, (uint8_t)byte)))
            byteset_add(&rules->first_bytes, (uint8_t)byte);
    rules->first_bytes.vectors = setup->vectors;
    rules->searches_anew = added->searches_anew;
    rules->char_flags = setup->char_flags;
    for (uint32_t i = 0; i < count; i++)
        rules->strips_left |= (rules->entries[i] & CWBPE_ADDED_LSTRIP) != 0;
    return CWBPE_OK;
}

static void added_free(void *compiled) {
    added_rules *rules = compiled;
    vec_free(&rules->patterns);
    free(rules->entries);
}

static bool char_is(const stage *s, uint32_t pos, uint32_t flag) {
    const added_rules *rules = s->rules;
    return charmap_get(rules->char_flags, utf8_at(s->in->text, pos)) & flag;
}

typedef struct {
    uint32_t end; /* 0 if nothing matches */
    uint32_t entry;
    bool open; /* more text could change the answer */
} match;

static match longest_match(const stage *s, uint32_t from, uint32_t to) {
    const added_rules *rules = s->rules;
    match found = {0};
    uint32_t node = rules->roots[s->in->text[from++]];
    for (; node; node = trie_child(&rules->patterns, node, s->in->text[from++])) {
        const trie_node *at = &rules->patterns.data[node];
        if (at->string != NONE) found = (match){from, rules->entries[at->string], false};
        if (from == to) {
            found.open = at->children || found.entry & CWBPE_ADDED_SINGLE_WORD;
            break;
        }
    }
    return found;
}

static bool is_split(const stage *s, match found) {
    return s->options & CWBPE_SPLIT_SPECIAL_TOKENS && found.entry & CWBPE_ADDED_SPECIAL;
}

static bool is_rejected(const stage *s, uint32_t start, match found, uint32_t to) {
    if (is_split(s, found)) return true;
    if (!(found.entry & CWBPE_ADDED_SINGLE_WORD)) return false;
    return (start > s->now.span_start &&
            char_is(s, utf8_start(s->in->text, start - 1), CWBPE_CHAR_WORD)) ||
           (found.end < to && char_is(s, found.end, CWBPE_CHAR_WORD));
}

ALWAYS_INLINE void move_scan(const stage *s, added_cursor *at, uint32_t to) {
    const added_rules *rules = s->rules;
    uint32_t blank = to;
    while (rules->strips_left && blank > at->scan) {
        uint32_t before = utf8_start(s->in->text, blank - 1);
        if (!char_is(s, before, CWBPE_CHAR_SPACE)) break;
        blank = before;
    }
    if (blank > at->scan) at->blank_start = blank;
    at->scan = to;
}

static void swallow_blanks(const stage *s, added_cursor *at, uint32_t to) {
    while (at->text_start < to && char_is(s, at->text_start, CWBPE_CHAR_SPACE))
        at->text_start += utf8_width(s->in->text[at->text_start]);
    at->swallowing = at->text_start == to;
}

/* Between matches lies the rest of the last token, and then text. */
ALWAYS_INLINE void paint_between(stage *s, const added_cursor *at, uint32_t from, uint32_t to) {
    if (from < at->text_start) paint(s, from, min32(at->text_start, to), false, SPAN_ADDED);
    paint(s, max32(from, at->text_start), to, from <= at->text_start, SPAN_TEXT);
}

static void put_entry(stage *s, added_cursor *at, uint32_t entry, uint32_t pos) {
    uint32_t index = at->count++;
    if (s->dry || s->status != CWBPE_OK) return;
    word_vec *entries = &added_of(s)->entries;
    if (index < entries->len && entries->data[index] == entry) return;
    s->out.changed = min32(s->out.changed, pos);
    entries->len = index;
    if (!vec_push(entries, entry)) stage_fail(s, CWBPE_NO_MEMORY);
}

/* Takes the match at `at->scan`. Output before `*painted` is up to date. */
static void add_token(stage *s, added_cursor *at, match found, uint32_t *painted) {
    uint32_t start =
        found.entry & CWBPE_ADDED_LSTRIP ? max32(at->blank_start, at->text_start) : at->scan;
    if (start >= found.end) return; /* the token before has swallowed all of it */
    paint_between(s, at, *painted, start);
    paint(s, start, found.end, true, SPAN_ADDED);
    put_entry(s, at, found.entry, start);
    *painted = found.end;
    bool strips_right = found.entry & CWBPE_ADDED_RSTRIP;
    if (strips_right && found.end <= at->text_start) return; /* these blanks were read before */
    at->text_start = found.end;
    at->swallowing = strips_right;
}

static void added_text(stage *s, uint32_t to, bool ends) {
    const added_rules *rules = s->rules;
    added_cursor *at = &added_of(s)->at, tentative;
    /* Blanks that an undecided `lstrip` match took may have to be given back. */
    uint32_t painted = at->scan, blank = max32(at->blank_start, at->text_start);
    if (blank < painted && plane_get(&s->out.added, blank)) painted = blank;

    for (;;) {
        if (at->swallowing) swallow_blanks(s, at, to);
        if (rules->searches_anew && at->scan < at->text_start) move_scan(s, at, at->text_start);
        move_scan(s, at, byteset_find(&rules->first_bytes, s->in->text, at->scan, to));
        if (at->scan == to) break;
        match found = longest_match(s, at->scan, to);
        if (found.open && at != &tentative) {
            if (!ends) break;
            tentative = *at;
            at = &tentative;
        }
        if (found.end && !is_rejected(s, at->scan, found, to))
            add_token(s, at, found, &painted);
        else if (rules->searches_anew && !is_split(s, found))
            found.end = 0;
        move_scan(s, at, found.end ? found.end : at->scan + utf8_width(s->in->text[at->scan]));
    }
    paint_between(s, at, painted, at->scan);
    added_of(s)->at.shown_count = at->count;
}

static void start_at(added_cursor *at, uint32_t pos) {
    *at = (added_cursor){pos, pos, pos, at->shown_count, at->shown_count, false};
}

static void added_open(stage *s) {
    added_cursor *at = &added_of(s)->at;
    start_at(at, s->now.pos);
    if (s->now.kind != SPAN_ADDED) return;
    put_entry(s, at, s->in->entries[s->now.added_spans - 1], s->now.pos);
    at->shown_count = at->count;
}

static void added_pass(stage *s, uint32_t to) {
    paint_through(s, to);
    start_at(&added_of(s)->at, to);
}

static void added_run(stage *s, uint32_t end, bool final) {
    walk(s, end, final, (walk_steps){added_open, added_text, added_pass, NULL});
}

static uint32_t added_stable(const stage *s) {
    const added_cursor *at = &added_of(s)->at;
    return min32(at->scan, max32(at->blank_start, at->text_start));
}

static bool added_excerpt(stage *s, const layer *whole, origin in, origin *out) {
    added_cursor *at = &added_of(s)->at;
    rebase(&at->scan, in.bytes);
    rebase(&at->text_start, in.bytes);
    rebase(&at->blank_start, in.bytes);
    out->added_spans = min32(out->added_spans, at->count);
    for (uint32_t i = out->added_spans; i < at->count; i++)
        if (!vec_push(&added_of(s)->entries, whole->entries[i])) return false;
    rebase(&at->count, out->added_spans);
    rebase(&at->shown_count, out->added_spans);
    return true;
}

static const byteset *added_idle_until(const stage *s) {
    const added_rules *rules = s->rules;
    const added_cursor *at = &added_of(s)->at;
    return at->scan == s->now.pos && at->text_start < at->scan ? &rules->first_bytes : NULL;
}

static bool added_leaves_alone(const void *compiled, const layer *in) {
    const added_rules *rules = compiled;
    return byteset_find(&rules->first_bytes, in->text, 0, in->len) == in->len;
}

static void added_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &added_of(s)->entries);
}

static void added_link(stage *s) {
    s->out.entries = added_of(s)->entries.data;
}

const stage_type ADDED_STAGE = {
    .compile = added_compile,
    .free_rules = added_free,
    .rules_size = sizeof(added_rules),
    STAGE_SIZES(added_stage),
    .adds_tokens = true,
    .run = added_run,
    .stable = added_stable,
    .excerpt = added_excerpt,
    .arrays = added_arrays,
    .link = added_link,
    .idle_until = added_idle_until,
    .leaves_alone = added_leaves_alone,
};
