/* Splits each span of text by a regex.
 *
 * A scanner that is still alive at the end of the text stays open, and the text after its match so
 * far is split as if that match were final. When more text changes the match, what followed is
 * split again. An open scanner in the same state as an earlier one can only ever accept when that
 * one does, which would discard it, so it is closed: there are never more than the DFA has states.
 */
#include "pipeline/walk.h"
#include "stages/split/sweep.h"

static cwbpe_status split_compile(const cwbpe_stage_spec *spec, const stage_setup *setup,
                                  void *compiled) {
    split_rules *rules = compiled;
    const cwbpe_split_spec *split = &spec->split;
    rules->columns = split->class_count + 1;
    rules->wide_from = split->bytewise ? 256 : 128;
    rules->search_start = (uint16_t)split->search_start;
    rules->text_start = (uint16_t)split->text_start;
    rules->anchored = split->search_start != START || split->text_start != START;
    rules->cuts[false][true] = split->cut_gap_match;
    rules->cuts[true][false] = split->cut_match_gap;
    rules->cuts[true][true] = split->cut_match_match;
    rules->kinds[false] = split->drop_gaps ? SPAN_DROPPED : SPAN_TEXT;
    rules->kinds[true] = split->drop_matches ? SPAN_DROPPED : SPAN_TEXT;
    rules->transitions = memory_copy(split->transitions.data, split->transitions.len, 4);
    if (!rules->transitions) return CWBPE_NO_MEMORY;
    TRY(charmap_init(&rules->classes, &split->classes));

    rules->starters.firsts.vectors = setup->vectors;
    for (uint32_t byte = 0; byte < rules->wide_from; byte++)
        if (split_transition(rules, START, charmap_get(&rules->classes, byte)))
            byteset_add(&rules->starters.firsts, (uint8_t)byte);
    if (split->bytewise) memset(rules->starters.wide, 0xFF, sizeof rules->starters.wide);
    for (size_t i = 0; !split->bytewise && i < split->classes.starts.len; i++)
        if (split_transition(rules, START, split->classes.values.data[i]))
            charfilter_add(&rules->starters, split->classes.starts.data[i],
                           range_end(&split->classes, i));
    /* Where matches are rare, skipping to their first bytes is faster. */
    if (!split->matches_often || rules->anchored) return CWBPE_OK;
    return sweep_compile(rules, split);
}

static void split_free(void *compiled) {
    split_rules *rules = compiled;
    charmap_free(&rules->classes);
    free(rules->transitions);
    sweep_free(rules->sweep);
}

int32_t cwbpe_split_is_fast(const cwbpe_stage_spec *spec) {
    split_rules rules = {0};
    cwbpe_status status = split_compile(spec, &(stage_setup){0}, &rules);
    bool is_swept = rules.sweep;
    split_free(&rules);
    return status == CWBPE_OK ? is_swept : status;
}

/* Shows a scanner's match as ending at `end`, or one character of gap if that is its start, and
 * puts the frontier after it. Up to `kept`, the match is already shown. */
ALWAYS_INLINE void show_result(stage *s, const scanner *scan, uint32_t kept, uint32_t end) {
    const split_rules *rules = s->rules;
    bool matched = end > scan->start;
    if (!matched) end = split_char_end(rules, layer_view(s->in), scan->start);
    bool cut = scan->start == s->now.span_start ||
               split_cuts(rules, scan->after_match, matched, scan->matched_empty);
    paint(s, kept, end, cut && kept == scan->start, rules->kinds[matched]);
    split_of(s)->at.frontier = end;
    split_of(s)->at.after_match = matched;
    split_of(s)->at.after_empty = !matched && scan->matched_empty;
}

/* Runs an open scanner up to `to`, and returns where its match would end. */
ALWAYS_INLINE uint32_t advance(const stage *s, open_scanner *open, uint32_t to, bool ends) {
    const split_rules *rules = s->rules;
    open->pos = scanner_run(rules, layer_view(s->in), &open->scan, open->pos, to);
    bool at_end = ends && split_transition(rules, open->scan.state, rules->columns - 1) & 1;
    return at_end ? to : open->scan.accepted;
}

