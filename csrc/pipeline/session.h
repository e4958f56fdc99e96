#ifndef CWBPE_SESSION_H
#define CWBPE_SESSION_H

#include "pipeline/encoder.h"
#include "pipeline/input.h"
#include "pipeline/tokenizer.h"

struct cwbpe_session {
    guard busy;
    /* Everything from here on is copied by a fork. */
    const cwbpe_tokenizer *tokenizer;
    bool stale; /* an edit failed midway: the input is as it was, but the stages must start over */
    input in;
    encoder last;
    uint32_t stage_count;
    stage stages[];
};

/* The caller holds the session. */
cwbpe_status session_offsets(const cwbpe_session *session, uint32_t start, cwbpe_block *out);

#endif
