/* Finds the canonical tokens, once, at load: what offline BPE does to each candidate's atoms. For
 * most that follows from what it does to their two parts, and on the rest it is run. */
#include "engine/build.h"

typedef struct {
    uint64_t pair;
    uint32_t rank, product; /* rank 0 marks a free slot */
} merge_slot;

/* A token during the merging of one candidate, stored at the position of its first atom. */
typedef struct {
    uint32_t symbol, previous, next;
    uint32_t rank, product; /* of its merge with the next one; rank 0 if there is none */
} part;

typedef struct {
    const dictionary *words;
    merge_slot *slots;
    size_t slot_mask;
    uint32_t *first_candidate, *next_candidate; /* the candidates of each symbol, as lists */
    part *parts;
    uint64_t *heap; /* rank, then position: the lowest rank wins, and the leftmost on a tie */
    uint32_t heap_len;
    bool *in_order; /* by candidate: it is derived, and each of its merges outranks its parts' */
} merger;

static size_t first_slot(const merger *m, uint64_t pair) {
    return mix(pair ^ m->words->seed, GOLDEN) & m->slot_mask;
}

static merge_slot *find_merge(const merger *m, uint32_t left, uint32_t right) {
    uint64_t pair = (uint64_t)left << 32 | right;
    size_t slot = first_slot(m, pair);
    while (m->slots[slot].rank && m->slots[slot].pair != pair) slot = (slot + 1) & m->slot_mask;
    return &m->slots[slot];
}

static uint64_t heap_pop(merger *m) {
    uint64_t top = m->heap[0], moved = m->heap[--m->heap_len];
    uint32_t at = 0;
    for (uint32_t child; (child = 2 * at + 1) < m->heap_len; at = child) {
        child += child + 1 < m->heap_len && m->heap[child + 1] < m->heap[child];
        if (moved <= m->heap[child]) break;
        m->heap[at] = m->heap[child];
    }
    m->heap[at] = moved;
    return top;
}

static void offer_merge(merger *m, uint32_t position) {
    part *left = &m->parts[position];
    const merge_slot *merge = find_merge(m, left->symbol, m->parts[left->next].symbol);
    left->rank = merge->rank;
    left->product = merge->product;
    if (!merge->rank) return;
    uint64_t key = (uint64_t)merge->rank << 32 | position;
    uint32_t at = m->heap_len++;
    for (; at > 0 && m->heap[(at - 1) / 2] > key; at = (at - 1) / 2)
        m->heap[at] = m->heap[(at - 1) / 2];
    m->heap[at] = key;
}

/* The candidate with this symbol and these atoms. The caller listed them all. */
static uint32_t find_candidate(const merger *m, uint32_t symbol, const uint32_t *atoms,
                               uint32_t len) {
    const dictionary *words = m->words;
    uint32_t candidate = m->first_candidate[symbol];
    while (m->next_candidate[candidate] != NONE &&
           (candidate_len(words, candidate) != len ||
            memcmp(words->atoms + words->bounds[candidate], atoms, len * sizeof *atoms) != 0))
        candidate = m->next_candidate[candidate];
    return candidate;
}

static derivation derive(merger *m, uint32_t candidate) {
    const uint32_t *atoms = m->words->atoms + m->words->bounds[candidate];
    uint32_t len = candidate_len(m->words, candidate), peak = 0;
    part *parts = m->parts;
    m->heap_len = 0;
    for (uint32_t i = 0; i < len; i++)
        parts[i] = (part){m->words->symbols[atoms[i]], i - 1, i + 1, 0, 0};
    for (uint32_t i = 0; i + 1 < len; i++) offer_merge(m, i);

    while (m->heap_len) {
        uint64_t top = heap_pop(m);
        uint32_t position = (uint32_t)top, rank = (uint32_t)(top >> 32);
        part *left = &parts[position];
        if (left->rank != rank) continue;
        part *right = &parts[left->next];
        peak = max32(peak, rank);
        if (position == 0 && right->next == len)
            return (derivation){
                find_candidate(m, left->symbol, atoms, left->next),
                find_candidate(m, right->symbol, atoms + left->next, len - left->next), rank, peak};
        left->symbol = left->product;
        left->next = right->next;
        left->rank = right->rank = 0;
        if (position > 0) offer_merge(m, left->previous);
        if (left->next < len) {
            parts[left->next].previous = position;
            offer_merge(m, position);
        }
    }
    return (derivation){NONE, NONE, len == 1 ? 0 : NONE, 0};
}

/* Whether BPE on the atoms of two candidates, both in order, makes the two. Their merges then
 * interleave by rank, the left one first on a tie. This goes back through them, and asks of each
 * pair of tokens that met at the boundary whether it would have merged before either grew. */
static bool stay_apart(const merger *m, const derivation *all, uint32_t left, uint32_t right) {
    for (uint32_t left_end = NONE, right_end = NONE; all[left].rank || all[right].rank;) {
        if (all[left].rank > all[right].rank) {
            left_end = all[left].rank;
            left = all[left].suc;
        } else {
            right_end = all[right].rank;
            right = all[right].pre;
        }
        uint32_t rank = find_merge(m, m->words->symbols[left], m->words->symbols[right])->rank;
        if (rank && rank < left_end && rank <= right_end) return false;
    }
    return true;
}

