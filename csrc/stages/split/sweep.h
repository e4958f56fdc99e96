/* Splits a large block with no branch for a byte and no backing up: by masks, if the regex is the
 * common pattern (masks.c), and else in two table-driven passes (passes.c).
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

/* The first three outlooks. */
enum { NO_OUTLOOK, ANY_OUTLOOK, END_OUTLOOK };

/* What the forward pass says of a byte. An *item* is a match or one character of a gap. */
enum { CUT = 0x80, DROP = 0x40, ITEM = 0x20, AFTER_MATCH = 0x10 };

/* Both passes take two bytes at a step. The backward one leaves a *symbol* for each pair: all that
 * the forward one must know of the two bytes and of the text after them. A state is where its row
 * of the table starts, in units of ROW_UNIT entries. An entry has the next state in its high half,
 * and in its low half the symbol, or the flags of the two bytes. */
enum { ROW_UNIT = 8, STATE_SHIFT = 16, MAX_PAIR_SYMBOLS = 8191, LISTED_CHARS = 0x10000 };

enum { ROLE_BITS = 5 };

struct sweep_tables {
    uint8_t columns[256];                  /* by code */
    uint16_t pair_columns[0x10000];        /* by two codes, the first in the low byte */
    uint32_t column_count, backward_units; /* the second: of each row */
    /* One step back, by outlook times `column_count` plus column, and as that. */
    uint16_t *outlooks;
    uint32_t *backward;                     /* by state and the pair's column */
    uint32_t *forward;                      /* by state and symbol */
    uint32_t in_gap, after_match, at_start; /* forward states */
    uint8_t char_codes[LISTED_CHARS];       /* of the characters of up to three bytes */
    /* For masks.c. */
    bool has_roles, joins_last_blanks;
    cwbpe_digits digits;
    byteset role_bits[ROLE_BITS]; /* the codes whose role has each bit */
};

/* Leaves `rules->sweep` NULL if the pattern does not suit it. */
cwbpe_status sweep_compile(split_rules *rules, const cwbpe_split_spec *spec);
void sweep_free(sweep_tables *tables);

/* Moves the frontier over some of the current span before `to`, as far as that is final: all
 * the way, if the walk closes there. */
void sweep_within(stage *s, uint32_t to);
/* At the start of a span, moves the cursor over short spans as a walk's `leap`. */
void sweep_across(stage *s, uint32_t limit);

#endif
