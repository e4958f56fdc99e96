/* The tokens of a model, by text and by id. */
#ifndef CWBPE_VOCABULARY_H
#define CWBPE_VOCABULARY_H

#include "base/memory.h"

typedef struct {
    uint32_t id;
    uint16_t len;
    bool reachable; /* merges can produce it */
    bool whole;     /* a piece with exactly this text is this one token; never with affixes */
    uint8_t text[]; /* as the file has it */
} entry;

typedef struct {
    uint32_t tag;   /* the high half of the hash */
    uint32_t place; /* of the entry; 0 marks a free slot */
} vocabulary_slot;

typedef struct {
    uint32_t *entries; /* laid end to end, each on a word boundary */
    uint32_t *places;  /* by id */
    vocabulary_slot *slots;
    uint32_t entry_words, id_limit, slot_mask;
    uint64_t seed;
} vocabulary;

cwbpe_status vocabulary_init(vocabulary *vocab, const cwbpe_model_spec *spec, size_t *culprit);
void vocabulary_free(vocabulary *vocab);
/* Left, right and product ids of each merge. */
cwbpe_status vocabulary_read_merges(const vocabulary *vocab, const cwbpe_model_spec *spec,
                                    word_vec *merges, size_t *culprit);
/* The same where each id is a rank. */
cwbpe_status vocabulary_derive_merges(const vocabulary *vocab, word_vec *merges);

static inline entry *vocabulary_by_id(const vocabulary *vocab, uint32_t id) {
    return id < vocab->id_limit && vocab->places[id] ? (entry *)(vocab->entries + vocab->places[id])
                                                     : NULL;
}

static inline cwbpe_bytes entry_text(const entry *token) {
    return (cwbpe_bytes){token->text, token->len};
}

/* The slot that holds `text`, or the free one where it would go. */
static inline vocabulary_slot *vocabulary_slot_of(const vocabulary *vocab, const uint8_t *text,
                                                  uint32_t len, uint64_t hash) {
    for (uint32_t at = (uint32_t)hash;; at++) {
        vocabulary_slot *slot = &vocab->slots[at & vocab->slot_mask];
        if (!slot->place) return slot;
        if (slot->tag != hash >> 32) continue;
        const entry *found = (const entry *)(vocab->entries + slot->place);
        if (found->len == len && memcmp(found->text, text, len) == 0) return slot;
    }
}

/* `text` needs TEXT_PADDING after it. */
static inline entry *vocabulary_find(const vocabulary *vocab, const uint8_t *text, uint32_t len) {
    uint32_t place =
        vocabulary_slot_of(vocab, text, len, hash_bytes(text, len, vocab->seed))->place;
    return place ? (entry *)(vocab->entries + place) : NULL;
}

#endif
