/* Many short pieces at once: they are listed from the planes, and go to the cache together. */
#include "pipeline/walk.h"
#include "stages/encoder/steps.h"

/* Lists the spans that `cuts` ends in one word of a plane, from `*pos` on and up to the first long
 * one. This is the general case of the loop below. */
static piece *gather_spans(stage *s, uint32_t base, uint64_t cuts, uint32_t *pos, piece *next) {
    for (; cuts && base + lowest_bit(cuts) - *pos <= PIECE_LIMIT; cuts &= cuts - 1) {
        uint32_t end = base + lowest_bit(cuts);
        span_kind kind = layer_kind(s->in, *pos);
        if (kind == SPAN_TEXT) *next++ = (piece){*pos, end - *pos};
        if (kind == SPAN_ADDED) *next++ = (piece){added_id(s->in, s->now.added_spans++), 0};
        *pos = end;
    }
    return next;
}

/* Lists the spans from the cursor on that end before `limit`, up to the first long one, and moves
 * the cursor past them. Returns how many it listed. */
static uint32_t gather_pieces(stage *s, uint32_t limit, piece *pieces) {
    const layer *in = s->in;
    const bool closes = walk_closes(s, limit), all_text = !in->added.len && !in->dropped.len;
    uint32_t pos = s->now.pos;
    uint64_t mask = UINT64_MAX << (pos + 1) % 64;
    piece *next = pieces;
    for (uint32_t word = (pos + 1) / 64; word <= limit / 64; word++, mask = UINT64_MAX) {
        uint32_t base = word * 64;
        if (base > pos + PIECE_LIMIT || next + 64 > pieces + BATCH_PIECES) break;
        uint64_t cuts = plane_word(&in->cuts, word), at_limit = UINT64_C(1) << limit % 64;
        if (word == limit / 64) cuts = (cuts & (at_limit - 1)) | (closes ? at_limit : 0);
        cuts &= mask;
        if (base + 63 - pos > PIECE_LIMIT ||
            (!all_text && (plane_word(&in->added, word) | plane_word(&in->dropped, word) ||
                           layer_kind(in, pos) != SPAN_TEXT))) {
            uint32_t reached = pos;
            next = gather_spans(s, base, cuts, &reached, next);
            pos = reached;
            if (cuts && pos != base + highest_bit(cuts)) break;
            continue;
        }
        for (; cuts; cuts &= cuts - 1) {
            uint32_t end = base + lowest_bit(cuts);
            *next++ = (piece){pos, end - pos};
            pos = end;
        }
    }
    s->now.pos = pos;
    return (uint32_t)(next - pieces);
}

void encoder_leap(encoder *e, uint32_t limit) {
    stage *s = &e->base;
    piece_cache *cache = borrow_cache(e);
    uint32_t from = s->now.pos;
    uint32_t count =
        cache ? gather_pieces(s, min32(limit, from + BATCH_BYTES), cache_batch(cache)) : 0;
    if (count && reserve_ids(e, MAX_ATOMS(s->now.pos - from) + ID_SLACK))
        e->ids.len +=
            cache_encode_batch(e->model, cache, s->in->text, count, e->ids.data + e->ids.len);
}
