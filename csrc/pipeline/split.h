/* A compiled split, and what its careful and its fast scanning share. */
#ifndef CWBPE_SPLIT_H
#define CWBPE_SPLIT_H

#include "base/scan.h"
#include "pipeline/paint.h"

enum { DEAD = 0, START = 1 };

typedef struct {
    charmap classes;
    uint32_t *transitions; /* as in cwbpe_split_spec */
    uint32_t columns;      /* the last is the end of the text */
    uint32_t wide_from;    /* bytes from here on start longer characters */
    byteset starters;   /* the first bytes of characters on which the start state does anything */
    bool cuts[2][2];    /* by whether a match comes before, and after */
    span_kind kinds[2]; /* of a gap, and of a match */
    uint16_t *sweep;    /* see sweep.c; NULL if the pattern does not suit it */
} split_rules;

static inline uint32_t split_transition(const split_rules *rules, uint32_t state, uint32_t class) {
    return rules->transitions[state * rules->columns + class];
}

ALWAYS_INLINE uint32_t split_next_class(const split_rules *rules, const uint8_t *text,
                                        uint32_t *pos) {
    if (text[*pos] < rules->wide_from) return rules->classes.values.data[text[(*pos)++]];
    return charmap_get(&rules->classes, utf8_next(text, pos));
}

static inline uint32_t split_char_end(const split_rules *rules, const uint8_t *text, uint32_t pos) {
    return pos + (text[pos] < rules->wide_from ? 1 : utf8_width(text[pos]));
}

/* Reads from `pos` until the scanner dies or reaches `to`, and returns where it stopped. */
ALWAYS_INLINE uint32_t scanner_run(const split_rules *rules, const uint8_t *text, scanner *scan,
                                   uint32_t pos, uint32_t to) {
    uint32_t state = scan->state, accepted = NONE;
    while (pos < to && state != DEAD) {
        uint32_t before = pos;
        uint32_t next = split_transition(rules, state, split_next_class(rules, text, &pos));
        accepted = next & 1 ? before : accepted;
        state = next / 2;
    }
    scan->state = (uint16_t)state;
    if (accepted != NONE) scan->accepted = accepted;
    scan->matched_empty |= accepted == scan->start;
    return pos;
}

/* Shows a scanner's match as ending at `end`, or one character of gap if that is its start, and
 * puts the frontier after it. Up to `kept`, the match is already shown. */
ALWAYS_INLINE void show_result(stage *s, const scanner *scan, uint32_t kept, uint32_t end) {
    const split_rules *rules = s->rules;
    bool matched = end > scan->start;
    if (!matched) end = split_char_end(rules, s->in->text, scan->start);
    /* An empty match divides a gap whatever the behaviour, but none is found after a match. */
    bool cut = scan->start == s->now.span_start || rules->cuts[scan->after_match][matched] ||
               (!matched && scan->matched_empty && !scan->after_match);
    paint(s, kept, end, cut && kept == scan->start, rules->kinds[matched]);
    s->now.split.frontier = end;
    s->now.split.after_match = matched;
}

/* Scanners read at most this far beyond their match before equal ones are merged. */
enum { SCAN_STEP = TUNED(256, 10) };

cwbpe_status sweep_compile(split_rules *rules, uint32_t states);
/* Moves the frontier over some of the matches and gaps before `to` that are final. */
void sweep(stage *s, uint32_t to);

#endif