/* NONE unless the symbol has exactly one. */
static uint32_t sole_candidate(const merger *m, uint32_t symbol) {
    uint32_t first = m->first_candidate[symbol];
    return first != NONE && m->next_candidate[first] == NONE ? first : NONE;
}

static bool is_made_of(const dictionary *words, uint32_t product, uint32_t left, uint32_t right) {
    const uint32_t *atoms = words->atoms, *bounds = words->bounds;
    uint32_t left_len = candidate_len(words, left), right_len = candidate_len(words, right);
    return candidate_len(words, product) == left_len + right_len &&
           !memcmp(atoms + bounds[product], atoms + bounds[left], left_len * sizeof *atoms) &&
           !memcmp(atoms + bounds[product] + left_len, atoms + bounds[right],
                   right_len * sizeof *atoms);
}

/* Merges come by rank, so parts that are in order by then have lower ranks. */
static void derive_in_order(merger *m, derivation *all, bool has_repeats) {
    enum { AHEAD = 8 };
    const dictionary *words = m->words;
    for (uint32_t atom = 0; atom < words->atom_count; atom++) {
        all[atom] = (derivation){NONE, NONE, 0, 0};
        m->in_order[atom] = true;
    }
    for (uint32_t rank = 1; rank <= words->merge_count; rank++) {
        const uint32_t *merge = words->merges + 3 * (size_t)(rank - 1);
        for (size_t side = 0; side < 2 && rank + AHEAD <= words->merge_count; side++) {
            uint32_t later = m->first_candidate[merge[3 * AHEAD + side]];
            if (later != NONE) PREFETCH(&all[later]);
        }
        uint32_t product = sole_candidate(m, merge[2]);
        if (product == NONE || m->in_order[product]) continue;
        uint32_t left = sole_candidate(m, merge[0]), right = sole_candidate(m, merge[1]);
        if (left == NONE || right == NONE || !m->in_order[left] || !m->in_order[right] ||
            (has_repeats && find_merge(m, merge[0], merge[1])->rank != rank) ||
            (words->has_idle_merges && !is_made_of(words, product, left, right)) ||
            !stay_apart(m, all, left, right))
            continue;
        all[product] = (derivation){left, right, rank, rank};
        m->in_order[product] = true;
    }
}

static void derive_all(merger *m, derivation *derivations) {
    const dictionary *words = m->words;
    bool has_repeats = false;
    for (uint32_t i = 0; i < words->merge_count; i++) {
        /* A pair that is listed twice keeps its later rank, as in Hugging Face. */
        const uint32_t *merge = words->merges + 3 * (size_t)i;
        const uint32_t *later = words->merges + 3 * (size_t)min32(i + 16, words->merge_count - 1);
        PREFETCH(&m->slots[first_slot(m, (uint64_t)later[0] << 32 | later[1])]);
        merge_slot *slot = find_merge(m, merge[0], merge[1]);
        has_repeats |= slot->rank != 0;
        *slot = (merge_slot){(uint64_t)merge[0] << 32 | merge[1], i + 1, merge[2]};
    }
    memset(m->first_candidate, 0xFF, words->symbol_count * sizeof *m->first_candidate);
    for (uint32_t i = 0; i < words->candidate_count; i++) {
        m->next_candidate[i] = m->first_candidate[words->symbols[i]];
        m->first_candidate[words->symbols[i]] = i;
    }
    derive_in_order(m, derivations, has_repeats);
    for (uint32_t i = 0; i < words->candidate_count; i++)
        if (!m->in_order[i]) derivations[i] = derive(m, i);
}

cwbpe_status derive_candidates(const dictionary *words, derivation *derivations) {
    size_t slots = 2;
    while (slots < (size_t)words->merge_count * 3 / 2 + 1) slots *= 2;
    merger m = {.words = words, .slot_mask = slots - 1};
    m.slots = memory_table(slots, sizeof *m.slots);
    m.first_candidate = memory_table(words->symbol_count, sizeof *m.first_candidate);
    m.next_candidate = memory_table(words->candidate_count, sizeof *m.next_candidate);
    m.parts = memory_zeroed(CWBPE_MAX_TOKEN_BYTES, sizeof *m.parts);
    m.heap = memory_zeroed(3 * CWBPE_MAX_TOKEN_BYTES, sizeof *m.heap);
    m.in_order = memory_zeroed(words->candidate_count, sizeof *m.in_order);
    bool ok = m.slots && m.in_order && m.first_candidate && m.next_candidate && m.parts && m.heap;
    if (ok) derive_all(&m, derivations);
    memory_free_table(m.slots);
    memory_free_table(m.first_candidate);
    memory_free_table(m.next_candidate);
    free(m.parts);
    free(m.heap);
    free(m.in_order);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}
