/* The merges of a vocabulary that has only ranks, as tiktoken's do.
 *
 * tiktoken joins the two adjacent parts that spell the token of lowest rank. Wherever two parts
 * spell a token, the run on that token alone passes through the same two, since nothing has crossed
 * their ends. That run has at most one state of two parts, so each token needs at most one merge.
 */
#include "model/vocabulary.h"

#include "base/utf8.h"

typedef struct {
    uint32_t start, id; /* the id is NONE for a character that has not been joined */
    uint32_t joined;    /* the id of this part and the next together, or NONE */
} part;

static uint32_t id_of(const vocabulary *vocab, const entry *token, uint32_t start, uint32_t end) {
    const entry *found = vocabulary_find(vocab, token->text + start, end - start);
    return found ? found->id : NONE;
}

static void look_ahead(const vocabulary *vocab, const entry *token, part *at) {
    at->joined = id_of(vocab, token, at->start, at[2].start);
}

/* Runs on the token until two parts are left, or none can be joined. Returns how many there are. */
static uint32_t run_on(const vocabulary *vocab, const entry *token, part *parts) {
    uint32_t count = 0;
    for (uint32_t pos = 0; pos < token->len; pos += utf8_width(token->text[pos]))
        parts[count++] = (part){pos, NONE, NONE};
    parts[count].start = token->len;
    for (uint32_t i = 0; count > 2 && i + 1 < count; i++) look_ahead(vocab, token, &parts[i]);
    while (count > 2) {
        uint32_t best = 0;
        for (uint32_t i = 1; i + 1 < count; i++)
            best = parts[i].joined < parts[best].joined ? i : best;
        if (parts[best].joined == NONE) break;
        parts[best].id = parts[best].joined;
        memmove(parts + best + 1, parts + best + 2, (count-- - best - 1) * sizeof *parts);
        if (count > 2 && best > 0) look_ahead(vocab, token, &parts[best - 1]);
        if (count > 2 && best + 1 < count) look_ahead(vocab, token, &parts[best]);
    }
    return count;
}

cwbpe_status vocabulary_derive_merges(const vocabulary *vocab, word_vec *merges) {
    part *parts = memory_zeroed(CWBPE_MAX_TOKEN_BYTES + 1, sizeof *parts);
    bool ok = parts != NULL;
    for (uint32_t id = 0; ok && id < vocab->id_limit; id++) {
        const entry *token = vocabulary_by_id(vocab, id);
        if (!token || run_on(vocab, token, parts) != 2) continue;
        for (part *half = parts; half < parts + 2; half++)
            if (half->id == NONE) half->id = id_of(vocab, token, half->start, half[1].start);
        if (parts[0].id != NONE && parts[1].id != NONE)
            ok = vec_push(merges, parts[0].id) && vec_push(merges, parts[1].id) &&
                 vec_push(merges, id);
    }
    free(parts);
    return ok ? CWBPE_OK : CWBPE_NO_MEMORY;
}