ALWAYS_INLINE void keep_if_open(stage *s, const open_scanner *open) {
    if (open->scan.state == DEAD) return;
    for (uint32_t i = 0; i < split_of(s)->scanners.len; i++) {
        const open_scanner *earlier = &split_of(s)->scanners.data[i];
        if (earlier->scan.state == open->scan.state && earlier->pos == open->pos) return;
    }
    if (!vec_push(&split_of(s)->scanners, *open)) stage_fail(s, CWBPE_NO_MEMORY);
}

ALWAYS_INLINE void resume_scanners(stage *s, uint32_t to, bool ends) {
    uint32_t count = split_of(s)->scanners.len;
    split_of(s)->scanners.len = 0;
    for (uint32_t i = 0; i < count; i++) {
        open_scanner open = split_of(s)->scanners.data[i];
        uint32_t shown = open.shown;
        open.shown = advance(s, &open, to, ends);
        keep_if_open(s, &open);
        if (open.shown == shown) continue;
        if (open.shown < shown && i == 0 && !ends && open.scan.state != DEAD) {
            /* A match that relied on the end of the text is likely to reach the new end too. */
            split_of(s)->scanners.data[0].shown = shown;
            continue;
        }
        show_result(s, &open.scan, min32(shown, open.shown), open.shown);
        return;
    }
}

/* The state in which a scanner starts at the frontier. Hugging Face starts a new search after each
 * match, and a character later if that was empty. */
ALWAYS_INLINE uint16_t start_state(const stage *s) {
    const split_rules *rules = s->rules;
    const split_cursor *at = &split_of(s)->at;
    if (LIKELY(!rules->anchored)) return START;
    if (at->frontier == s->now.span_start) return rules->text_start;
    return at->after_match || at->after_empty ? rules->search_start : START;
}

/* The first character from `pos` on at which a scanner in START would do anything but die. */
ALWAYS_INLINE uint32_t find_starter(const split_rules *rules, const uint8_t *text, uint32_t pos,
                                    uint32_t to) {
    for (uint32_t next; pos < to; pos = next) {
        next = pos;
        if (!charfilter_has(&rules->starters, text + pos))
            next = charfilter_find(&rules->starters, text, pos, to);
        else if (split_transition(rules, START, split_next_class(rules, text, &next)))
            break;
    }
    return pos;
}

ALWAYS_INLINE uint32_t skip_gap(const stage *s, uint32_t pos, uint32_t to) {
    return find_starter(s->rules, layer_view(s->in), pos, to);
}

ALWAYS_INLINE void start_scanners(stage *s, uint32_t to, bool ends) {
    const split_rules *rules = s->rules;
    split_cursor *at = &split_of(s)->at;
    /* Unless the span ends here, what follows an open scanner near the end can wait. */
    while (at->frontier < to && (ends || !split_of(s)->scanners.len || to - at->frontier > 8)) {
        uint32_t start = at->frontier;
        open_scanner open = {{start, start, start_state(s), at->after_match, false}, start, start};
        if (open.scan.state != START || (at->frontier = skip_gap(s, start, to)) == start) {
            open.shown = advance(s, &open, to, ends);
            keep_if_open(s, &open);
            show_result(s, &open.scan, start, open.shown);
        } else {
            bool cut = start == s->now.span_start || rules->cuts[at->after_match][false];
            at->after_match = at->after_empty = false;
            paint(s, start, at->frontier, cut, rules->kinds[false]);
        }
    }
}

