/* Derives the tables of sweep.h from a split's DFA: first for one byte at a step, where a symbol is
 * simply an outlook and a column, and from those for two. */
#include "stages/split/sweep.h"

enum { MAX_STATES = 64, MAX_CLASSES = 63, MAX_SYMBOLS = 4096, MAX_OUTLOOKS = MAX_SYMBOLS / 3 };
enum { FLAG_BITS = 8, MAX_KINDS = 256 };

/* Forward state s is inside a match in DFA state s. DEAD stands for a gap, and three more follow.
 */
typedef struct {
    const split_rules *rules;
    uint32_t states, classes, columns, symbols;
    uint64_t outlooks[MAX_OUTLOOKS];
    uint32_t outlook_count;
    /* Symbols that act alike in every forward state are of one *kind*. */
    uint32_t kind_count, pair_count;
    uint8_t kinds[MAX_SYMBOLS];
    uint16_t steps[MAX_KINDS + 1][MAX_STATES + 3]; /* by state: the next one, above the flags */
    uint16_t pair_symbols[MAX_KINDS][MAX_KINDS];   /* plus one, or 0 if the two never meet */
} sweep_builder;

enum { IN_GAP = DEAD, AFTER_WHOLE_MATCH = 0, START_AFTER_GAP, START_AFTER_MATCH, EXTRA_STATES };

static uint64_t outlook_before(const sweep_builder *b, uint32_t class, uint64_t after) {
    uint64_t before = 0;
    for (uint32_t state = START; state < b->states; state++) {
        uint32_t next = split_transition(b->rules, state, class);
        before |= ((next | after >> next / 2) & 1) << state;
    }
    return before;
}

