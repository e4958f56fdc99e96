/* Numbers the successor forest, in which a token's parent is its `suc`, and gives each token its
 * validity interval. */
#include "engine/build.h"

/* In the text `y p s`, the tokens (y, p) and (p, s) compete for p. The right one wins exactly when
 * its right key is below the other's left key. A key is the highest rank that a token still needs
 * once p exists; in a proper merge list that is its own rank. */
static uint32_t left_key(const derivation *all, uint32_t candidate) {
    const derivation *derived = &all[candidate];
    uint32_t pre = all[derived->pre].peak, suc = all[derived->suc].peak;
    return max32(derived->rank, pre > suc ? pre : 0);
}

static uint32_t right_key(const derivation *all, uint32_t candidate) {
    const derivation *derived = &all[candidate];
    uint32_t pre = all[derived->pre].peak, suc = all[derived->suc].peak;
    return max32(derived->rank, suc >= pre ? suc : 0);
}

typedef struct {
    const dictionary *words;
    const derivation *derivations;
    uint32_t *bounds;   /* candidate i has the children [bounds[i], bounds[i + 1]) */
    uint64_t *children; /* the complement of the left key, then the candidate: highest key first */
    uint32_t *numbers;
    uint32_t *sizes; /* of subtrees */
} forest;

static void list_children(forest *f) {
    uint32_t count = f->words->candidate_count;
    for (uint32_t i = 0; i < count; i++)
        if (f->derivations[i].suc != NONE) f->bounds[f->derivations[i].suc]++;
    for (uint32_t i = 1; i <= count; i++) f->bounds[i] += f->bounds[i - 1];
    for (uint32_t i = 0; i < count; i++)
        if (f->derivations[i].suc != NONE)
            f->children[--f->bounds[f->derivations[i].suc]] =
                (uint64_t)~left_key(f->derivations, i) << 32 | i;
    for (uint32_t i = 0; i < count; i++)
        sort_keys(f->children + f->bounds[i], f->bounds[i + 1] - f->bounds[i]);
}

/* A preorder walk that climbs by parents. Until a node is left, its size counts children seen. */
static void number_nodes(forest *f, uint32_t *candidates) {
    uint32_t next = 0;
    for (uint32_t atom = 0; atom < f->words->atom_count; atom++) {
        for (uint32_t node = atom; node != NONE;) {
            if (f->sizes[node] == 0) candidates[f->numbers[node] = next++] = node;
            uint32_t child = f->bounds[node] + f->sizes[node]++;
            if (child < f->bounds[node + 1]) {
                node = (uint32_t)f->children[child];
            } else {
                f->sizes[node] = next - f->numbers[node];
                node = f->derivations[node].suc;
            }
        }
    }
}

/* The interval covers `pre` and the subtrees of those of its children that the candidate beats. */
static forest_node make_token(const forest *f, uint32_t candidate) {
    const derivation *derived = &f->derivations[candidate];
    uint32_t symbol = f->words->symbols[candidate];
    if (derived->pre == NONE) return (forest_node){0, UINT32_MAX, symbol, 1, 1};

    uint64_t first_unbeaten = (uint64_t)~right_key(f->derivations, candidate) << 32;
    uint32_t low = f->bounds[derived->pre], high = f->bounds[derived->pre + 1];
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (f->children[middle] < first_unbeaten)
            low = middle + 1;
        else
            high = middle;
    }
    uint32_t start = f->numbers[derived->pre];
    uint32_t span = low < f->bounds[derived->pre + 1]
                        ? f->numbers[(uint32_t)f->children[low]] - start
                        : f->sizes[derived->pre];
    return (forest_node){start, span, symbol, (uint16_t)candidate_len(f->words, candidate),
                         (uint16_t)candidate_len(f->words, derived->suc)};
}

cwbpe_status number_forest(cwbpe_engine *engine, const dictionary *words,
                           const derivation *derivations, uint32_t *candidates) {
    uint32_t count = words->candidate_count;
    forest f = {.words = words, .derivations = derivations};
    f.bounds = memory_table((size_t)count + 1, sizeof *f.bounds);
    f.children = memory_table(count, sizeof *f.children);
    f.numbers = memory_table(count, sizeof *f.numbers);
    f.sizes = memory_table(count, sizeof *f.sizes);
    engine->tokens = memory_table(engine->facts.canonical_tokens, sizeof *engine->tokens);
    bool ok = f.bounds && f.children && f.numbers && f.sizes && engine->tokens;
    if (ok) {
        list_children(&f);
        number_nodes(&f, candidates);
        for (uint32_t i = 0; i < count; i++) {
            PREFETCH(&engine->tokens[f.numbers[min32(i + 8, count - 1)]]);
            if (derivations[i].rank != NONE) engine->tokens[f.numbers[i]] = make_token(&f, i);
        }
    }
    memory_free_table(f.bounds);
    memory_free_table(f.children);
    memory_free_table(f.numbers);
    memory_free_table(f.sizes);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}
