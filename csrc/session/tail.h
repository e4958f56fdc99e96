/* The end of a text that fits a budget, and the part of a chunk that the next chunk repeats. */
#ifndef CWBPE_TAIL_H
#define CWBPE_TAIL_H

#include "session/tokenizer.h"

/* Where the next chunk starts in `chunk`, which is valid UTF-8 and not empty. That is never at 0.
 * The text from there on has at most `overlap` ids, without special tokens. */
cwbpe_status find_overlap(const cwbpe_tokenizer *tokenizer, uint32_t options, cwbpe_bytes chunk,
                          int64_t overlap, const cwbpe_strings *separators, uint32_t *start);

#endif
