/* Splits a large block in two table-driven passes, with no branch for a byte and no backing up.
 *
 * The *outlook* at a position is the set of DFA states from which the text ahead leads to a match.
 * A backward pass finds it for every position. A forward pass then knows at each character whether
 * the current match goes on, so it can mark the pieces as it goes. */
#ifndef CWBPE_SWEEP_H
#define CWBPE_SWEEP_H

#include "stages/split/split.h"

/* A block is first copied as *codes*: an ASCII byte is itself, the first byte of another character
 * is WIDE plus its class, and the rest are INSIDE. The last character of a span has `class_count`
 * more than that. */
enum { WIDE = 0x80, INSIDE = 0xFF };

/* A backward state is an outlook times the number of columns. The first three are these. */
enum { NO_OUTLOOK, ANY_OUTLOOK, END_OUTLOOK };

/* A forward entry is the next state, above these flags for the byte. An *item* is a match
 * or one character of a gap. */
enum { CUT = 0x80, DROP = 0x40, ITEM = 0x20, AFTER_MATCH = 0x10, FLAG_BITS = 8 };

struct sweep_tables {
    uint8_t columns[256]; /* by code */
    uint32_t column_count;
    uint16_t *backward;                     /* by symbol, which is a backward state plus a column */
    uint32_t *forward;                      /* by forward state plus symbol */
    uint32_t in_gap, after_match, at_start; /* forward states */
};

/* Leaves `rules->sweep` NULL if the pattern does not suit it. */
cwbpe_status sweep_compile(split_rules *rules, uint32_t states);
void sweep_free(sweep_tables *tables);

/* Moves the frontier over some of the current span before `to`, as far as that is final: all
 * the way, if the walk closes there. */
void sweep_within(stage *s, uint32_t to);
/* At the start of a span, moves the cursor over short spans as a walk's `leap`. */
void sweep_across(stage *s, uint32_t limit);

#endif
