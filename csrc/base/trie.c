#include "base/trie.h"

/* The strings `order[from, to)` share the first `depth` bytes, which lead to `node`. */
typedef struct {
    uint32_t node, depth, from, to;
} trie_group;

typedef struct {
    const uint8_t *bytes;
    const uint32_t *bounds;
    uint64_t *order; /* a string's index, and above it its next byte plus one, or 0 at its end */
    uint64_t *spare;
    VEC(trie_group) groups;
} trie_builder;

static void sort_group(trie_builder *builder, trie_group group) {
    uint64_t *order = builder->order + group.from;
    uint32_t count = group.to - group.from;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t string = (uint32_t)order[i], at = builder->bounds[string] + group.depth;
        uint64_t key = at < builder->bounds[string + 1] ? builder->bytes[at] + 1u : 0;
        order[i] = key << 32 | string;
    }
    if (count <= 24) {
        sort_keys(order, count);
        return;
    }
    uint32_t next[258] = {0};
    for (uint32_t i = 0; i < count; i++) next[(order[i] >> 32) + 1]++;
    for (uint32_t key = 1; key < 258; key++) next[key] += next[key - 1];
    for (uint32_t i = 0; i < count; i++) builder->spare[next[order[i] >> 32]++] = order[i];
    memcpy(order, builder->spare, count * sizeof *order);
}

/* What is left of a string that shares no more with any other. */
static bool add_chain(const trie_builder *builder, trie *nodes, trie_group group) {
    uint32_t string = (uint32_t)builder->order[group.from], node = group.node;
    uint32_t at = builder->bounds[string] + group.depth, end = builder->bounds[string + 1];
    if (!vec_reserve(nodes, (size_t)nodes->len + (end - at))) return false;
    for (; at < end; at++) {
        nodes->data[node].first_child = nodes->len;
        nodes->data[node].children = 1;
        nodes->data[node = nodes->len++] = (trie_node){.string = NONE, .label = builder->bytes[at]};
    }
    nodes->data[node].string = string;
    return true;
}

static bool add_children(trie_builder *builder, trie *nodes, trie_group group) {
    if (group.to - group.from == 1) return add_chain(builder, nodes, group);
    sort_group(builder, group);
    nodes->data[group.node].first_child = nodes->len;
    for (uint32_t from = group.from, to; from < group.to; from = to) {
        uint64_t key = builder->order[from] >> 32;
        for (to = from + 1; to < group.to && builder->order[to] >> 32 == key;) to++;
        if (key == 0) {
            nodes->data[group.node].string = (uint32_t)builder->order[from];
            continue;
        }
        nodes->data[group.node].children++;
        if (!vec_push(&builder->groups, (trie_group){nodes->len, group.depth + 1, from, to}) ||
            !vec_push(nodes, (trie_node){.string = NONE, .label = (uint8_t)(key - 1)}))
            return false;
    }
    return true;
}

cwbpe_status trie_init(trie *nodes, const uint8_t *bytes, const uint32_t *bounds, uint32_t count) {
    trie_builder builder = {.bytes = bytes, .bounds = bounds};
    builder.order = memory_table(count, sizeof *builder.order);
    builder.spare = memory_table(count, sizeof *builder.spare);
    bool ok = builder.order && builder.spare && vec_expect(nodes, bounds[count] / 3) &&
              vec_push(nodes, (trie_node){.string = NONE}) &&
              vec_push(&builder.groups, (trie_group){.to = count});
    for (uint32_t i = 0; ok && i < count; i++) builder.order[i] = i;
    while (ok && builder.groups.len)
        ok = add_children(&builder, nodes, builder.groups.data[--builder.groups.len]);
    memory_free_table(builder.order);
    memory_free_table(builder.spare);
    vec_free(&builder.groups);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}

uint32_t *strings_bounds(const cwbpe_strings *strings) {
    uint32_t *bounds = memory_zeroed(strings->lengths.len + 1, sizeof *bounds);
    for (size_t i = 0; bounds && i < strings->lengths.len; i++)
        bounds[i + 1] = bounds[i] + strings->lengths.data[i];
    return bounds;
}
