/* Decides a regex's look-arounds at every place, and hands the answers on as marks: see
 * cwbpe_look_spec. The split that follows then needs to see only one character at a time.
 *
 * Look-behind reads forwards, so an append changes no mark. Look-ahead reads each span backwards
 * from its end, and after an edit only until it is in the state that the pass before was in. */
#include "pipeline/paint.h"
#include "pipeline/walk.h"

enum { FIRST_STATE = 0, MARK_MASK = (1 << CWBPE_MARK_BITS) - 1 };

typedef struct {
    charmap classes;
    uint32_t *transitions;
    uint32_t wide_from; /* bytes from here on start longer characters */
    uint32_t first_doubt;
} look_rules;

typedef struct {
    uint32_t marked; /* where the span's marks end */
    uint32_t state;  /* of the pass that wrote them, at that place */
} look_cursor;

typedef struct {
    stage base;
    look_cursor at;
    byte_vec marks;
} look_stage;

CHECK_STAGE_LAYOUT(look_stage);

static look_stage *look_of(const stage *s) {
    return (look_stage *)s;
}

static cwbpe_status look_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                 void *compiled) {
    (void)setup;
    look_rules *rules = compiled;
    const cwbpe_look_spec *look = &spec->look;
    rules->wide_from = look->bytewise ? 256 : 128;
    rules->first_doubt = look->first_doubt;
    rules->transitions = memory_copy(look->transitions.data, look->transitions.len, 4);
    return rules->transitions ? charmap_init(&rules->classes, &look->classes) : CWBPE_NO_MEMORY;
}

static void look_free(void *compiled) {
    look_rules *rules = compiled;
    charmap_free(&rules->classes);
    free(rules->transitions);
}

ALWAYS_INLINE uint32_t code_of_mark(uint32_t entry, uint32_t width) {
    uint32_t mark = entry & MARK_MASK;
    return width == 1 ? mark : (0x80 + mark) << 6 * (width - 2);
}

/* The class of the character before `*pos`, to whose start it moves. */
ALWAYS_INLINE uint32_t previous_class(const look_rules *rules, const uint8_t *text, uint32_t *pos) {
    if (text[--*pos] >= rules->wide_from) *pos = utf8_start(text, *pos);
    return charmap_next(&rules->classes, rules->wide_from, text, &(uint32_t){*pos});
}

static void look_open(stage *s) {
    look_of(s)->at = (look_cursor){s->now.pos, FIRST_STATE};
}

/* The whole of look-behind. Spans that are not text go this way too: their marks mean nothing, but
 * a sweep reads them. */
static void mark_forwards(stage *s, uint32_t to) {
    const look_rules rules = *(const look_rules *)s->rules; /* a copy that no mark can overwrite */
    const uint8_t *text = layer_view(s->in);
    uint8_t *marks = look_of(s)->marks.data;
    uint32_t state = look_of(s)->at.state;
    for (uint32_t pos = s->now.pos; pos < to;) {
        uint32_t start = pos, class = charmap_next(&rules.classes, rules.wide_from, text, &pos);
        uint32_t entry = rules.transitions[state + class];
        utf8_put(code_of_mark(entry, pos - start), marks + start);
        state = entry >> CWBPE_MARK_BITS;
    }
    look_of(s)->at.state = state;
    paint_through(s, to);
}

static void behind_text(stage *s, uint32_t to, bool ends) {
    (void)ends;
    mark_forwards(s, to);
}

static void ahead_text(stage *s, uint32_t to, bool ends) {
    paint_through(s, to);
    if (!ends) return;
    const look_rules rules = *(const look_rules *)s->rules;
    const uint8_t *text = layer_view(s->in);
    uint8_t *marks = look_of(s)->marks.data;
    look_cursor old = look_of(s)->at;
    uint32_t pos = to, state = FIRST_STATE, changed = s->out.changed, first = s->now.span_start;
    while (pos > old.marked || (pos > first && state != old.state)) {
        uint32_t end = pos, class = previous_class(&rules, text, &pos);
        uint32_t entry = rules.transitions[state + class], code = code_of_mark(entry, end - pos);
        if (pos < changed && utf8_at(marks, pos) != code) changed = pos;
        utf8_put(code, marks + pos);
        state = entry >> CWBPE_MARK_BITS;
        if (pos < old.marked) old.state = rules.transitions[old.state + class] >> CWBPE_MARK_BITS;
    }
    s->out.changed = changed;
    look_of(s)->at = (look_cursor){to, FIRST_STATE};
}

/* The marks before the cursor were written for text after it that is now gone. */
static void ahead_restore(stage *s) {
    const look_rules *rules = s->rules;
    look_of(s)->at = (look_cursor){s->now.pos, s->now.kind == SPAN_TEXT ? rules->first_doubt : 0};
}

static bool reserve_marks(stage *s) {
    byte_vec *marks = &look_of(s)->marks;
    if (!vec_reserve(marks, (size_t)s->in->len + TEXT_PADDING))
        return stage_fail(s, CWBPE_NO_MEMORY);
    marks->len = s->in->len;
    return true;
}

/* A dry run only has to find the span that it ends in. */
static void dry_text(stage *s, uint32_t to, bool ends) {
    (void)s, (void)to, (void)ends;
}

ALWAYS_INLINE void look_run(stage *s, uint32_t end, bool final,
                            void (*text)(stage *, uint32_t, bool)) {
    if (s->dry)
        walk(s, end, final, (walk_steps){look_open, dry_text, paint_through, NULL});
    else if (reserve_marks(s))
        walk(s, end, final, (walk_steps){look_open, text, mark_forwards, NULL});
}

static void behind_run(stage *s, uint32_t end, bool final) {
    look_run(s, end, final, behind_text);
}

static void ahead_run(stage *s, uint32_t end, bool final) {
    look_run(s, end, final, ahead_text);
}

static uint32_t behind_stable(const stage *s) {
    return s->now.pos;
}

/* Goes back in every state at once until they have met, and finds the first mark in doubt. */
static uint32_t ahead_stable(const stage *s) {
    const look_rules *rules = s->rules;
    uint32_t pos = s->now.pos, stable = pos, state = rules->first_doubt;
    while (s->now.kind == SPAN_TEXT && pos > s->now.span_start && state >= rules->first_doubt) {
        uint32_t entry = rules->transitions[state + previous_class(rules, layer_view(s->in), &pos)];
        if (entry & CWBPE_MARK_DOUBTFUL) stable = pos;
        state = entry >> CWBPE_MARK_BITS;
    }
    return stable;
}

static bool look_excerpt(stage *s, const layer *whole, origin in, origin *out) {
    rebase(&look_of(s)->at.marked, in.bytes);
    return !s->now.pos || bytes_append(&look_of(s)->marks, whole->marks + out->bytes, s->now.pos);
}

static void look_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &look_of(s)->marks);
}

static void look_link(stage *s) {
    s->out.marks = look_of(s)->marks.data;
}

#define LOOK_STEPS                                                                                 \
    .compile = look_compile, .free_rules = look_free, .rules_size = sizeof(look_rules),            \
    STAGE_SIZES(look_stage), .arrays = look_arrays, .link = look_link, .excerpt = look_excerpt

const stage_type LOOK_BEHIND_STAGE = {LOOK_STEPS, .run = behind_run, .stable = behind_stable};
const stage_type LOOK_AHEAD_STAGE = {LOOK_STEPS, .run = ahead_run, .stable = ahead_stable,
                                     .restore = ahead_restore};
