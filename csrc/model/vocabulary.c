#include "model/vocabulary.h"

#include "base/utf8.h"

/* Look-ups go in groups, whose slots are fetched together. */
enum { GROUP = TUNED(32, 3) };

/* The next of the strings, which starts at `*pos`. */
ALWAYS_INLINE cwbpe_bytes next_string(const cwbpe_model_spec *spec, const cwbpe_strings *strings,
                                      size_t index, size_t *pos) {
    const cwbpe_bytes *joined = &strings->joined;
    size_t start = *pos, end = start, len = strings->lengths.data[index];
    if (spec->terminated) end += len;
    for (; !spec->terminated && len && end < joined->len; len--)
        end += utf8_width(joined->data[end]);
    end = end < joined->len ? end : joined->len;
    *pos = end + (spec->terminated && end < joined->len);
    return (cwbpe_bytes){end > start ? joined->data + start : (const uint8_t *)"", end - start};
}

static cwbpe_status allocate(vocabulary *vocab, const cwbpe_model_spec *spec) {
    size_t count = spec->ids.len, bytes = spec->tokens.joined.len - (spec->terminated ? count : 0);
    if (count > CWBPE_MAX_IDS || bytes > CWBPE_MAX_VOCABULARY_BYTES)
        return CWBPE_VOCABULARY_TOO_LARGE;
    for (size_t i = 0; i < count; i++) {
        if (spec->ids.data[i] >= CWBPE_MAX_IDS) return CWBPE_VOCABULARY_TOO_LARGE;
        vocab->id_limit = max32(vocab->id_limit, spec->ids.data[i] + 1);
    }
    uint32_t slots = 2;
    while (slots < count * 3 / 2 + 1) slots *= 2;
    vocab->slot_mask = slots - 1;
    vocab->seed = spec->seed;
    vocab->slots = memory_table(slots, sizeof *vocab->slots);
    vocab->places = memory_zeroed(vocab->id_limit, sizeof *vocab->places);
    vocab->entry_words = (uint32_t)(2 + (count * (sizeof(entry) + 3) + bytes + TEXT_PADDING) / 4);
    vocab->entries = memory_table(vocab->entry_words, sizeof *vocab->entries);
    return vocab->slots && vocab->places && vocab->entries ? CWBPE_OK : CWBPE_NO_MEMORY;
}

static cwbpe_status add_entries(vocabulary *vocab, const cwbpe_model_spec *spec, size_t *culprit) {
    uint32_t place = 1;
    for (size_t i = 0, pos = 0; i < spec->ids.len; i++) {
        cwbpe_bytes text = next_string(spec, &spec->tokens, i, &pos);
        uint32_t id = spec->ids.data[i];
        *culprit = i;
        if (text.len > CWBPE_MAX_TOKEN_BYTES) return CWBPE_TOKEN_TOO_LONG;
        if (vocab->places[id]) return CWBPE_REPEATED_ID;
        entry *made = (entry *)(vocab->entries + place);
        made->id = id;
        made->len = (uint16_t)text.len;
        memcpy(made->text, text.data, text.len);
        vocab->places[id] = place;
        place += ((uint32_t)sizeof(entry) + made->len + 3) / 4;
    }
    return CWBPE_OK;
}

ALWAYS_INLINE uint64_t fetch_slot(const vocabulary *vocab, const uint8_t *text, uint32_t len) {
    uint64_t hash = hash_bytes(text, len, vocab->seed);
    PREFETCH(&vocab->slots[hash & vocab->slot_mask]);
    return hash;
}

cwbpe_status vocabulary_init(vocabulary *vocab, const cwbpe_model_spec *spec, size_t *culprit) {
    TRY(allocate(vocab, spec));
    TRY(add_entries(vocab, spec, culprit));
    for (size_t from = 0; from < spec->ids.len; from += GROUP) {
        const uint32_t *ids = spec->ids.data + from;
        size_t count = spec->ids.len - from < GROUP ? spec->ids.len - from : GROUP;
        uint64_t hashes[GROUP];
        for (size_t i = 0; i < count; i++) {
            const entry *token = vocabulary_by_id(vocab, ids[i]);
            hashes[i] = fetch_slot(vocab, token->text, token->len);
        }
        for (size_t i = 0; i < count; i++) {
            const entry *token = vocabulary_by_id(vocab, ids[i]);
            vocabulary_slot *slot = vocabulary_slot_of(vocab, token->text, token->len, hashes[i]);
            *culprit = from + i;
            if (slot->place) return CWBPE_REPEATED_TOKEN;
            *slot = (vocabulary_slot){(uint32_t)(hashes[i] >> 32), vocab->places[ids[i]]};
        }
    }
    return CWBPE_OK;
}

void vocabulary_free(vocabulary *vocab) {
    memory_free_table(vocab->entries);
    free(vocab->places);
    memory_free_table(vocab->slots);
}

/* A merge's two tokens, end to end. */
typedef struct {
    uint8_t *text;
    uint32_t left, len;
    uint64_t hashes[2];
} merge_text;

