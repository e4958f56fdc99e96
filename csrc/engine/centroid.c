/* Decomposes each token's suffix tree by centroids, and orders each centroid's branches for the
 * chosen search. */
#include "engine/build.h"

enum { MAX_NODES = CWBPE_MAX_TOKEN_BYTES + 1 };

typedef struct {
    uint16_t from, to, slot;
} sublist;

/* A tree's nodes are its token's canonical suffixes, longest first, so children precede parents. */
typedef struct {
    cwbpe_engine *engine;
    component *tree;
    uint32_t made; /* components so far */
    uint32_t tokens[MAX_NODES];
    uint16_t parents[MAX_NODES], sizes[MAX_NODES], node_of_len[MAX_NODES];
    uint16_t members[MAX_NODES]; /* the nodes of each component, adjacent and in order */
    uint16_t starts[MAX_NODES];  /* where each component's members start */
    uint16_t owners[MAX_NODES];  /* the component that each node moves to */
    uint16_t spare[MAX_NODES];
    uint64_t branches[MAX_NODES]; /* the start of a child's interval, then the child */
    uint32_t sums[MAX_NODES];     /* of the weights of the branches before each */
    sublist pending[MAX_NODES];
} decomposer;

static void add_component(decomposer *d, uint32_t slot, uint32_t top, uint32_t weight,
                          uint32_t left) {
    d->tree[slot] =
        (component){.top = d->tokens[top], .weight = (uint16_t)weight, .left = (uint16_t)left};
    d->owners[top] = (uint16_t)slot;
}

static void add_branch(decomposer *d, uint32_t slot, uint32_t branch, uint32_t left) {
    uint32_t child = (uint32_t)d->branches[branch];
    add_component(d, slot, child, d->sizes[child], left);
}

/* The first branch at which the weights reach half of the sublist's: neither side has more. */
static uint32_t weighted_pivot(const uint32_t *sums, uint32_t from, uint32_t to) {
    uint32_t twice_middle = sums[from] + sums[to];
    for (to--; from < to;) {
        uint32_t middle = from + (to - from) / 2;
        if (2 * sums[middle + 1] >= twice_middle)
            to = middle;
        else
            from = middle + 1;
    }
    return from;
}

static void add_weighted_branches(decomposer *d, uint32_t degree) {
    for (uint32_t i = 0; i < degree; i++)
        d->sums[i + 1] = d->sums[i] + d->sizes[(uint32_t)d->branches[i]];
    uint32_t pending = 0;
    d->pending[pending++] = (sublist){0, (uint16_t)degree, (uint16_t)d->made};
    while (pending) {
        sublist list = d->pending[--pending];
        if (list.from == list.to) continue;
        uint32_t pivot = weighted_pivot(d->sums, list.from, list.to), left = pivot - list.from;
        add_branch(d, list.slot, pivot, left);
        d->pending[pending++] = (sublist){list.from, (uint16_t)pivot, (uint16_t)(list.slot + 1)};
        d->pending[pending++] =
            (sublist){(uint16_t)(pivot + 1), list.to, (uint16_t)(list.slot + 1 + left)};
    }
}

/* The deepest node whose subtree holds strictly more than half: the paper's convention. */
static uint32_t find_centroid(decomposer *d, const uint16_t *members, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) d->sizes[members[i]] = 1;
    for (uint32_t i = 0;; i++) {
        uint32_t node = members[i];
        if (2u * d->sizes[node] > count) return node;
        d->sizes[d->parents[node]] += d->sizes[node];
    }
}

/* Moves every member but the centroid into the new component that owns it, keeping their order. */
static void distribute(decomposer *d, uint32_t index, uint32_t centroid, uint32_t first) {
    uint32_t start = d->starts[index], count = d->tree[index].weight;
    memcpy(d->spare, d->members + start, count * sizeof *d->spare);
    for (uint32_t slot = first; slot < d->made; slot++)
        d->starts[slot] = (uint16_t)(start += d->tree[slot].weight);
    for (uint32_t i = count; i-- > 0;) {
        uint32_t node = d->spare[i];
        if (node == centroid) continue;
        if (i + 1 < count && d->parents[node] != centroid)
            d->owners[node] = d->owners[d->parents[node]];
        d->members[--d->starts[d->owners[node]]] = (uint16_t)node;
    }
}

static void split_component(decomposer *d, uint32_t index) {
    component *subtree = &d->tree[index];
    subtree->centroid = subtree->top;
    if (subtree->weight == 1) return;

    const uint16_t *members = d->members + d->starts[index];
    uint32_t centroid = find_centroid(d, members, subtree->weight), degree = 0, first = d->made;
    for (uint32_t i = 0; members[i] != centroid; i++)
        if (d->parents[members[i]] == centroid)
            d->branches[degree++] =
                (uint64_t)d->engine->tokens[d->tokens[members[i]]].low << 32 | members[i];
    sort_keys(d->branches, degree);
    if (list_is_weighted(d->engine->search, degree))
        add_weighted_branches(d, degree);
    else
        for (uint32_t i = 0; i < degree; i++) add_branch(d, first + i, i, 0);
    d->made += degree;
    d->engine->facts.intervals += degree;

    uint32_t top = members[subtree->weight - 1];
    if (top != centroid) add_component(d, d->made++, top, subtree->weight - d->sizes[centroid], 0);
    subtree->centroid = d->tokens[centroid];
    subtree->first = (uint16_t)first;
    subtree->degree = (uint16_t)degree;
    distribute(d, index, centroid, first);
}

static void decompose(decomposer *d, uint32_t number, const uint32_t *shorter) {
    const forest_node *tokens = d->engine->tokens;
    uint32_t count = 0;
    for (uint32_t suffix = number; suffix != NONE; suffix = shorter[suffix], count++) {
        d->tokens[count] = suffix;
        d->members[count] = d->node_of_len[tokens[suffix].len] = (uint16_t)count;
    }
    for (uint32_t node = 0; node < count; node++)
        d->parents[node] = d->node_of_len[tokens[d->tokens[node]].suc_len];
    d->tree = d->engine->components + d->engine->trees[number];
    d->made = 1;
    d->starts[0] = 0;
    add_component(d, 0, count - 1, count, 0);
    for (uint32_t index = 0; index < d->made; index++) split_component(d, index);
}

cwbpe_status decompose_trees(cwbpe_engine *engine, const uint32_t *shorter) {
    uint32_t count = engine->facts.canonical_tokens;
    engine->trees = memory_table((size_t)count + 1, sizeof *engine->trees);
    if (!engine->trees) return CWBPE_NO_MEMORY;
    for (uint32_t number = 0, total = 0; number < count; number++) {
        for (uint32_t suffix = number; suffix != NONE; suffix = shorter[suffix]) total++;
        engine->trees[number + 1] = total;
    }
    engine->component_count = engine->trees[count];
    engine->components = memory_table(engine->component_count, sizeof *engine->components);
    decomposer *d = memory_zeroed(1, sizeof *d);
    bool ok = engine->components && d;
    if (ok) {
        d->engine = engine;
        for (uint32_t number = 0; number < count; number++) decompose(d, number, shorter);
    }
    free(d);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}
