#include "engine/automaton.h"

#include "base/trie.h"
#include "base/utf8.h"

typedef struct {
    automaton *matcher;
    trie nodes;
    word_vec rows;
    uint32_t *queue;
    uint8_t *deferrals; /* failure links from each state to a full table */
} automaton_builder;

/* Returns where the copy starts, or NONE. */
static uint32_t copy_row(automaton_builder *builder, uint32_t row) {
    word_vec *rows = &builder->rows;
    if (!vec_reserve(rows, (size_t)rows->len + ROW)) return NONE;
    memcpy(rows->data + rows->len, rows->data + row, ROW * sizeof *rows->data);
    builder->matcher->rows = rows->data;
    rows->len += ROW;
    return rows->len - ROW;
}

/* The rows before `top` belong to other tables, and are copied before they are changed. */
static bool set_edge(automaton_builder *builder, uint32_t top, uint32_t label, uint32_t child) {
    uint32_t row = builder->rows.data[top + label / ROW];
    if (row < top && (row = copy_row(builder, row)) == NONE) return false;
    builder->rows.data[top + label / ROW] = row;
    builder->rows.data[row + label % ROW] = child;
    return true;
}

/* Copies the nearest full table down the failure links and lays the edges in between over it. */
static bool add_full_table(automaton_builder *builder, uint32_t state) {
    automaton_state *states = builder->matcher->states;
    const automaton_state *chain[MAX_DEFERRALS], *inherited = &states[states[state].failure];
    uint32_t len = 0;
    for (; !(inherited->edges & FULL_TABLE); inherited = &states[inherited->failure])
        chain[len++] = inherited;

    uint32_t top = copy_row(builder, inherited->edges - FULL_TABLE);
    bool ok = top != NONE;
    while (len--) /* Backwards, because a spare label repeats the first. */
        for (uint32_t i = INLINE_EDGES; ok && i-- > 0;)
            ok = set_edge(builder, top, chain[len]->labels >> 8 * i & 0xFF, chain[len]->edges + i);
    const trie_node *nodes = builder->nodes.data;
    for (uint32_t i = 0, child = nodes[state].first_child; ok && i < nodes[state].children; i++)
        ok = set_edge(builder, top, nodes[child + i].label, child + i);
    states[state].edges = FULL_TABLE + top;
    return ok;
}

static bool add_edges(automaton_builder *builder, uint32_t state) {
    automaton_state *record = &builder->matcher->states[state];
    const trie_node *node = &builder->nodes.data[state];
    uint32_t deferrals = builder->deferrals[record->failure] + (node->children ? 1u : 0u);
    if (state == 0 || node->children > INLINE_EDGES || deferrals > MAX_DEFERRALS)
        return add_full_table(builder, state);
    builder->deferrals[state] = (uint8_t)deferrals;
    if (!node->children) {
        automaton_state next = builder->matcher->states[record->failure];
        *record = (automaton_state){next.labels, next.edges, next.failure, record->longest};
        return true;
    }
    record->edges = node->first_child;
    for (uint32_t i = 0; i < INLINE_EDGES; i++) {
        uint32_t child = node->first_child + (i < node->children ? i : 0);
        record->labels |= (uint32_t)builder->nodes.data[child].label << 8 * i;
    }
    return true;
}

/* The states of one depth lie far apart. GCC drops a call that only prefetches, unless inlined. */
ALWAYS_INLINE void fetch_ahead(const automaton_builder *builder, const uint32_t *queue) {
    const automaton_state *states = builder->matcher->states;
    const trie_node *nodes = builder->nodes.data;
    PREFETCH(&states[queue[16]]);
    PREFETCH(&nodes[queue[16]]);
    PREFETCH(&builder->matcher->depths[queue[16]]);
    PREFETCH(&states[states[queue[8]].failure]);
    PREFETCH(&builder->deferrals[states[queue[8]].failure]);
    PREFETCH(&states[nodes[queue[8]].first_child]);
    PREFETCH(&nodes[nodes[queue[8]].first_child]);
}

/* Breadth first, so that every failure state is complete before it is used. */
static bool link_states(automaton_builder *builder, uint32_t *shorter) {
    automaton *matcher = builder->matcher;
    /* The root starts from one row of zeros, which read as a top row points at itself. */
    if (!vec_expect(&builder->rows, ROW + 4 * (size_t)matcher->state_count)) return false;
    memset(builder->rows.data, 0, ROW * sizeof *builder->rows.data);
    builder->rows.len = ROW;
    matcher->states[0] = (automaton_state){.edges = FULL_TABLE, .longest = NONE};

    for (uint32_t head = 0, tail = 1; head < tail; head++) {
        uint32_t state = builder->queue[head];
        if (head + 16 < tail) fetch_ahead(builder, builder->queue + head);
        if (!add_edges(builder, state)) return false;
        const trie_node *node = &builder->nodes.data[state];
        for (uint32_t i = 0; i < node->children; i++) {
            uint32_t child = node->first_child + i, string = builder->nodes.data[child].string;
            uint8_t label = builder->nodes.data[child].label;
            uint32_t failure =
                state ? automaton_step(matcher, matcher->states[state].failure, label) : 0;
            uint32_t inherited = matcher->states[failure].longest;
            matcher->states[child].failure = failure;
            matcher->states[child].longest = string == NONE ? inherited : string;
            bool deeper = !matcher->utf8 || !utf8_continues(label);
            matcher->depths[child] = (uint16_t)(matcher->depths[state] + deeper);
            if (string != NONE) shorter[string] = inherited;
            builder->queue[tail++] = child;
        }
    }
    return true;
}

cwbpe_status automaton_init(automaton *matcher, const uint8_t *bytes, const uint32_t *bounds,
                            uint32_t count, bool utf8, uint32_t *shorter) {
    automaton_builder builder = {.matcher = matcher};
    matcher->utf8 = utf8;
    bool ok = trie_init(&builder.nodes, bytes, bounds, count) == CWBPE_OK;
    if (ok) {
        uint32_t states = matcher->state_count = builder.nodes.len;
        matcher->states = memory_table(states, sizeof *matcher->states);
        matcher->depths = memory_zeroed(states, sizeof *matcher->depths);
        builder.queue = memory_table(states, sizeof *builder.queue);
        builder.deferrals = memory_zeroed(states, sizeof *builder.deferrals);
        ok = matcher->states && matcher->depths && builder.queue && builder.deferrals &&
             link_states(&builder, shorter);
    }
    vec_free(&builder.nodes);
    memory_free_table(builder.queue);
    free(builder.deferrals);
    matcher->row_words = builder.rows.len;
    matcher->rows = ok ? memory_table(builder.rows.len, sizeof *matcher->rows) : NULL;
    if (matcher->rows)
        memcpy(matcher->rows, builder.rows.data, builder.rows.len * sizeof *matcher->rows);
    vec_free(&builder.rows);
    return matcher->rows ? CWBPE_OK : CWBPE_NO_MEMORY;
}

void automaton_free(automaton *matcher) {
    memory_free_table(matcher->states);
    memory_free_table(matcher->rows);
    free(matcher->depths);
}
