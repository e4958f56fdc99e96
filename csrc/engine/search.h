/* The search for a prefix's last token. With `counts` NULL, the counting is compiled away. */
#ifndef CWBPE_SEARCH_H
#define CWBPE_SEARCH_H

#include "engine/build.h"

ALWAYS_INLINE void count_probe(cwbpe_counts *counts, uint32_t comparisons) {
    if (!counts) return;
    counts->probes++;
    counts->comparisons += comparisons;
}

/* The paper's search: heavy branches lie near the root, so the costs of a path telescope. */
ALWAYS_INLINE const component *locate_weighted(const forest_node *tokens, const component *list,
                                               uint32_t degree, uint32_t number,
                                               cwbpe_counts *counts) {
    while (degree) {
        const forest_node *pivot = &tokens[list->top];
        count_probe(counts, number < pivot->low ? 1 : 2);
        if (number - pivot->low < pivot->span) return list;
        uint32_t left = list->left;
        degree = number < pivot->low ? left : degree - 1 - left;
        list += number < pivot->low ? 1 : 1 + left;
    }
    return NULL;
}

/* The paper's baseline: find the last interval that starts at or before `number`, read its end. */
ALWAYS_INLINE const component *locate_binary(const forest_node *tokens, const component *list,
                                             uint32_t degree, uint32_t number,
                                             cwbpe_counts *counts) {
    uint32_t low = 0, high = degree;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        count_probe(counts, 1);
        if (tokens[list[middle].top].low <= number)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == 0) return NULL;
    const forest_node *found = &tokens[list[low - 1].top];
    count_probe(counts, 1);
    return number - found->low < found->span ? &list[low - 1] : NULL;
}

ALWAYS_INLINE const component *locate_linear(const forest_node *tokens, const component *list,
                                             uint32_t degree, uint32_t number,
                                             cwbpe_counts *counts) {
    for (uint32_t i = 0; i < degree; i++) {
        const forest_node *next = &tokens[list[i].top];
        count_probe(counts, 1);
        if (number - next->low < next->span) return &list[i];
    }
    return NULL;
}

/* The branch of `at` whose interval holds `number`, or NULL. */
ALWAYS_INLINE const component *locate(const cwbpe_engine *engine, const component *tree,
                                      const component *at, uint32_t number, cwbpe_counts *counts) {
    const component *list = tree + at->first;
    if (counts) counts->degree = max32(counts->degree, at->degree);
    if (list_is_weighted(engine->search, at->degree))
        return locate_weighted(engine->tokens, list, at->degree, number, counts);
    if (engine->search == CWBPE_SEARCH_BINARY)
        return locate_binary(engine->tokens, list, at->degree, number, counts);
    return locate_linear(engine->tokens, list, at->degree, number, counts);
}

ALWAYS_INLINE bool is_valid(const forest_node *suffix, const prefix *end) {
    return (end - suffix->suc_len)->last - suffix->low < suffix->span;
}

/* The last token of the prefix `end`, whose longest canonical suffix is `longest`. */
ALWAYS_INLINE uint32_t search_last_token(const cwbpe_engine *engine, const prefix *end,
                                         uint32_t longest, cwbpe_counts *counts) {
    if (is_valid(&engine->tokens[longest], end)) return longest;
    if (counts) counts->searches++;
    const component *tree = engine->components + engine->trees[longest];
    for (const component *at = tree;;) {
        const forest_node *centroid = &engine->tokens[at->centroid];
        if (!is_valid(centroid, end)) {
            /* A component's top is always valid, so there is a component above. */
            at = tree + at->first + at->degree;
            continue;
        }
        const component *branch = locate(engine, tree, at, (end - centroid->len)->last, counts);
        if (!branch) return at->centroid;
        at = branch;
    }
}

#endif
