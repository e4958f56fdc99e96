/* Runs the engine on many short texts together.
 *
 * On unseen text nearly all of an update's time is spent waiting for memory, one load after
 * another. Here each pass does one load for every text, with no branch on what it finds, and
 * prefetches the next, so the waits overlap. The updates themselves are those of update.c. */
#include "base/utf8.h"
#include "engine/search.h"

enum { LANES = 256, SUSPECTS = 256 };

/* A text on its way through the automaton: at atom `pos`, with `code` left of that atom's bytes. */
typedef struct {
    uint32_t pos, end, state, code;
} lane;

typedef struct {
    const automaton *matcher;
    const uint32_t *codes;
    prefix *prefixes;
} batch;

/* Moves to `state`, past a byte if `consumes`. Returns whether the text has more. */
ALWAYS_INLINE bool move(const batch *b, lane *own, uint32_t state, uint32_t consumes) {
    PREFETCH(&b->matcher->states[state]);
    b->prefixes[own->pos].state = own->state = state;
    uint32_t rest = own->code >> 8 * consumes, finished = consumes & (rest == 0);
    own->pos += finished;
    own->code = rest | (b->codes[own->pos] & -finished);
    return own->pos < own->end;
}

/* One edge, failure link or full table for each lane. Returns how many lanes are left. */
static uint32_t step_lanes(const batch *b, lane *lanes, uint32_t count) {
    const uint32_t *rows = b->matcher->rows;
    lane tabled[LANES]; /* their `state` is a place in the rows */
    uint32_t kept = 0, waiting = 0;
    for (uint32_t i = 0; i < count; i++) {
        lane own = lanes[i];
        const automaton_state *at = &b->matcher->states[own.state];
        uint32_t byte = own.code & 0xFF, full = at->edges / FULL_TABLE;
        tabled[waiting] = own;
        tabled[waiting].state = at->edges - FULL_TABLE + byte / ROW;
        waiting += full;
        uint32_t child = automaton_edge(at, byte) & (full - 1), found = child != 0;
        bool more = move(b, &own, child | (at->failure & (found - 1)), found);
        lanes[kept] = own;
        kept += more & !full;
    }
    for (uint32_t i = 0; i < waiting; i++) {
        tabled[i].state = rows[tabled[i].state] + tabled[i].code % ROW;
        PREFETCH(&rows[tabled[i].state]);
    }
    for (uint32_t i = 0; i < waiting; i++) {
        bool more = move(b, &tabled[i], rows[tabled[i].state], 1);
        lanes[kept] = tabled[i];
        kept += more;
    }
    return kept;
}

static void run_automaton(const batch *b, const uint32_t *bounds, uint32_t texts) {
    lane lanes[LANES];
    for (uint32_t next = 0, count = 0; next < texts || count; count = step_lanes(b, lanes, count)) {
        for (; next < texts && count < LANES; next++) {
            uint32_t first = bounds[next] + 1;
            b->prefixes[first - 1] = (prefix){0};
            lanes[count] = (lane){first, bounds[next + 1], 0, b->codes[first]};
            count += first < bounds[next + 1];
        }
    }
}

/* Guesses which of `prefixes[from, to)` will need a search, and fetches what that will read. */
static void prefetch_searches(const cwbpe_engine *engine, const prefix *prefixes, uint32_t from,
                              uint32_t to) {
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
    run_automaton(&(batch){&engine->matcher, atoms, prefixes}, bounds, texts);

    /* Each prefix starts out with its longest canonical suffix; an empty one gets atom 0. */
    for (uint32_t pos = 0; pos < len; pos++) {
        uint32_t longest = engine->matcher.states[prefixes[pos].state].longest;
        prefixes[pos].last = longest + (longest == NONE);
        PREFETCH(&engine->tokens[prefixes[pos].last]);
    }
    for (uint32_t from = 1; len > texts && from < len; from += SUSPECTS) {
        uint32_t to = min32(len, from + SUSPECTS);
        prefetch_searches(engine, prefixes, from, to);
        for (prefix *at = prefixes + from; at < prefixes + to; at++)
            at->last = search_last_token(engine, at, at->last, NULL);
    }
}
