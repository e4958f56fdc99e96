#include "model/vocabulary.h"

#include "base/utf8.h"

/* Steps `*pos` over `chars` characters of `joined`. */
static void skip_chars(const cwbpe_bytes *joined, size_t *pos, uint32_t chars) {
    size_t at = *pos;
    for (; chars && at < joined->len; chars--) at += utf8_width(joined->data[at]);
    *pos = at < joined->len ? at : joined->len;
}

static cwbpe_status allocate(vocabulary *vocab, const cwbpe_model_spec *spec) {
    size_t count = spec->ids.len, bytes = spec->tokens.joined.len;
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
    size_t words = 2 + (count * (sizeof(entry) + 3) + bytes + TEXT_PADDING) / 4;
    vocab->entries = memory_table(words, sizeof *vocab->entries);
    return vocab->slots && vocab->places && vocab->entries ? CWBPE_OK : CWBPE_NO_MEMORY;
}

cwbpe_status vocabulary_init(vocabulary *vocab, const cwbpe_model_spec *spec, size_t *culprit) {
    TRY(allocate(vocab, spec));
    uint32_t place = 1;
    for (size_t i = 0, end = 0; i < spec->ids.len; i++) {
        size_t start = end;
        skip_chars(&spec->tokens.joined, &end, spec->tokens.lengths.data[i]);
        uint32_t id = spec->ids.data[i], len = (uint32_t)(end - start);
        *culprit = i;
        if (len > CWBPE_MAX_TOKEN_BYTES) return CWBPE_TOKEN_TOO_LONG;
        if (vocab->places[id]) return CWBPE_REPEATED_ID;

        entry *made = (entry *)(vocab->entries + place);
        made->id = id;
        made->len = (uint16_t)len;
        if (len) memcpy(made->text, spec->tokens.joined.data + start, len);
        uint64_t hash = hash_bytes(made->text, len, vocab->seed);
        *vocabulary_slot_of(vocab, made->text, len, hash) =
            (vocabulary_slot){(uint32_t)(hash >> 32), place};
        vocab->places[id] = place;
        place += ((uint32_t)sizeof(entry) + len + 3) / 4;
    }
    return CWBPE_OK;
}

void vocabulary_free(vocabulary *vocab) {
    free(vocab->entries);
    free(vocab->places);
    free(vocab->slots);
}

/* Copies merge `index` into `product` without any separator, and gives the length of its left. */
static cwbpe_status next_merge(const cwbpe_model_spec *spec, size_t index, size_t *pos,
                               uint8_t *product, uint32_t *left_len, uint32_t *len) {
    const cwbpe_bytes *joined = &spec->merges.joined;
    const uint32_t *lengths = spec->merges.lengths.data;
    size_t start = *pos, left_end, right_start;
    if (spec->spaced_merges) {
        skip_chars(joined, pos, lengths[index]);
        uint32_t spaces = 0;
        left_end = start;
        for (size_t at = start; at < *pos; at++)
            if (joined->data[at] == ' ') spaces++, left_end = at;
        if (spaces != 1) return CWBPE_MALFORMED_MERGE;
        right_start = left_end + 1;
    } else {
        skip_chars(joined, pos, lengths[2 * index]);
        left_end = right_start = *pos;
        skip_chars(joined, pos, lengths[2 * index + 1]);
    }
    size_t left = left_end - start, right = *pos - right_start;
    if (left + right > CWBPE_MAX_TOKEN_BYTES) return CWBPE_UNKNOWN_MERGE;
    if (left) memcpy(product, joined->data + start, left);
    if (right) memcpy(product + left, joined->data + right_start, right);
    *left_len = (uint32_t)left;
    *len = (uint32_t)(left + right);
    return CWBPE_OK;
}

/* In a trained vocabulary, a merge mostly makes the token after that of the merge before. */
static const entry *find_product(const vocabulary *vocab, const word_vec *merges,
                                 const uint8_t *text, uint32_t len) {
    const entry *next = merges->len ? vocabulary_by_id(vocab, *vec_last(merges) + 1) : NULL;
    if (next && next->len == len && memcmp(next->text, text, len) == 0) return next;
    return vocabulary_find(vocab, text, len);
}

cwbpe_status vocabulary_read_merges(const vocabulary *vocab, const cwbpe_model_spec *spec,
                                    word_vec *merges, size_t *culprit) {
    size_t count = spec->merges.lengths.len / (spec->spaced_merges ? 1 : 2);
    if (count > CWBPE_MAX_MERGES) return CWBPE_VOCABULARY_TOO_LARGE;
    if (!vec_reserve(merges, 3 * count)) return CWBPE_NO_MEMORY;
    uint8_t product[CWBPE_MAX_TOKEN_BYTES + TEXT_PADDING] = {0};
    for (size_t i = 0, pos = 0; i < count; i++) {
        uint32_t left_len, len;
        *culprit = i;
        TRY(next_merge(spec, i, &pos, product, &left_len, &len));
        const entry *found[3] = {vocabulary_find(vocab, product, left_len),
                                 vocabulary_find(vocab, product + left_len, len - left_len),
                                 find_product(vocab, merges, product, len)};
        for (uint32_t part = 0; part < 3; part++) {
            if (!found[part]) return CWBPE_UNKNOWN_MERGE;
            merges->data[merges->len++] = found[part]->id;
        }
    }
    return CWBPE_OK;
}