/* Copies merge `index` to `product`, without any separator. */
static cwbpe_status next_merge(const cwbpe_model_spec *spec, size_t index, size_t *pos,
                               uint8_t *product, merge_text *out) {
    cwbpe_bytes left =
        next_string(spec, &spec->merges, spec->spaced_merges ? index : 2 * index, pos);
    cwbpe_bytes right;
    if (spec->spaced_merges) {
        const uint8_t *space = memchr(left.data, ' ', left.len), *end = left.data + left.len;
        if (!space) return CWBPE_MALFORMED_MERGE;
        left.len = (size_t)(space - left.data);
        right = (cwbpe_bytes){space + 1, (size_t)(end - space - 1)};
        if (memchr(right.data, ' ', right.len)) return CWBPE_MALFORMED_MERGE;
    } else {
        right = next_string(spec, &spec->merges, 2 * index + 1, pos);
    }
    if (right.len < spec->prefix.len) return CWBPE_MALFORMED_MERGE;
    if (left.len + right.len > CWBPE_MAX_TOKEN_BYTES + spec->prefix.len) return CWBPE_UNKNOWN_MERGE;
    memcpy(product, left.data, left.len);
    memcpy(product + left.len, right.data, right.len);
    *out = (merge_text){product, (uint32_t)left.len, (uint32_t)(left.len + right.len), {0}};
    return CWBPE_OK;
}

/* In a trained vocabulary, a merge mostly makes the token after that of the merge before, or where
 * every way to make a token is listed, the same. */
static const entry *find_product(const vocabulary *vocab, const word_vec *merges,
                                 const merge_text *merge) {
    for (uint32_t step = 2; merges->len && step-- > 0;) {
        const entry *next = vocabulary_by_id(vocab, *vec_last(merges) + step);
        if (next && next->len == merge->len && memcmp(next->text, merge->text, merge->len) == 0)
            return next;
    }
    return vocabulary_find(vocab, merge->text, merge->len);
}

/* Stops at the first merge that needs a token which is not there. */
static bool add_merges(const vocabulary *vocab, uint32_t prefix_len, merge_text *group,
                       size_t count, word_vec *merges) {
    for (merge_text *merge = group; merge < group + count; merge++) {
        merge->hashes[0] = fetch_slot(vocab, merge->text, merge->left);
        merge->hashes[1] = fetch_slot(vocab, merge->text + merge->left, merge->len - merge->left);
    }
    for (const merge_text *merge = group; merge < group + count; merge++)
        for (size_t side = 0; side < 2; side++)
            PREFETCH(vocab->entries + vocab->slots[merge->hashes[side] & vocab->slot_mask].place);
    for (merge_text *merge = group; merge < group + count; merge++) {
        uint32_t left =
            vocabulary_slot_of(vocab, merge->text, merge->left, merge->hashes[0])->place;
        uint32_t right = vocabulary_slot_of(vocab, merge->text + merge->left,
                                            merge->len - merge->left, merge->hashes[1])
                             ->place;
        if (prefix_len) { /* Hugging Face cuts it from the right token, without comparing. */
            merge->len -= prefix_len;
            memmove(merge->text + merge->left, merge->text + merge->left + prefix_len,
                    merge->len - merge->left);
        }
        const entry *product = find_product(vocab, merges, merge);
        if (!left || !right || !product) return false;
        merges->data[merges->len++] = ((const entry *)(vocab->entries + left))->id;
        merges->data[merges->len++] = ((const entry *)(vocab->entries + right))->id;
        merges->data[merges->len++] = product->id;
    }
    return true;
}

cwbpe_status vocabulary_read_merges(const vocabulary *vocab, const cwbpe_model_spec *spec,
                                    word_vec *merges, size_t *culprit) {
    enum { GROUP_BYTES = 2048 };
    size_t count = spec->merges.lengths.len / (spec->spaced_merges ? 1 : 2);
    if (spec->prefix.len > CWBPE_MAX_PREFIX_BYTES) return CWBPE_BAD_ARGUMENT;
    if (count > CWBPE_MAX_MERGES) return CWBPE_VOCABULARY_TOO_LARGE;
    if (!vec_reserve(merges, 3 * count)) return CWBPE_NO_MEMORY;
    memory_expect_writes(merges->data, 3 * count * sizeof *merges->data);
    uint8_t products[GROUP_BYTES + CWBPE_MAX_TOKEN_BYTES + CWBPE_MAX_PREFIX_BYTES + TEXT_PADDING] =
        {0};
    cwbpe_status status = CWBPE_OK;
    for (size_t next = 0, pos = 0; status == CWBPE_OK && next < count;) {
        merge_text group[GROUP];
        size_t size = 0;
        for (size_t used = 0; size < GROUP && used < GROUP_BYTES && next < count; next++) {
            status = next_merge(spec, next, &pos, products + used, &group[size]);
            if (status != CWBPE_OK) break;
            used += group[size++].len;
        }
        if (!add_merges(vocab, (uint32_t)spec->prefix.len, group, size, merges))
            status = CWBPE_UNKNOWN_MERGE;
    }
    *culprit = merges->len / 3;
    return status;
}
