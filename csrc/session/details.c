/* All that Hugging Face's `Encoding` knows of a text's own tokens, in one block. */
#include "session/extents.h"

/* A word is a span that is not dropped, before the cuts that we add for speed. */
static void number_words(const cwbpe_session *session, const extent *tokens, uint32_t count,
                         uint32_t *words) {
    uint32_t stages = session->stage_count - session->tokenizer->stages_for_speed;
    while (stages && is_passed_by(session->stages[stages - 1])) stages--;
    const layer *spans = stages ? &session->stages[stages - 1]->out : &session->in.out;
    for (uint32_t i = 0, next = 0, begun = 0; i < count; i++) {
        for (; next <= tokens[i].first; next = plane_next(&spans->cuts, next + 1, spans->len))
            begun += layer_kind(spans, next) != SPAN_DROPPED;
        words[i] = begun - 1;
    }
}

static void write_spans(const cwbpe_tokenizer *tokenizer, const extent *tokens, size_t count,
                        uint32_t kept_spaces, uint32_t *columns) {
    uint32_t *spans = columns + CWBPE_DETAIL_SPANS * count;
    uint32_t *as_first = columns + CWBPE_DETAIL_SPANS_AS_FIRST * count;
    uint32_t reach = 0, floor = NONE;
    for (size_t i = 0; i < count; i++) {
        extent_span(tokenizer, &tokens[i], 0, spans + 2 * i);
        extent_span(tokenizer, &tokens[i], kept_spaces, as_first + 2 * i);
        columns[CWBPE_DETAIL_REACH * count + i] = reach = max32(reach, spans[2 * i + 1]);
    }
    for (size_t i = count; i-- > 0;)
        columns[CWBPE_DETAIL_FLOOR * count + i] = floor = min32(floor, spans[2 * i]);
}

/* Adds the tokens' texts to the block, which is left as it was if that fails. */
static cwbpe_status append_texts(const extent *tokens, uint32_t count, cwbpe_block *block) {
    size_t size = block->size + count;
    for (uint32_t i = 0; i < count; i++) size += tokens[i].len;
    uint8_t *grown = realloc(block->data, size);
    if (!grown) return CWBPE_NO_MEMORY;
    uint8_t *next = grown + block->size;
    for (uint32_t i = 0; i < count; i++) {
        memcpy(next, tokens[i].text, tokens[i].len);
        next += tokens[i].len;
        *next++ = 0xFF;
    }
    *block = (cwbpe_block){grown, size};
    return CWBPE_OK;
}

static cwbpe_status describe(const cwbpe_session *session, extent *tokens, uint32_t count,
                             uint32_t kept_spaces, cwbpe_block *block) {
    uint32_t *header = block->data, *columns = header + 1;
    *header = count;
    memcpy(columns + (size_t)CWBPE_DETAIL_IDS * count,
           session->last.ids.data + session->last.prefix_ids.len, count * sizeof *columns);
    TRY(extents_place(session, tokens, count));
    number_words(session, tokens, count, columns + (size_t)CWBPE_DETAIL_WORDS * count);
    TRY(extents_trace(session, tokens, count));
    write_spans(session->tokenizer, tokens, count, kept_spaces, columns);
    return append_texts(tokens, count, block);
}

cwbpe_status cwbpe_session_details(cwbpe_session *session, uint32_t kept_spaces, cwbpe_block *out) {
    TRY(session_share(session));
    const encoder *last = &session->last;
    uint32_t count = last->ids.len - (uint32_t)(last->prefix_ids.len + last->suffix_ids.len);
    size_t words = 1 + (size_t)CWBPE_DETAIL_COLUMNS * count;
    cwbpe_block block = {memory_zeroed(words, sizeof(uint32_t)), words * sizeof(uint32_t)};
    extent *tokens = memory_zeroed(count, sizeof *tokens);
    cwbpe_status status = block.data && tokens
                              ? describe(session, tokens, count, kept_spaces, &block)
                              : CWBPE_NO_MEMORY;
    free(tokens);
    if (status == CWBPE_OK)
        *out = block;
    else
        free(block.data);
    return session_unshare(session, status);
}

cwbpe_bytes cwbpe_tokenizer_token(const cwbpe_tokenizer *tokenizer, uint32_t id) {
    const entry *token = vocabulary_by_id(&tokenizer->model->vocab, id);
    if (!token || speller_added(&tokenizer->speller, id)) return (cwbpe_bytes){0};
    return (cwbpe_bytes){token->text, token->len};
}
