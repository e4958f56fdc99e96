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

static void bound_spans(uint32_t *columns, size_t count) {
    const uint32_t *spans = columns + CWBPE_DETAIL_SPANS * count;
    uint32_t reach = 0, floor = NONE;
    for (size_t i = 0; i < count; i++)
        columns[CWBPE_DETAIL_REACH * count + i] = reach = max32(reach, spans[2 * i + 1]);
    for (size_t i = count; i-- > 0;)
        columns[CWBPE_DETAIL_FLOOR * count + i] = floor = min32(floor, spans[2 * i]);
}

static void write_spans(const cwbpe_tokenizer *tokenizer, const extent *tokens, size_t count,
                        uint32_t kept_spaces, uint32_t *columns) {
    uint32_t *spans = columns + CWBPE_DETAIL_SPANS * count;
    uint32_t *as_first = columns + CWBPE_DETAIL_SPANS_AS_FIRST * count;
    for (size_t i = 0; i < count; i++) {
        extent_span(tokenizer, &tokens[i], 0, spans + 2 * i);
        extent_span(tokenizer, &tokens[i], kept_spaces, as_first + 2 * i);
    }
    bound_spans(columns, count);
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
    uint32_t count = last->ids.len - special_id_count(last);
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

static size_t count_in(cwbpe_block details) {
    return *(const uint32_t *)details.data;
}

/* Each block is that of one word, whose offsets stay its own. */
static cwbpe_status join_words(const cwbpe_block *blocks, size_t words, cwbpe_block *out) {
    size_t count = 0, size = sizeof(uint32_t);
    for (size_t word = 0; word < words; word++) {
        count += count_in(blocks[word]);
        size += blocks[word].size - sizeof(uint32_t);
    }
    if (count >= NONE || words >= NONE) return CWBPE_TEXT_TOO_LONG;
    uint32_t *header = malloc(size);
    if (!header) return CWBPE_NO_MEMORY;
    *header = (uint32_t)count;
    uint32_t *columns = header + 1;
    uint8_t *texts = (uint8_t *)(columns + CWBPE_DETAIL_COLUMNS * count);
    for (size_t word = 0, at = 0; word < words; word++) {
        const uint32_t *word_columns = (const uint32_t *)blocks[word].data + 1;
        size_t len = count_in(blocks[word]);
        for (size_t i = 0; i < len; i++, at++) {
            columns[CWBPE_DETAIL_IDS * count + at] = word_columns[CWBPE_DETAIL_IDS * len + i];
            columns[CWBPE_DETAIL_WORDS * count + at] = (uint32_t)word;
            for (size_t pairs = CWBPE_DETAIL_SPANS; pairs < CWBPE_DETAIL_COLUMNS; pairs += 2)
                memcpy(columns + pairs * count + 2 * at, word_columns + pairs * len + 2 * i,
                       2 * sizeof *word_columns);
        }
        size_t text_size =
            blocks[word].size - (1 + CWBPE_DETAIL_COLUMNS * len) * sizeof *word_columns;
        memcpy(texts, word_columns + CWBPE_DETAIL_COLUMNS * len, text_size);
        texts += text_size;
    }
    bound_spans(columns, count);
    *out = (cwbpe_block){header, size};
    return CWBPE_OK;
}

cwbpe_status cwbpe_details_of_words(const cwbpe_tokenizer *tokenizer, uint32_t options,
                                    const cwbpe_source *words, size_t count, uint32_t kept_spaces,
                                    cwbpe_block *out) {
    cwbpe_session *session;
    TRY(cwbpe_one_shot_borrow(tokenizer, options, &session));
    cwbpe_block *blocks = memory_zeroed(count, sizeof *blocks);
    int64_t status = blocks ? CWBPE_OK : CWBPE_NO_MEMORY;
    for (size_t i = 0; i < count && status == CWBPE_OK; i++) {
        session_clear(session, session->options);
        status = cwbpe_session_append_source(session, &words[i], NULL);
        if (status >= 0) status = cwbpe_session_details(session, kept_spaces, &blocks[i]);
    }
    cwbpe_one_shot_return(session);
    if (status == CWBPE_OK) status = join_words(blocks, count, out);
    for (size_t i = 0; blocks && i < count; i++) free(blocks[i].data);
    free(blocks);
    return (cwbpe_status)status;
}

cwbpe_bytes cwbpe_tokenizer_token(const cwbpe_tokenizer *tokenizer, uint32_t id) {
    const entry *token = vocabulary_by_id(&tokenizer->model->vocab, id);
    if (!token || speller_added(&tokenizer->speller, id)) return (cwbpe_bytes){0};
    return (cwbpe_bytes){token->text, token->len};
}
