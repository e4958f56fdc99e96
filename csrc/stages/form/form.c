/* The normal forms and Lowercase as a stage. It divides text into clusters, copies those that pass
 * Unicode's quick check and normalizes the rest. The last cluster stays open. */
#include "stages/form/unicode_form.h"
#include "stages/rewrite.h"

/* The open cluster starts at `rewrite.read`. */
typedef struct {
    rewrite_cursor rewrite;
    uint8_t last_class, shown_class;
    bool unsettled;
} form_cursor;

typedef struct {
    stage base;
    form_cursor at;
    key_vec cluster; /* room to normalize one */
    rewrite_output output;
} form_stage;

CHECK_REWRITE_LAYOUT(form_stage);

static form_stage *form_of(const stage *s) {
    return (form_stage *)s;
}

static cwbpe_status form_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                 void *rules) {
    return form_init(rules, &spec->form, setup->vectors);
}

static void free_rules(void *rules) {
    form_free(rules);
}

static bool normalize(stage *s, uint32_t from, uint32_t to) {
    return form_normalize(s->rules, s->in->text, from, to, &form_of(s)->cluster) ||
           stage_fail(s, CWBPE_NO_MEMORY);
}

/* Whether an unsettled character at `pos` leaves the cluster before it alone. */
static bool stands_apart(stage *s, uint32_t cluster, uint32_t pos, uint32_t code) {
    const unicode_form *form = s->rules;
    uint32_t spare[3], count, first = *form_expand(form, code, spare, &count);
    uint32_t properties = charmap_get(&form->properties, first);
    if ((uint8_t)properties) return false;
    if (!(properties & CWBPE_FORM_UNSETTLED) || cluster == pos || !normalize(s, cluster, pos))
        return true;
    return !form_compose(form, unit_code(*vec_last(&form_of(s)->cluster)), first);
}

/* A mark of the same class as the last one shown can neither move nor compose. Appending such
 * marks keeps a long run of them from being normalized again for each one. */
static bool append_blocked_marks(stage *s, uint32_t to) {
    const form_cursor *at = &form_of(s)->at;
    if (at->rewrite.shown_read == at->rewrite.read || !at->shown_class) return false;
    const unicode_form *form = s->rules;
    rewrite_seek(s, at->rewrite.shown_written);
    for (uint32_t pos = at->rewrite.shown_read; pos < to;) {
        uint32_t spare[3], count, source = pos;
        const uint32_t *codes = form_expand(form, utf8_next(s->in->text, &pos), spare, &count);
        for (uint32_t i = 0; i < count; i++) {
            if ((uint8_t)charmap_get(&form->properties, codes[i]) != at->shown_class) return false;
            rewrite_put_char(s, codes[i], source);
        }
    }
    return true;
}

static void write_normalized(stage *s, uint32_t to) {
    form_cursor *at = &form_of(s)->at;
    rewrite_seek(s, at->rewrite.written);
    if (!normalize(s, at->rewrite.read, to)) return;
    uint32_t next = at->rewrite.read, last = next;
    for (uint32_t i = 0; i < form_of(s)->cluster.len; i++) {
        uint64_t unit = form_of(s)->cluster.data[i];
        rewrite_put_char(s, unit_code(unit), unit_uses(unit) ? next : last);
        for (uint32_t uses = unit_uses(unit); uses > 0; uses--) {
            last = next;
            next += utf8_width(s->in->text[next]);
        }
    }
    at->shown_class = unit_class(*vec_last(&form_of(s)->cluster));
}

/* Shows the input from `read` to `to`: one cluster if `unsettled`, else text that stays. */
ALWAYS_INLINE void show(stage *s, uint32_t to, bool unsettled) {
    form_cursor *at = &form_of(s)->at;
    uint32_t first_written = at->rewrite.shown_written;
    if (!unsettled) {
        rewrite_seek(s, first_written);
        rewrite_copy(s, at->rewrite.shown_read, to);
        at->shown_class = at->last_class;
    } else if (!append_blocked_marks(s, to)) {
        first_written = at->rewrite.written;
        write_normalized(s, to);
    }
    at->rewrite.shown_read = to;
    at->rewrite.shown_written = s->out.len;
    rewrite_paint(s, first_written);
}

/* Makes the input up to `to`, a cluster boundary, final. */
ALWAYS_INLINE void settle(stage *s, uint32_t to, bool unsettled) {
    if (to == rewrite_at(s)->read) return;
    show(s, to, unsettled);
    rewrite_commit(s, to);
}

static void form_text(stage *s, uint32_t to, bool ends) {
    const unicode_form *form = s->rules;
    const uint8_t *text = s->in->text;
    form_cursor *at = &form_of(s)->at;
    uint32_t cluster = at->rewrite.read;
    for (uint32_t pos = s->now.pos; pos < to;) {
        if (!at->unsettled && !charfilter_has(&form->notable, text + pos)) {
            pos = charfilter_find(&form->notable, text, pos, to);
            cluster = utf8_start(text, pos - 1);
            at->last_class = 0;
            continue;
        }
        uint32_t start = pos, code = utf8_next(text, &pos);
        uint32_t properties = charmap_get(&form->properties, code);
        uint8_t class = (uint8_t)properties;
        bool unsettled = properties & CWBPE_FORM_UNSETTLED;
        if (unsettled ? stands_apart(s, cluster, start, code) : class == 0) {
            if (at->unsettled) settle(s, start, true);
            at->unsettled = false;
            cluster = start;
        }
        if (!at->unsettled && (unsettled || (class && class < at->last_class))) {
            settle(s, cluster, false);
            at->unsettled = true;
        }
        at->last_class = class;
    }
    settle(s, cluster, false);
    if (ends) show(s, to, at->unsettled);
}

static void form_run(stage *s, uint32_t end, bool final) {
    walk(s, end, final, (walk_steps){rewrite_open, form_text, rewrite_pass, NULL});
}

static const byteset *form_idle_until(const stage *s) {
    const unicode_form *form = s->rules;
    return s->out.owns_text || s->out.len != s->now.pos ? NULL : &form->notable.firsts;
}

/* The quick check, as `form_text` makes it. */
static bool form_leaves_alone(const void *rules, const layer *in) {
    const unicode_form *form = rules;
    uint8_t last_class = 0;
    for (uint32_t pos = 0, end = 0;; end = pos) {
        if ((pos = charfilter_find(&form->notable, in->text, end, in->len)) == in->len) return true;
        bool is_adjacent = pos == end;
        uint32_t properties = charmap_get(&form->properties, utf8_next(in->text, &pos));
        uint8_t class = (uint8_t)properties;
        if (properties & CWBPE_FORM_UNSETTLED || (is_adjacent && class && class < last_class))
            return false;
        last_class = class;
    }
}

static void form_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &form_of(s)->cluster);
    rewrite_arrays(s, visit);
}

const stage_type FORM_STAGE = {
    .compile = form_compile,
    .free_rules = free_rules,
    .rules_size = sizeof(unicode_form),
    STAGE_SIZES(form_stage),
    REWRITE_STEPS,
    .run = form_run,
    .arrays = form_arrays,
    .idle_until = form_idle_until,
    .leaves_alone = form_leaves_alone,
};
