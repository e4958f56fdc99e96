/* Shows an engine's structure to tests and benchmarks. */
#include "engine/search.h"

cwbpe_engine_facts cwbpe_engine_describe(const cwbpe_engine *engine) {
    return engine->facts;
}

/* NULL unless the symbol is a canonical token. */
static const component *tree_of(const cwbpe_engine *engine, uint32_t symbol) {
    for (uint32_t number = 0; number < engine->facts.canonical_tokens; number++)
        if (engine->tokens[number].symbol == symbol)
            return engine->components + engine->trees[number];
    return NULL;
}

cwbpe_status cwbpe_engine_components(const cwbpe_engine *engine, uint32_t symbol,
                                     cwbpe_block *out) {
    const component *tree = tree_of(engine, symbol);
    if (!tree) return CWBPE_BAD_ARGUMENT;
    cwbpe_component *shown = memory_zeroed(tree->weight, sizeof *shown);
    if (!shown) return CWBPE_NO_MEMORY;
    for (uint32_t i = 0; i < tree->weight; i++) {
        const forest_node *top = &engine->tokens[tree[i].top];
        shown[i] = (cwbpe_component){
            .centroid = engine->tokens[tree[i].centroid].symbol,
            .top = top->symbol,
            .low = top->low,
            .high = top->low + top->span,
            .first = tree[i].first,
            .degree = tree[i].degree,
            .weight = tree[i].weight,
        };
    }
    *out = (cwbpe_block){shown, tree->weight * sizeof *shown};
    return CWBPE_OK;
}

int64_t cwbpe_engine_locate(const cwbpe_engine *engine, uint32_t symbol, uint32_t index,
                            uint32_t number, cwbpe_counts *counts) {
    const component *tree = tree_of(engine, symbol);
    if (!tree || index >= tree->weight) return CWBPE_BAD_ARGUMENT;
    const component *branch = locate(engine, tree, &tree[index], number, counts);
    return branch ? branch - tree : CWBPE_NO_BRANCH;
}
