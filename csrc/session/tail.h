/* The end of a text that fits a budget, and the part of a chunk that the next chunk repeats. */
#ifndef CWBPE_TAIL_H
#define CWBPE_TAIL_H

#include "session/tokenizer.h"

typedef struct {
    const uint8_t *data; /* valid UTF-8 */
    uint32_t len, chars;
    uint32_t ids; /* without special tokens, or NONE if they have not been counted */
} measured_text;

/* Where the next chunk starts in `chunk`, which is not empty. That is never at 0.
 * The text from there on has at most `overlap` ids, without special tokens. */
cwbpe_status find_overlap(const cwbpe_tokenizer *tokenizer, uint32_t options, measured_text chunk,
                          int64_t overlap, const cwbpe_strings *separators, uint32_t *start);

#endif
