/* The engine on continuous bytes, keeping the state of every prefix. */
#include "base/gate.h"
#include "engine/search.h"

struct cwbpe_stream {
    const cwbpe_engine *engine;
    gate access;
    prefix_vec prefixes; /* one more than there are bytes */
};

static cwbpe_status leave(cwbpe_stream *stream, cwbpe_status status) {
    gate_leave(&stream->access);
    return status;
}

static cwbpe_status edit(cwbpe_stream *stream) {
    if (gate_enter(&stream->access, GATE_EDITING) == GATE_REFUSED) return CWBPE_BUSY;
    return gate_has_readers(&stream->access) ? leave(stream, CWBPE_BUSY) : CWBPE_OK;
}

static cwbpe_status glance(cwbpe_stream *stream) {
    return gate_enter(&stream->access, gate_mark()) == GATE_REFUSED ? CWBPE_BUSY : CWBPE_OK;
}

cwbpe_status cwbpe_stream_new(const cwbpe_engine *engine, cwbpe_stream **stream) {
    cwbpe_stream *made = gates_init() ? memory_zeroed(1, sizeof *made) : NULL;
    if (!made || !vec_push(&made->prefixes, (prefix){0})) {
        free(made);
        return CWBPE_NO_MEMORY;
    }
    made->engine = engine;
    *stream = made;
    return CWBPE_OK;
}

void cwbpe_stream_free(cwbpe_stream *stream) {
    if (stream) vec_free(&stream->prefixes);
    free(stream);
}

cwbpe_status cwbpe_stream_append(cwbpe_stream *stream, const uint8_t *data, size_t len) {
    TRY(edit(stream));
    prefix_vec *prefixes = &stream->prefixes;
    if (len > CWBPE_MAX_TEXT_BYTES - (prefixes->len - 1)) return leave(stream, CWBPE_TEXT_TOO_LONG);
    if (!vec_reserve(prefixes, prefixes->len + len)) return leave(stream, CWBPE_NO_MEMORY);
    enum { BATCH = 256 };
    for (uint32_t done = 0, atoms[BATCH]; done < len; done += BATCH) {
        uint32_t count = min32((uint32_t)len - done, BATCH);
        for (uint32_t i = 0; i < count; i++) atoms[i] = data[done + i];
        engine_extend(stream->engine, vec_last(prefixes), atoms, count);
        prefixes->len += count;
    }
    return leave(stream, CWBPE_OK);
}

cwbpe_status cwbpe_stream_truncate(cwbpe_stream *stream, size_t len) {
    TRY(edit(stream));
    if (len >= stream->prefixes.len) return leave(stream, CWBPE_BAD_LENGTH);
    stream->prefixes.len = (uint32_t)len + 1;
    return leave(stream, CWBPE_OK);
}

int64_t cwbpe_stream_length(cwbpe_stream *stream) {
    TRY(glance(stream));
    uint32_t len = stream->prefixes.len - 1;
    leave(stream, CWBPE_OK);
    return len;
}

static cwbpe_status last_tokens(const cwbpe_stream *stream, int64_t len, size_t limit,
                                cwbpe_block *out) {
    if (len >= stream->prefixes.len) return CWBPE_BAD_LENGTH;
    const cwbpe_engine *engine = stream->engine;
    const prefix *prefixes = stream->prefixes.data;
    uint32_t end = len < 0 ? stream->prefixes.len - 1 : (uint32_t)len, count = 0;
    for (uint32_t at = end; at > 0 && count < limit; at = engine_back(engine, prefixes, at))
        count++;
    uint32_t *symbols = memory_zeroed(count, sizeof *symbols);
    if (!symbols) return CWBPE_NO_MEMORY;
    *out = (cwbpe_block){symbols, count * sizeof *symbols};
    for (uint32_t at = end; count > 0; at = engine_back(engine, prefixes, at))
        symbols[--count] = engine->tokens[prefixes[at].last].symbol;
    return CWBPE_OK;
}

cwbpe_status cwbpe_stream_tokens(cwbpe_stream *stream, int64_t len, size_t limit,
                                 cwbpe_block *out) {
    TRY(glance(stream));
    gate_share(&stream->access);
    cwbpe_status status = last_tokens(stream, len, limit, out);
    gate_unshare(&stream->access);
    return status;
}

cwbpe_status cwbpe_stream_count(cwbpe_stream *stream, cwbpe_counts *counts) {
    TRY(glance(stream));
    const prefix *end = vec_last(&stream->prefixes);
    *counts = (cwbpe_counts){0};
    if (stream->prefixes.len > 1)
        search_last_token(stream->engine, end, stream->engine->matcher.states[end->state].longest,
                          counts);
    return leave(stream, CWBPE_OK);
}
