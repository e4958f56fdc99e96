/* Exact incremental BPE over a sequence of atoms, after Verma and Ying. docs/exactness.md explains
 * the terms. A *symbol* is the caller's name for a token; inside, a token is its number in a
 * preorder walk of the successor forest. */
#ifndef CWBPE_ENGINE_H
#define CWBPE_ENGINE_H

#include "engine/automaton.h"

/* What an engine is built from. Candidate i is `atoms[bounds[i], bounds[i + 1])`, and the first
 * `atom_count` candidates are the atoms themselves. Candidates are distinct, but several may share
 * a symbol, as `<unk>` does when it is both an atom and the product of merges. */
typedef struct {
    const uint32_t *atoms, *bounds, *symbols;
    uint32_t atom_count, candidate_count, symbol_count;
    const uint32_t *merges; /* left, right and product symbols, in rank order */
    uint32_t merge_count;
    /* Some merges may join what no text has side by side, so that no candidate has those atoms. */
    bool has_idle_merges;
    cwbpe_search search;
    uint64_t seed;
} dictionary;

/* A suffix of the text is valid when the last token before its `suc` is in [low, low + span). */
typedef struct {
    uint32_t low, span, symbol;
    uint16_t len, suc_len;
} forest_node;

/* A component of the centroid decomposition of one token's suffix tree. */
typedef struct {
    uint32_t centroid;
    uint32_t top;    /* its shortest token, whose interval selects it */
    uint16_t first;  /* its branches start here in the tree; the component above follows them */
    uint16_t degree; /* how many branches */
    uint16_t left;   /* a weighted list is stored in preorder: the size of this left subtree */
    uint16_t weight; /* how many tokens it holds */
} component;

struct cwbpe_engine {
    automaton matcher;
    forest_node *tokens;
    uint32_t *trees; /* where each token's components start, and where the last one's end */
    component *components;
    uint32_t component_count;
    bool wide; /* more than 256 atoms: the automaton reads each atom's number as UTF-8 */
    cwbpe_search search;
    cwbpe_engine_facts facts;
};

/* The state after some atoms. A text's prefixes are adjacent and begin with a zeroed one. */
typedef struct {
    uint32_t last, state;
} prefix;

typedef VEC(prefix) prefix_vec;

/* Sets `canonical[i]`, if given, for each candidate. */
cwbpe_status engine_new(const dictionary *words, bool *canonical, cwbpe_engine **engine);

/* Fills `at[1]` to `at[count]`, in O(log t) each. */
void engine_extend(const cwbpe_engine *engine, prefix *at, const uint32_t *atoms, uint32_t count);

/* The same for several texts. Text i has the places from `bounds[i]` to `bounds[i + 1]` in both
 * arrays, and the first is for its empty prefix. Overwrites `atoms`, and one past them. */
void engine_run_batch(const cwbpe_engine *engine, uint32_t *atoms, const uint32_t *bounds,
                      uint32_t texts, prefix *prefixes);

/* The prefix that ends where the last token of `prefixes[len]` starts. */
static inline uint32_t engine_back(const cwbpe_engine *engine, const prefix *prefixes,
                                   uint32_t len) {
    return len - engine->tokens[prefixes[len].last].len;
}

/* The longest prefix whose tokens begin the tokens of both `a` and `b`. */
uint32_t engine_meet(const cwbpe_engine *engine, const prefix *prefixes, uint32_t a, uint32_t b);
/* The longest prefix whose tokens begin those of every text that starts with these `len` atoms. */
uint32_t engine_stable(const cwbpe_engine *engine, const prefix *prefixes, uint32_t len);
/* How many tokens lead from prefix `from` to prefix `to`, whose tokens must pass through it. */
uint32_t engine_count(const cwbpe_engine *engine, const prefix *prefixes, uint32_t from,
                      uint32_t to);

#endif
