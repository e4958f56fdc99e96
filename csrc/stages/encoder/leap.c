/* Many short pieces at once: they are listed from the planes, and go to the cache together. */
#include "base/bits.h"
#include "pipeline/walk.h"
#include "stages/encoder/steps.h"

/* Lists where the spans from the cursor on end, before `limit`, and returns how many. It stops
 * soon after a long one has begun. */
static uint32_t list_bounds(const stage *s, uint32_t limit, span_list *list) {
    const uint32_t from = s->now.pos, first = from / 64, last = limit / 64;
    const uint64_t at_limit = UINT64_C(1) << limit % 64;
    uint64_t mask = UINT64_MAX << from % 64 << 1;
    uint16_t *next = list->bounds + 1;
    list->bounds[0] = from % 64;
    for (uint32_t word = first, empty = 0; word <= last; word++, mask = UINT64_MAX) {
        uint64_t cuts = plane_word(&s->in->cuts, word);
        if (word == last) cuts = (cuts & (at_limit - 1)) | (walk_closes(s, limit) ? at_limit : 0);
        next = bits_list(cuts & mask, 64 * (word - first), next);
        empty = cuts ? 0 : empty + 1;
        if (empty > PIECE_LIMIT / 64 + 1 || next + 64 > list->bounds + BATCH_SPANS) break;
    }
    return (uint32_t)(next - list->bounds - 1);
}

/* Fills `fillings` as if all spans were text, and returns how many come before a long one. */
static uint32_t measure_spans(span_list *list, uint32_t count) {
    enum { GROUP = SPAN_SLACK }; /* whole ones, so that compilers do each at once */
    int16_t longest = 0;
    uint16_t end = list->bounds[count];
    UNROLLED(1)
    for (size_t i = 1; i <= GROUP; i++) list->bounds[count + i] = end;
    for (size_t i = 0; i < (count + GROUP - 1) / GROUP * GROUP; i++) {
        int16_t len = (int16_t)(list->bounds[i + 1] - list->bounds[i]);
        list->fillings[i] = (uint8_t)(KEY_SIZE - (len <= KEY_BYTES ? len : 0));
        longest = len > longest ? len : longest;
    }
    if (longest <= PIECE_LIMIT) return count;
    for (count = 0; list->bounds[count + 1] - list->bounds[count] <= PIECE_LIMIT;) count++;
    return count;
}

/* Marks the spans that are not text. `base` is where the bounds count from. */
static void mark_other_spans(stage *s, span_list *list, uint32_t base, uint32_t count) {
    const layer *in = s->in;
    other_span *next = list->others;
    uint32_t end = in->added.len || in->dropped.len ? base + list->bounds[count] : 0;
    for (uint32_t span = 0, pos = s->now.pos; pos < end;) {
        uint32_t word = pos / 64;
        uint64_t others =
            (plane_word(&in->added, word) | plane_word(&in->dropped, word)) >> pos % 64;
        pos = others ? pos + lowest_bit(others) : 64 * word + 64;
        if (!others || pos >= end) continue;
        span += LAST_AT_MOST(list->bounds + span,
                             min32(count - span, pos - base - list->bounds[span] + 1), pos - base);
        list->fillings[span] = KEY_SIZE;
        bool is_added = plane_get(&in->added, pos);
        *next++ = (other_span){span, is_added ? added_id(in, s->now.added_spans++) : NONE};
        pos = base + list->bounds[++span];
    }
    next->span = NONE;
}

/* Where the ids outgrow their array in a long text, the rest is expected to give as many for each
 * byte as what came before `pos`. */
static bool make_room(encoder *e, uint32_t pos, size_t more) {
    if (e->ids.len + more <= e->ids.cap) return true;
    uint32_t left = min32(e->base.in->len - e->base.now.pos, 4 * min32(pos, 1u << 28));
    size_t expected = pos ? (size_t)((uint64_t)left * e->ids.len / pos) : 0;
    return expect_ids(e, expected, more);
}

void encoder_leap(encoder *e, uint32_t limit) {
    stage *s = &e->base;
    piece_cache *cache = borrow_cache(e);
    if (!cache) return;
    span_list *list = cache_batch(cache);
    uint32_t from = s->now.pos, base = from / 64 * 64;
    uint32_t count = measure_spans(list, list_bounds(s, min32(limit, from + BATCH_BYTES), list));
    if (!count) return;
    list->vectors = e->vectors;
    mark_other_spans(s, list, base, count);
    s->now.pos = base + list->bounds[count];
    if (make_room(e, from, MAX_ATOMS(s->now.pos - from) + ID_SLACK))
        e->ids.len += cache_encode_batch(e->model, cache, s->in->text + base, count,
                                         e->ids.data + e->ids.len);
}
