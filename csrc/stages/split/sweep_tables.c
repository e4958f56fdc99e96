/* Derives the tables of sweep.h from a split's DFA. */
#include "stages/split/sweep.h"

enum { MAX_STATES = 64, MAX_CLASSES = 63, MAX_SYMBOLS = 4096, MAX_OUTLOOKS = MAX_SYMBOLS / 3 };

/* Forward state s is inside a match in DFA state s. DEAD stands for a gap, and three more follow.
 */
typedef struct {
    const split_rules *rules;
    uint32_t states, classes, columns, symbols;
    uint64_t outlooks[MAX_OUTLOOKS];
    uint32_t outlook_count;
} sweep_builder;

enum { IN_GAP = DEAD, AFTER_WHOLE_MATCH = 0, START_AFTER_GAP, START_AFTER_MATCH, EXTRA_STATES };

/* Where matches are rare, skipping to their first bytes is faster. */
static bool matches_often(const split_rules *rules) {
    static const uint32_t common[] = {' ', 'e', 0x2581};
    for (uint32_t i = 0; i < sizeof common / sizeof *common; i++)
        if (split_transition(rules, START, charmap_get(&rules->classes, common[i]))) return true;
    return false;
}

static uint64_t outlook_before(const sweep_builder *b, uint32_t class, uint64_t after) {
    uint64_t before = 0;
    for (uint32_t state = START; state < b->states; state++) {
        uint32_t next = split_transition(b->rules, state, class);
        before |= ((next | after >> next / 2) & 1) << state;
    }
    return before;
}

/* Returns false if there are too many outlooks. */
static bool fill_backward(sweep_builder *b, uint16_t *table) {
    b->outlooks[ANY_OUTLOOK] = ~(UINT64_C(1) << DEAD);
    b->outlooks[END_OUTLOOK] = outlook_before(b, b->classes, 0);
    b->outlook_count = END_OUTLOOK + 1;
    for (uint32_t after = 0; after < b->outlook_count; after++) {
        if (b->outlook_count * b->columns > MAX_SYMBOLS) return false;
        for (uint32_t column = 0; column + 1 < b->columns; column++) {
            uint64_t before = outlook_before(
                b, column % b->classes, b->outlooks[column < b->classes ? after : END_OUTLOOK]);
            uint32_t found = 0;
            while (found < b->outlook_count && b->outlooks[found] != before) found++;
            if (found == MAX_OUTLOOKS) return false;
            if (found == b->outlook_count) b->outlooks[b->outlook_count++] = before;
            table[after * b->columns + column] = (uint16_t)(found * b->columns);
        }
        table[(after + 1) * b->columns - 1] = (uint16_t)(after * b->columns);
    }
    b->symbols = b->outlook_count * b->columns;
    return true;
}

static uint32_t forward_entry(const sweep_builder *b, uint32_t state, uint32_t symbol) {
    const split_rules *rules = b->rules;
    uint32_t column = symbol % b->columns, class = column % b->classes, next = state, flags = 0;
    bool matched = state != IN_GAP && state != b->states + START_AFTER_GAP;
    if (column + 1 < b->columns) {
        bool is_last = column >= b->classes, after_match = matched;
        uint64_t outlook = b->outlooks[is_last ? END_OUTLOOK : symbol / b->columns];
        next = state < b->states ? split_transition(rules, state, class) / 2 : DEAD;
        if (!(outlook >> next & 1)) {
            uint32_t first = split_transition(rules, START, class);
            matched = outlook >> first / 2 & 1;
            next = matched ? first / 2 : IN_GAP;
            bool cut = state > b->states + AFTER_WHOLE_MATCH ||
                       split_cuts(rules, after_match, matched, first & 1);
            flags = ITEM | (cut ? CUT : 0u) | (after_match ? AFTER_MATCH : 0u);
        }
        if (is_last) next = b->states + (matched ? START_AFTER_MATCH : START_AFTER_GAP);
    }
    return next * b->symbols << FLAG_BITS | flags |
           (rules->kinds[matched] == SPAN_DROPPED ? DROP : 0u);
}

static bool fill_forward(const sweep_builder *b, sweep_tables *tables) {
    uint32_t entries = (b->states + EXTRA_STATES) * b->symbols;
    if (!(tables->forward = memory_table(entries, sizeof *tables->forward))) return false;
    for (uint32_t at = 0; at < entries; at++)
        tables->forward[at] = forward_entry(b, at / b->symbols, at % b->symbols);
    tables->in_gap = IN_GAP * b->symbols;
    tables->after_match = (b->states + AFTER_WHOLE_MATCH) * b->symbols;
    tables->at_start = (b->states + START_AFTER_GAP) * b->symbols;
    tables->column_count = b->columns;
    for (uint32_t code = 0; code < 256; code++)
        tables->columns[code] = (uint8_t)(code < WIDE ? charmap_get(&b->rules->classes, code)
                                                      : min32(code - WIDE, b->columns - 1));
    return true;
}

cwbpe_status sweep_compile(split_rules *rules, uint32_t states) {
    uint32_t classes = rules->columns - 1;
    if (states > MAX_STATES || classes > MAX_CLASSES || !matches_often(rules)) return CWBPE_OK;
    sweep_builder b = {rules, states, classes, .columns = 2 * classes + 1};
    sweep_tables *tables = rules->sweep = memory_zeroed(1, sizeof *tables);
    if (!tables || !(tables->backward = memory_table(MAX_SYMBOLS, sizeof *tables->backward)))
        return CWBPE_NO_MEMORY;
    if (fill_backward(&b, tables->backward))
        return fill_forward(&b, tables) ? CWBPE_OK : CWBPE_NO_MEMORY;
    sweep_free(tables);
    rules->sweep = NULL;
    return CWBPE_OK;
}

void sweep_free(sweep_tables *tables) {
    if (!tables) return;
    free(tables->backward);
    free(tables->forward);
    free(tables);
}
