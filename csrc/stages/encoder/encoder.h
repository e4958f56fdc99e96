/* The last stage: turns pieces and added tokens into ids. */
#ifndef CWBPE_ENCODER_H
#define CWBPE_ENCODER_H

#include "base/search.h"
#include "model/model.h"
#include "pipeline/stage.h"

/* A piece whose prefixes are kept in the engine, so that it grows by one update a byte and shrinks
 * for nothing. Every piece over PIECE_LIMIT has one, and so does an open piece over KEY_BYTES. */
typedef struct {
    uint32_t start, end; /* in the text */
    uint32_t first;      /* its empty prefix, in `prefixes` */
    uint32_t shown;      /* the prefix whose tokens are in the ids */
    uint32_t count;      /* and how many those are */
} piece_run;

typedef struct {
    uint32_t ids;        /* before the current piece */
    uint32_t fed, atoms; /* how far the piece has entered the engine */
    waiting_text waiting;
} encode_cursor;

typedef struct {
    stage base;
    encode_cursor at;
    const cwbpe_model *model;
    word_vec ids;
    uint32_t keep; /* during an edit: ids before this are as they were before it */
    bool vectors;
    /* The cache that it last had. Threads that meet at one thus part for good, and each keeps to
     * the cache that its core has at hand. */
    uint8_t first_cache;
    prefix_vec prefixes;
    VEC(piece_run) runs;
    cache_slot *borrowed;
    cwbpe_words prefix_ids, suffix_ids;
} encoder;

CHECK_STAGE_LAYOUT(encoder);

/* The run of a piece that is too long to encode at once. */
static inline const piece_run *run_of(const encoder *e, uint32_t start) {
    return &e->runs.data[LAST_AT_MOST_BY(e->runs.data, start, e->runs.len, start)];
}

/* How many of its ids the post-processor puts around those of the text. */
static inline uint32_t special_id_count(const encoder *e) {
    return (uint32_t)(e->prefix_ids.len + e->suffix_ids.len);
}

void encoder_init(encoder *e, const cwbpe_model *model, bool vectors);

/* Brings the ids up to date with the input, and sets `keep`. */
cwbpe_status encoder_update(encoder *e);

/* The number of ids of any piece of up to PIECE_LIMIT bytes, with TEXT_PADDING after it. */
uint32_t encoder_count_piece(const encoder *e, const uint8_t *text, uint32_t len);

/* Extends the engine's prefixes from `at` by the atoms of `text[from, to)`, and
 * returns how many there were. With `at` NULL, only counts them. */
uint32_t encoder_feed(const encoder *e, prefix *at, uint32_t from, uint32_t to,
                      waiting_text *waiting);

#endif
