/* Runs the engine on many short texts together.
 *
 * On unseen text nearly all of an update's time is spent waiting for memory, one load after
 * another. Here each pass does one load for every text, with no branch on what it finds, and
 * prefetches the next, so the waits overlap. The updates themselves are those of update.c. */
#include "base/utf8.h"
#include "engine/search.h"

enum { LANES = 256, SUSPECTS = 256 };

/* Takes the place of each text's empty prefix among the codes, and so ends the text before. */
#define END UINT32_MAX

/* A text on its way through the automaton. The bytes that are left of its atom at `pos` are in
 * the codes, the next one lowest. */
typedef struct {
    uint32_t pos, state;
} lane;

typedef struct {
    const automaton_state *states;
    const uint32_t *rows;
    uint32_t *codes;
    prefix *prefixes;
    bool wide;
} batch;

/* Moves to `state`, past a byte if `consumes`. */
ALWAYS_INLINE void move(batch b, lane *walker, uint32_t pos, uint32_t state, uint32_t consumes) {
    PREFETCH(&b.states[state]);
    b.prefixes[pos].state = walker->state = state;
    if (b.wide) consumes &= (b.codes[pos] >>= 8 * consumes) == 0;
    walker->pos = pos + consumes;
}

/* One edge, failure link or full table for each lane. Returns how many lanes took a step. */
ALWAYS_INLINE size_t step_lanes(batch b, lane *lanes, size_t count) {
    lane tabled[LANES]; /* their `state` is a place in the rows */
    size_t with_edges = 0, with_table = 0;
    for (size_t i = 0; i < count; i++) {
        lane walker = lanes[i];
        uint32_t code = b.codes[walker.pos], edges = b.states[walker.state].edges;
        size_t goes_on = code != END, has_table = goes_on & edges / FULL_TABLE;
        lanes[with_edges] = walker;
        tabled[with_table].pos = walker.pos;
        tabled[with_table].state = edges - FULL_TABLE + code / ROW % ROW;
        with_edges += goes_on - has_table;
        with_table += has_table;
    }
    for (lane *walker = tabled; walker < tabled + with_table; walker++) {
        walker->state = b.rows[walker->state] + b.codes[walker->pos] % ROW;
        PREFETCH(&b.rows[walker->state]);
    }
    for (lane *walker = lanes; walker < lanes + with_edges; walker++) {
        const automaton_state *at = &b.states[walker->state];
        uint32_t edge = automaton_edge(at, b.codes[walker->pos] & 0xFF),
                 found = edge < INLINE_EDGES;
        uint32_t failure = at->failure, child = at->edges + edge;
        move(b, walker, walker->pos, failure ^ ((failure ^ child) & -found), found);
    }
    for (size_t i = 0; i < with_table; i++)
        move(b, &lanes[with_edges + i], tabled[i].pos, b.rows[tabled[i].state], 1);
    return with_edges + with_table;
}

ALWAYS_INLINE void run_automaton(batch b, const uint32_t *bounds, uint32_t texts) {
    for (uint32_t i = 0; i <= texts; i++) b.codes[bounds[i]] = END;
    lane lanes[LANES];
    for (size_t next = 0, count = 0; next < texts || count; count = step_lanes(b, lanes, count)) {
        for (; next < texts && count < LANES; next++) {
            b.prefixes[bounds[next]] = (prefix){0};
            lanes[count++] = (lane){bounds[next] + 1, 0};
        }
    }
}

/* Guesses which of `prefixes[from, to)` will need a search, and fetches what that will read.
 * GCC would drop the call to a function that only prefetches, so it must be inlined. */
ALWAYS_INLINE void prefetch_searches(const cwbpe_engine *engine, const prefix *prefixes,
                                     uint32_t from, uint32_t to) {
    uint32_t suspects[SUSPECTS], count = 0;
    for (uint32_t pos = from; pos < to; pos++) {
        suspects[count] = prefixes[pos].last;
        count += !is_valid(&engine->tokens[prefixes[pos].last], &prefixes[pos]);
    }
    for (uint32_t i = 0; i < count; i++) {
        suspects[i] = engine->trees[suspects[i]];
        PREFETCH(&engine->components[suspects[i]]);
        PREFETCH(&engine->components[suspects[i] + 2]);
    }
    for (uint32_t i = 0; i < count; i++) {
        const component *tree = &engine->components[suspects[i]];
        for (uint32_t part = 0; part < 3; part++)
            PREFETCH(&engine->tokens[tree[min32(part, tree->weight - 1u)].centroid]);
    }
}

void engine_run_batch(const cwbpe_engine *engine, uint32_t *atoms, const uint32_t *bounds,
                      uint32_t texts, prefix *prefixes) {
    uint32_t len = bounds[texts];
    for (uint32_t pos = 0; engine->wide && pos < len; pos++) {
        uint8_t code[4] = {0};
        utf8_put(atoms[pos], code);
        memcpy(&atoms[pos], code, sizeof code);
    }
    const automaton *matcher = &engine->matcher;
    if (engine->wide) /* Each gets a loop of its own. */
        run_automaton((batch){matcher->states, matcher->rows, atoms, prefixes, true}, bounds,
                      texts);
    else
        run_automaton((batch){matcher->states, matcher->rows, atoms, prefixes, false}, bounds,
                      texts);

    /* Each prefix starts out with its longest canonical suffix; an empty one gets atom 0. */
    for (uint32_t pos = 0; pos < len; pos++) {
        uint32_t longest = matcher->states[prefixes[pos].state].longest;
        prefixes[pos].last = longest + (longest == NONE);
        PREFETCH(&engine->tokens[prefixes[pos].last]);
    }
    /* In some scripts hardly any prefix needs a search, and guessing would cost more than it saves.
     */
    for (uint32_t from = 1, searches = SUSPECTS; len > texts && from < len; from += SUSPECTS) {
        uint32_t to = min32(len, from + SUSPECTS);
        if (searches > SUSPECTS / 16) prefetch_searches(engine, prefixes, from, to);
        searches = 0;
        for (prefix *at = prefixes + from; at < prefixes + to; at++) {
            if (is_valid(&engine->tokens[at->last], at)) continue;
            at->last = search_last_token(engine, at, at->last, NULL);
            searches++;
        }
    }
}