/* Whether no scanner is open, after giving up a lone young one, which is cheap to run again. */
static bool clear_scanners(stage *s, uint32_t reached) {
    if (split_of(s)->scanners.len != 1) return split_of(s)->scanners.len == 0;
    const scanner *lone = &split_of(s)->scanners.data[0].scan;
    if (reached - lone->start > SCAN_STEP) return false;
    split_of(s)->at.frontier = lone->start;
    split_of(s)->at.after_match = lone->after_match;
    split_of(s)->scanners.len = 0;
    return true;
}

/* Where the next careful step ends, after any faster way forward has been taken. */
static uint32_t next_horizon(stage *s, uint32_t reached, uint32_t to) {
    const split_rules *rules = s->rules;
    if (rules->sweep && !s->dry && clear_scanners(s, reached))
        sweep_within(s, to);
    else if (!split_of(s)->scanners.len && start_state(s) == START) /* a gap needs no steps */
        reached = skip_gap(s, split_of(s)->at.frontier, to);
    reached = max32(reached, split_of(s)->at.frontier);
    return to - reached > SCAN_STEP ? utf8_start(s->in->text, reached + SCAN_STEP) : to;
}

static void split_text(stage *s, uint32_t to, bool ends) {
    uint32_t reached = s->now.pos;
    do {
        uint32_t horizon = to - reached > SCAN_STEP ? next_horizon(s, reached, to) : to;
        resume_scanners(s, horizon, ends && horizon == to);
        /* A match that relied on the end of the text can fall far back. Catch up step by step. */
        uint32_t frontier = split_of(s)->at.frontier;
        if (frontier + SCAN_STEP < reached) horizon = utf8_start(s->in->text, frontier + SCAN_STEP);
        start_scanners(s, horizon, ends && horizon == to);
        reached = horizon;
    } while (reached < to && s->status == CWBPE_OK);
}

static void split_open(stage *s) {
    split_of(s)->scanners.len = 0;
    split_of(s)->at.frontier = s->now.pos;
    split_of(s)->at.after_match = split_of(s)->at.after_empty = false;
}

static void split_pass(stage *s, uint32_t to) {
    paint_through(s, to);
    split_of(s)->at.frontier = to;
}

/* Hands on, a word at a time, the spans before `limit` in which no match can start. */
static void copy_unmatched(stage *s, uint32_t limit) {
    uint32_t from = s->now.pos, to = skip_gap(s, from, limit);
    if (to < limit || !walk_closes(s, limit))
        to = plane_previous(&s->in->cuts, from, min32(to, limit - 1));
    paint_copy(s, from, s->now.pos = to);
}

ALWAYS_INLINE void split_leap(stage *s, uint32_t limit) {
    const split_rules *rules = s->rules;
    bool pays = limit - s->now.pos > SCAN_STEP || walk_closes(s, limit);
    if (!pays || s->dry) return;
    if (rules->sweep)
        sweep_across(s, limit);
    else if (s->in->cuts.len && !rules->anchored && rules->kinds[false] == SPAN_TEXT)
        copy_unmatched(s, limit);
}

static void split_run(stage *s, uint32_t end, bool final) {
    walk(s, end, final, (walk_steps){split_open, split_text, split_pass, split_leap});
}

/* Saves the first open scanners, as long as each starts where the match before it ends. What lies
 * beyond them may be overwritten by later text, so it is split again after a rewind. */
static void split_save(const stage *s, void *own_cursor) {
    split_cursor *at = own_cursor;
    at->saved_count = 0;
    for (uint32_t i = 0; i < min32(split_of(s)->scanners.len, SAVED_SCANNERS); i++) {
        const scanner *scan = &split_of(s)->scanners.data[i].scan;
        if (i > 0 && scan->start != at->saved[i - 1].accepted) break;
        at->saved[at->saved_count++] = *scan;
    }
}

/* Where the output shows the first saved scanner's match to end, within the text that is left. That
 * match can only have grown, and what it has gained since need not be undone until it is lost. */
static uint32_t first_still_shown(const stage *s) {
    const scanner *saved = &split_of(s)->at.saved[0];
    const open_scanner *live = split_of(s)->scanners.data;
    if (!split_of(s)->scanners.len || live->scan.start != saved->start) return saved->accepted;
    return max32(saved->accepted, min32(live->shown, s->now.pos));
}

