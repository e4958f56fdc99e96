/* From ids back to text, such that the ids of any text give a text with those ids again. */
#ifndef CWBPE_SPELL_H
#define CWBPE_SPELL_H

#include "model/model.h"

/* An added token can share its id with a token that merges make. The *reading* says which of the
 * two the id stands for. */
typedef enum {
    READ_AS_ADDED,
    READ_AS_ORDINARY,
    /* The ordinary token is part of a character, so the ids around it decide. */
    READ_BY_CONTEXT
} reading;

typedef struct {
    uint32_t from, to; /* its text, in `added_texts` */
    uint8_t flags;     /* CWBPE_SPELLED_ */
    uint8_t reading;
} added_spelling;

typedef struct {
    const cwbpe_model *model;
    word_vec added_ids; /* sorted */
    VEC(added_spelling) added;
    byte_vec added_texts, space_substitute;
    uint32_t normalized_lead;
    bool spaces_words;
    byte_vec openings[CWBPE_PLACES];
    uint8_t opening_rules[CWBPE_PLACES];
} speller;

cwbpe_status speller_init(speller *spelling, const cwbpe_spelling_spec *spec,
                          const cwbpe_model *model);
void speller_free(speller *spelling);

/* NULL unless the id is an added token's. */
const added_spelling *speller_added(const speller *spelling, uint32_t id);
/* An ordinary token's text without its affixes. Sets `*form`, if given, to those that it had. */
cwbpe_bytes speller_bare_text(const speller *spelling, const entry *token, uint32_t *form);
/* Whether a suffix is spelled as a space. */
static inline bool speller_ends_words(const speller *spelling) {
    return spelling->spaces_words && spelling->model->suffix.len;
}

/* Whether a space goes before the token: it starts a word, and no suffix has ended the last one. */
bool speller_starts_word(const speller *spelling, const entry *token);
/* Appends what the model reads for an ordinary token, and the space that its suffix stands for. */
bool speller_put_piece(const speller *spelling, const entry *token, byte_vec *bytes);
/* Turns the space substitutes of `bytes` from `from` on into spaces. */
void speller_restore_spaces(const speller *spelling, byte_vec *bytes, uint32_t from);
/* Appends the bytes of one id, whatever its context. CWBPE_UNKNOWN_ID if no token has it. */
cwbpe_status speller_put(const speller *spelling, uint32_t id, byte_vec *bytes);

#endif
