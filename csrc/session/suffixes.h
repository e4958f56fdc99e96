/* Counts the ids of one suffix of a text after another. */
#ifndef CWBPE_SUFFIXES_H
#define CWBPE_SUFFIXES_H

#include "session/tokenizer.h"

typedef struct {
    cwbpe_bytes text; /* valid UTF-8 */
    cwbpe_session *anchor, *scratch;
    bool has_anchor; /* else that session holds no suffix of this text yet */
} suffix_counter;

/* Borrows two sessions, unless it fails. `options` are as for a one-shot session. */
cwbpe_status suffixes_open(const cwbpe_tokenizer *tokenizer, uint32_t options, cwbpe_bytes text,
                           suffix_counter *counter);
void suffixes_close(suffix_counter *counter);

/* `start` is that of a character, or the text's length. After a failure, only close it. */
cwbpe_status suffixes_count(suffix_counter *counter, uint32_t start, int64_t *count);

#endif