static void split_restore(stage *s) {
    const split_cursor *at = &split_of(s)->at;
    uint32_t first_shown = first_still_shown(s);
    split_of(s)->scanners.len = 0;
    for (uint32_t i = 0; i < at->saved_count; i++) {
        const scanner *scan = &at->saved[i];
        uint32_t shown = i == 0 ? first_shown : scan->accepted;
        keep_if_open(s, &(open_scanner){*scan, s->now.pos, shown});
        show_result(s, scan, i == 0 ? shown : scan->start, shown);
        if (shown != scan->accepted) break;
    }
}

static uint32_t split_stable(const stage *s) {
    const split_rules *rules = s->rules;
    if (!split_of(s)->scanners.len) return s->now.pos;
    const scanner *first = &split_of(s)->scanners.data[0].scan;
    if (first->accepted > first->start) return first->accepted;
    const bool *cuts = rules->cuts[first->after_match];
    bool same_either_way = rules->kinds[false] == rules->kinds[true] &&
                           (first->start == s->now.span_start || (cuts[false] && cuts[true]));
    return same_either_way ? split_char_end(rules, layer_view(s->in), first->start) : first->start;
}

static bool split_excerpt(stage *s, const layer *whole, origin in, origin *out) {
    (void)whole, (void)out;
    split_cursor *at = &split_of(s)->at;
    rebase(&at->frontier, in.bytes);
    for (uint32_t i = 0; i < at->saved_count; i++) {
        rebase(&at->saved[i].start, in.bytes);
        rebase(&at->saved[i].accepted, in.bytes);
    }
    return true;
}

static const byteset *split_idle_until(const stage *s) {
    const split_rules *rules = s->rules;
    bool in_gap =
        !split_of(s)->scanners.len && !split_of(s)->at.after_match && start_state(s) == START;
    return in_gap && rules->kinds[false] == SPAN_TEXT ? &rules->starters.firsts : NULL;
}

static bool split_leaves_alone(const void *compiled, const layer *in) {
    const split_rules *rules = compiled;
    return !rules->sweep && !rules->anchored && rules->kinds[false] == SPAN_TEXT &&
           find_starter(rules, in->text, 0, in->len) == in->len;
}

/* It knows only the usual span: one match that is kept, and cut from whatever follows. Without
 * anchors, the scanner that starts at a cut knows nothing of the text before. */
static uint32_t split_span_end(const void *compiled, const layer *in, uint32_t pos,
                               uint32_t limit) {
    const split_rules *rules = compiled;
    if (rules->anchored || rules->kinds[true] != SPAN_TEXT || !rules->cuts[true][true] ||
        !rules->cuts[true][false])
        return NONE;
    uint32_t to = plane_next(&in->cuts, pos + 1, pos + min32(limit, in->len - pos));
    scanner scan = {.start = pos, .accepted = pos, .state = START};
    scanner_run(rules, in->text, &scan, pos, to);
    if (scan.state != DEAD) {
        if (to < in->len && !layer_cut(in, to)) return NONE;
        if (split_transition(rules, scan.state, rules->columns - 1) & 1) return to;
    }
    return scan.accepted > pos ? scan.accepted : NONE;
}

static void split_arrays(stage *s, array_visit *visit) {
    VISIT_ARRAY(visit, &split_of(s)->scanners);
}

const stage_type SPLIT_STAGE = {
    .compile = split_compile,
    .free_rules = split_free,
    .rules_size = sizeof(split_rules),
    STAGE_SIZES(split_stage),
    .run = split_run,
    .arrays = split_arrays,
    .save = split_save,
    .restore = split_restore,
    .stable = split_stable,
    .excerpt = split_excerpt,
    .idle_until = split_idle_until,
    .leaves_alone = split_leaves_alone,
    .span_end = split_span_end,
};
