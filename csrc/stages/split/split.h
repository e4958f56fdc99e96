/* A compiled split, and what its careful and its fast scanning share. */
#ifndef CWBPE_SPLIT_H
#define CWBPE_SPLIT_H

#include "base/scan.h"
#include "pipeline/paint.h"

enum { DEAD = 0, START = 1 };

typedef struct sweep_tables sweep_tables;

typedef struct {
    charmap classes;
    uint32_t *transitions; /* as in cwbpe_split_spec */
    uint32_t columns;      /* the last is the end of the text */
    uint32_t wide_from;    /* bytes from here on start longer characters */
    uint16_t search_start, text_start;
    bool anchored;       /* one of those two is not START */
    charfilter starters; /* the characters on which the start state does anything */
    bool cuts[2][2];     /* by whether a match comes before, and after */
    span_kind kinds[2];  /* of a gap, and of a match */
    sweep_tables *sweep; /* NULL if the pattern does not suit a sweep */
} split_rules;

/* One attempt of a regex, from `start`. Its match so far ends at `accepted`, or is no match if
 * that is `start`. */
typedef struct {
    uint32_t start, accepted;
    uint16_t state;
    bool after_match, matched_empty;
} scanner;

typedef struct {
    scanner scan;
    uint32_t pos;   /* how far it has read */
    uint32_t shown; /* the end of its match in the output */
} open_scanner;

enum { SAVED_SCANNERS = 2 };

typedef struct {
    scanner saved[SAVED_SCANNERS]; /* filled only in checkpoints */
    uint32_t frontier;             /* where the next scanner starts */
    uint8_t saved_count;
    bool after_match, after_empty; /* the second: one character after an empty match */
} split_cursor;

typedef struct {
    stage base;
    split_cursor at;
    VEC(open_scanner) scanners; /* the attempts that more text could change, leftmost first */
} split_stage;

CHECK_STAGE_LAYOUT(split_stage);

static inline split_stage *split_of(const stage *s) {
    return (split_stage *)s;
}

static inline uint32_t split_transition(const split_rules *rules, uint32_t state, uint32_t class) {
    return rules->transitions[state * rules->columns + class];
}

ALWAYS_INLINE uint32_t split_next_class(const split_rules *rules, const uint8_t *text,
                                        uint32_t *pos) {
    return charmap_next(&rules->classes, rules->wide_from, text, pos);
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

/* Whether a span starts between two items. An empty match divides a gap whatever the behaviour, but
 * none is found right after a match. */
static inline bool split_cuts(const split_rules *rules, bool after_match, bool matched,
                              bool matched_empty) {
    return rules->cuts[after_match][matched] || (matched_empty && !matched && !after_match);
}

/* Scanners read at most this far beyond their match before equal ones are merged. */
enum { SCAN_STEP = TUNED(256, 10) };

#endif
