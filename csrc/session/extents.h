/* Where each token lies: first in the last layer, and then in the original text. The caller holds
 * the session, and `tokens` stand for the last `count` of the text's own ids. */
#ifndef CWBPE_EXTENTS_H
#define CWBPE_EXTENTS_H

#include "session/session.h"

typedef struct {
    uint32_t first, last;       /* a byte of its first character, and one of its last */
    uint32_t leading, trailing; /* spaces, which a post-processor may trim */
    const uint8_t *text;        /* as Hugging Face shows it; it lasts until the next edit */
    uint32_t len;
    /* Hugging Face counts the bytes of spelled affixes as if they were text, and so can pass the
     * end of a piece. It then takes the token's place in the piece for one in the original text.
     * `stray_end` is 0 for any other token. */
    uint32_t stray_start, stray_end;
    bool added, strips_right;
} extent;

/* Leaves the tokens in the last layer. An added token has no text or spaces yet. */
cwbpe_status extents_place(const cwbpe_session *session, extent *tokens, uint32_t count);
/* Takes them to the original text, where `first` and `last` count characters. */
cwbpe_status extents_trace(const cwbpe_session *session, extent *tokens, uint32_t count);
/* Writes a traced token's offsets. Of the trims that leave a first token its space, the first
 * `kept_spaces` take this for one. */
void extent_span(const cwbpe_tokenizer *tokenizer, const extent *token, uint32_t kept_spaces,
                 uint32_t *span);

#endif