/* Returns false if there are too many outlooks. */
static bool fill_outlooks(sweep_builder *b, uint16_t *table) {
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

static uint16_t forward_step(const sweep_builder *b, uint32_t state, uint32_t symbol) {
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
    return (uint16_t)(next << FLAG_BITS | flags |
                      (rules->kinds[matched] == SPAN_DROPPED ? DROP : 0u));
}

/* Returns false if there are too many. */
static bool find_kinds(sweep_builder *b) {
    for (uint32_t symbol = 0; symbol < b->symbols; symbol++) {
        uint16_t *steps = b->steps[b->kind_count];
        for (uint32_t state = 0; state < b->states + EXTRA_STATES; state++)
            steps[state] = forward_step(b, state, symbol);
        uint32_t kind = 0;
        while (memcmp(b->steps[kind], steps, sizeof b->steps[kind]) != 0) kind++;
        if (kind == MAX_KINDS) return false;
        b->kind_count += kind == b->kind_count;
        b->kinds[symbol] = (uint8_t)kind;
    }
    return true;
}

/* Returns false if there are too many symbols. */
static bool fill_backward(sweep_builder *b, const sweep_tables *tables) {
    uint32_t columns = b->columns, units = tables->backward_units;
    for (uint32_t after = 0; after < b->symbols; after += columns) {
        uint32_t *entry = tables->backward + after / columns * units * ROW_UNIT;
        for (uint32_t first = 0; first < columns; first++) {
            for (uint32_t second = after; second < after + columns; second++) {
                uint32_t before = tables->outlooks[second] + first;
                uint16_t *symbol = &b->pair_symbols[b->kinds[before]][b->kinds[second]];
                if (!*symbol && (*symbol = (uint16_t)++b->pair_count) > MAX_PAIR_SYMBOLS)
                    return false;
                *entry++ =
                    tables->outlooks[before] / columns * units << STATE_SHIFT | (*symbol - 1u);
            }
        }
    }
    return true;
}

static bool fill_forward(const sweep_builder *b, sweep_tables *tables) {
    uint32_t states = b->states + EXTRA_STATES, units = b->pair_count / ROW_UNIT + 1;
    if (!(tables->forward = memory_table(states * units * ROW_UNIT, sizeof *tables->forward)))
        return false;
    for (uint32_t first = 0; first < b->kind_count; first++) {
        for (uint32_t second = 0; second < b->kind_count; second++) {
            uint32_t symbol = b->pair_symbols[first][second];
            for (uint32_t state = 0; symbol && state < states; state++) {
                uint32_t one = b->steps[first][state], two = b->steps[second][one >> FLAG_BITS];
                tables->forward[state * units * ROW_UNIT + symbol - 1] =
                    (two >> FLAG_BITS) * units << STATE_SHIFT | (two & 0xFF) << 8 | (one & 0xFF);
            }
        }
    }
    tables->in_gap = IN_GAP * units;
    tables->after_match = (b->states + AFTER_WHOLE_MATCH) * units;
    tables->at_start = (b->states + START_AFTER_GAP) * units;
    tables->column_count = b->columns;
    for (uint32_t code = 0; code < 256; code++)
        tables->columns[code] = (uint8_t)(code < WIDE ? charmap_get(&b->rules->classes, code)
                                                      : min32(code - WIDE, b->columns - 1));
    for (uint32_t pair = 0; pair < 0x10000; pair++)
        tables->pair_columns[pair] =
            (uint16_t)(tables->columns[pair & 0xFF] * b->columns + tables->columns[pair >> 8]);
    for (uint32_t point = 0; point < LISTED_CHARS; point++)
        tables->char_codes[point] =
            (uint8_t)(point < WIDE ? point : WIDE + charmap_get(&b->rules->classes, point));
    return true;
}

static cwbpe_status fill_tables(sweep_builder *b, sweep_tables *tables) {
    if (!(tables->outlooks = memory_table(MAX_SYMBOLS, sizeof *tables->outlooks)))
        return CWBPE_NO_MEMORY;
    if (!fill_outlooks(b, tables->outlooks) || !find_kinds(b)) return CWBPE_TABLES_TOO_LARGE;
    tables->backward_units = (b->columns * b->columns + ROW_UNIT - 1) / ROW_UNIT;
    uint32_t units = b->outlook_count * tables->backward_units;
    if (units > UINT16_MAX) return CWBPE_TABLES_TOO_LARGE;
    if (!(tables->backward = memory_table(units * ROW_UNIT, sizeof *tables->backward)))
        return CWBPE_NO_MEMORY;
    if (!fill_backward(b, tables) ||
        (b->states + EXTRA_STATES) * (b->pair_count / ROW_UNIT + 1) > UINT16_MAX)
        return CWBPE_TABLES_TOO_LARGE;
    return fill_forward(b, tables) ? CWBPE_OK : CWBPE_NO_MEMORY;
}

/* The masks make a piece of each match, and take each blank and each digit for one byte. */
static void fill_roles(const split_rules *rules, const cwbpe_split_spec *spec) {
    sweep_tables *tables = rules->sweep;
    tables->digits = spec->digits;
    tables->joins_last_blanks = spec->joins_last_blanks;
    tables->has_roles = rules->starters.firsts.vectors && spec->roles.len == spec->class_count &&
                        !spec->bytewise && spec->cut_gap_match && spec->cut_match_gap &&
                        spec->cut_match_match && !spec->drop_gaps && !spec->drop_matches;
    for (uint32_t code = 0; tables->has_roles && code < 256; code++) {
        uint32_t role = CWBPE_ROLE_INSIDE;
        if (tables->columns[code] < spec->class_count)
            role = spec->roles.data[tables->columns[code]];
        uint32_t kind = role & CWBPE_ROLE_SIGN;
        bool must_be_ascii = kind == CWBPE_ROLE_SIGN
                                 ? role & (CWBPE_ROLE_TRAILS | CWBPE_ROLE_PAIRED)
                                 : kind != CWBPE_ROLE_LETTER;
        if (code >= WIDE && role != CWBPE_ROLE_INSIDE && must_be_ascii) role = CWBPE_ROLE_DOUBTFUL;
        for (uint32_t bit = 0; bit < ROLE_BITS; bit++)
            if (role >> bit & 1) byteset_add(&tables->role_bits[bit], (uint8_t)code);
    }
}

cwbpe_status sweep_compile(split_rules *rules, const cwbpe_split_spec *spec) {
    uint32_t classes = spec->class_count;
    uint32_t states = (uint32_t)(spec->transitions.len / rules->columns);
    if (states > MAX_STATES || classes > MAX_CLASSES) return CWBPE_OK;
    sweep_builder *b = memory_zeroed(1, sizeof *b);
    cwbpe_status status = CWBPE_NO_MEMORY;
    if (b && (rules->sweep = memory_zeroed(1, sizeof *rules->sweep))) {
        b->rules = rules;
        b->states = states;
        b->classes = classes;
        b->columns = 2 * classes + 1;
        status = fill_tables(b, rules->sweep);
    }
    free(b);
    if (status == CWBPE_OK) fill_roles(rules, spec);
    if (status != CWBPE_TABLES_TOO_LARGE) return status;
    sweep_free(rules->sweep);
    rules->sweep = NULL;
    return CWBPE_OK;
}

void sweep_free(sweep_tables *tables) {
    if (!tables) return;
    memory_free_table(tables->outlooks);
    memory_free_table(tables->backward);
    memory_free_table(tables->forward);
    free(tables);
}
