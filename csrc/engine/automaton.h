/* An Aho-Corasick automaton whose every transition takes constant time.
 *
 * A full table in every state would not fit in cache, so a state with few edges keeps only those
 * and defers to its failure state. Any state with more edges, or more than MAX_DEFERRALS links from
 * a full table, has a full table itself: two levels of 16 entries, one for each nibble, which share
 * unchanged rows with the table that they were copied from. A state with no edge goes on as its
 * failure state does, so it takes over that one's edges and link. */
#ifndef CWBPE_AUTOMATON_H
#define CWBPE_AUTOMATON_H

#include "base/memory.h"

enum { INLINE_EDGES = 4, MAX_DEFERRALS = 4, ROW = 16 };
#define FULL_TABLE UINT32_C(0x80000000)

typedef struct {
    uint32_t labels; /* of up to four edges; spare bytes repeat the first */
    uint32_t edges;  /* the first child, or FULL_TABLE and where its top row starts */
    uint32_t failure;
    uint32_t longest; /* the longest string that is a suffix of this state, or NONE */
} automaton_state;

typedef struct {
    automaton_state *states;
    uint32_t *rows;
    uint16_t *depths; /* in characters if `utf8`, else in bytes */
    bool utf8;
    uint32_t state_count, row_words;
} automaton;

/* The strings are given as to `trie_init`. Fills `shorter` with each one's longest proper suffix
 * among them, or NONE. */
cwbpe_status automaton_init(automaton *matcher, const uint8_t *bytes, const uint32_t *bounds,
                            uint32_t count, bool utf8, uint32_t *shorter);
void automaton_free(automaton *matcher);

/* Which edge of a state without a full table has this label, or INLINE_EDGES. */
ALWAYS_INLINE uint32_t automaton_edge(const automaton_state *at, uint32_t byte) {
    uint32_t differences = at->labels ^ byte * 0x01010101u;
    uint64_t equal = (differences - 0x01010101u) & ~differences & 0x80808080u;
    return lowest_bit(equal | UINT64_C(1) << 32) / 8;
}

ALWAYS_INLINE uint32_t automaton_step(const automaton *matcher, uint32_t state, uint32_t byte) {
    for (;;) { /* at most MAX_DEFERRALS times before a full table */
        const automaton_state *at = &matcher->states[state];
        if (at->edges & FULL_TABLE)
            return matcher->rows[matcher->rows[at->edges - FULL_TABLE + byte / ROW] + byte % ROW];
        uint32_t edge = automaton_edge(at, byte);
        if (edge < INLINE_EDGES) return at->edges + edge;
        state = at->failure;
    }
}

#endif
