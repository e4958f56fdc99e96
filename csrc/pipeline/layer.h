/* What one stage hands to the next: a text, divided into spans. */
#ifndef CWBPE_LAYER_H
#define CWBPE_LAYER_H

#include "base/memory.h"

/* One bit for each byte of a text. Words past `len` are zero, so an unused plane costs nothing. */
typedef VEC(uint64_t) plane;

/* Later stages pass over dropped text and added tokens. A span of text is a *segment* until the
 * pre-tokenizers have run, and then a *piece*. */
typedef enum { SPAN_TEXT, SPAN_DROPPED, SPAN_ADDED } span_kind;

typedef struct {
    const uint8_t *text; /* valid UTF-8, with TEXT_PADDING */
    /* NULL, or what the next stage is to read in place of `text`. It has the same length, and
     * counts towards `changed`. */
    const uint8_t *marks;
    uint32_t len;
    uint32_t changed; /* before this byte, text and spans are as they were before the edit */
    uint32_t lead;    /* how many bytes come from the first character of the original text */
    bool owns_text;   /* else `text` is that of the layer before */
    plane cuts;       /* set where a span starts, except at 0 */
    plane dropped;    /* set throughout spans of these two kinds */
    plane added;
    const uint32_t *entries; /* of the added spans, in order, as in cwbpe_added_spec */
} layer;

/* What an excerpt of a layer leaves out at its start: see session/excerpt.c. */
typedef struct {
    uint32_t bytes, added_spans;
} origin;

/* Counts a place from an origin. One before that becomes 0, and may only be compared with. */
static inline void rebase(uint32_t *place, uint32_t left_out) {
    *place -= min32(*place, left_out);
}

static inline const uint8_t *layer_view(const layer *viewed) {
    return viewed->marks ? viewed->marks : viewed->text;
}

static inline uint64_t plane_word(const plane *bits, uint32_t word) {
    return word < bits->len ? bits->data[word] : 0;
}

static inline bool plane_get(const plane *bits, uint32_t pos) {
    return plane_word(bits, pos / 64) >> pos % 64 & 1;
}

/* The 64 bits from `pos` on. */
static inline uint64_t plane_window(const plane *bits, uint32_t pos) {
    uint64_t later = plane_word(bits, pos / 64 + 1) << (63 - pos % 64) << 1;
    return plane_word(bits, pos / 64) >> pos % 64 | later;
}

/* The first set bit in [from, to), or `to`. */
static inline uint32_t plane_next(const plane *bits, uint32_t from, uint32_t to) {
    uint64_t mask = UINT64_MAX << from % 64;
    for (uint32_t word = from / 64; word < bits->len && word * 64 < to; word++, mask = UINT64_MAX)
        if (bits->data[word] & mask)
            return min32(word * 64 + lowest_bit(bits->data[word] & mask), to);
    return to;
}

/* The last set bit in [floor, pos], or `floor`. */
static inline uint32_t plane_previous(const plane *bits, uint32_t floor, uint32_t pos) {
    for (uint32_t word = min32(pos / 64 + 1, bits->len); word-- > floor / 64;) {
        uint64_t found = bits->data[word];
        if (word == pos / 64) found &= UINT64_MAX >> (63 - pos % 64);
        if (found) return max32(word * 64 + highest_bit(found), floor);
    }
    return floor;
}

static inline void plane_truncate(plane *bits, uint32_t len) {
    if (len / 64 >= bits->len) return;
    bits->len = len / 64 + 1;
    bits->data[len / 64] &= ~(UINT64_MAX << len % 64);
}

static inline bool layer_cut(const layer *spans, uint32_t pos) {
    return pos == 0 || plane_get(&spans->cuts, pos);
}

static inline span_kind layer_kind(const layer *spans, uint32_t pos) {
    return plane_get(&spans->added, pos)     ? SPAN_ADDED
           : plane_get(&spans->dropped, pos) ? SPAN_DROPPED
                                             : SPAN_TEXT;
}

#endif
