/* A byte trie. Node 0 is the root; a node's children are adjacent, in the order of their labels,
 * and a chain of only children is adjacent too. */
#ifndef CWBPE_TRIE_H
#define CWBPE_TRIE_H

#include "base/memory.h"
#include "base/search.h"

typedef struct {
    uint32_t first_child;
    uint32_t string; /* the index of the string that ends here, or NONE */
    uint16_t children;
    uint8_t label;
} trie_node;

typedef VEC(trie_node) trie;

/* String i is `bytes[bounds[i], bounds[i + 1])`. The strings are distinct. */
cwbpe_status trie_init(trie *nodes, const uint8_t *bytes, const uint32_t *bounds, uint32_t count);

/* The child with this label, or 0. */
static inline uint32_t trie_child(const trie *nodes, uint32_t node, uint8_t label) {
    uint32_t first = nodes->data[node].first_child, count = nodes->data[node].children;
    if (!count) return 0;
    uint32_t child = first + LAST_AT_MOST_BY(nodes->data + first, label, count, label);
    return nodes->data[child].label == label ? child : 0;
}

/* The `bounds` of strings whose lengths are in bytes. NULL when memory runs out. */
uint32_t *strings_bounds(const cwbpe_strings *strings);

#endif
