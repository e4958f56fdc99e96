/* Writes spans into a stage's output, noting the first place where they change. */
#ifndef CWBPE_PAINT_H
#define CWBPE_PAINT_H

#include "pipeline/stage.h"

/* Room for the whole input at once saves growing step by step through a large append. */
static inline bool plane_reserve(stage *s, plane *bits, uint32_t words) {
    return words <= bits->cap || vec_reserve(bits, max32(words, s->in->len / 64 + 1)) ||
           stage_fail(s, CWBPE_NO_MEMORY);
}

static inline bool plane_extend(stage *s, plane *bits, uint32_t words) {
    if (words <= bits->len) return true;
    if (!plane_reserve(s, bits, words)) return false;
    while (bits->len < words) bits->data[bits->len++] = 0;
    return true;
}

ALWAYS_INLINE void paint_word(stage *s, plane *bits, uint32_t word, uint64_t mask, uint64_t value) {
    uint64_t flips = (bits->data[word] ^ value) & mask;
    bits->data[word] ^= flips;
    uint32_t first = flips ? word * 64 + lowest_bit(flips) : NONE;
    s->out.changed = min32(s->out.changed, first);
}

static inline void paint_masked(stage *s, plane *bits, uint32_t word, uint64_t mask,
                                uint64_t value) {
    if (word < bits->len || (value & mask && plane_extend(s, bits, word + 1)))
        paint_word(s, bits, word, mask, value);
}

/* Gives [from, to) the spans that it has in the input. */
static inline void paint_copy(stage *s, uint32_t from, uint32_t to) {
    uint64_t mask = UINT64_MAX << from % 64;
    for (uint32_t word = from / 64; from < to && word * 64 < to; word++, mask = UINT64_MAX) {
        if (word == to / 64) mask &= ~(UINT64_MAX << to % 64);
        paint_masked(s, &s->out.cuts, word, mask, plane_word(&s->in->cuts, word));
        paint_masked(s, &s->out.dropped, word, mask, plane_word(&s->in->dropped, word));
        paint_masked(s, &s->out.added, word, mask, plane_word(&s->in->added, word));
    }
}

/* Sets bit `from` to `head` and the rest of [from, to) to `rest`. */
ALWAYS_INLINE void paint_plane(stage *s, plane *bits, uint32_t from, uint32_t to, bool head,
                               bool rest) {
    uint32_t word = from / 64, last = (to - 1) / 64;
    if (word >= bits->len && !head && !rest) return;
    if (!plane_extend(s, bits, (rest ? last : word) + 1)) return;
    uint64_t fill = rest ? UINT64_MAX : 0, mask = UINT64_MAX << from % 64;
    uint64_t value = fill | (uint64_t)head << from % 64;
    for (; word < last && word < bits->len; word++, mask = UINT64_MAX, value = fill)
        paint_word(s, bits, word, mask, value);
    if (word < bits->len)
        paint_word(s, bits, word, mask & UINT64_MAX >> (63 - (to - 1) % 64), value);
}

ALWAYS_INLINE void paint_kind(stage *s, uint32_t from, uint32_t to, span_kind kind) {
    paint_plane(s, &s->out.dropped, from, to, kind == SPAN_DROPPED, kind == SPAN_DROPPED);
    paint_plane(s, &s->out.added, from, to, kind == SPAN_ADDED, kind == SPAN_ADDED);
}

/* Makes [from, to) one stretch of this kind, which starts a span if `cut`. */
ALWAYS_INLINE void paint(stage *s, uint32_t from, uint32_t to, bool cut, span_kind kind) {
    if (from >= to || s->dry) return;
    paint_plane(s, &s->out.cuts, from, to, cut && from > 0, false);
    paint_kind(s, from, to, kind);
}

/* Hands on the current span of a stage that leaves text where it is. */
static inline void paint_through(stage *s, uint32_t to) {
    paint(s, s->now.pos, to, s->now.pos == s->now.span_start, (span_kind)s->now.kind);
}

#endif
