/* Text before a suffix can change all of its ids, so in general a suffix is encoded whole. The last
 * one that was is the *anchor*. A suffix that starts near it mostly falls into step with it within
 * a word or two. The two *meet* where the last stage cuts both, and has the same input for both
 * from there on. All later pieces are then the same, so only those before need to be counted. */
#include "session/suffixes.h"

#include "session/session.h"

/* A piece by itself costs several times what it does in a whole text. So a suffix is compared with
 * the anchor only if their lengths differ by less than its own divided by this. */
enum { NEARNESS = 4 };

cwbpe_status suffixes_open(const cwbpe_tokenizer *tokenizer, uint32_t options, cwbpe_bytes text,
                           suffix_counter *counter) {
    *counter = (suffix_counter){.text = text};
    TRY(cwbpe_one_shot_borrow(tokenizer, options, &counter->anchor));
    cwbpe_status status = cwbpe_one_shot_borrow(tokenizer, options, &counter->scratch);
    if (status != CWBPE_OK) cwbpe_one_shot_return(counter->anchor);
    return status;
}

void suffixes_close(suffix_counter *counter) {
    cwbpe_one_shot_return(counter->anchor);
    cwbpe_one_shot_return(counter->scratch);
}

/* The text is known to be valid, and checking it for each suffix would take a tenth of the time. */
static cwbpe_status take_suffix(cwbpe_session *session, cwbpe_bytes text, uint32_t len) {
    session_clear(session, session->options);
    if (!vec_reserve(&session->in.raw, (size_t)len + TEXT_PADDING)) return CWBPE_NO_MEMORY;
    memcpy(session->in.raw.data, text.data + text.len - len, len);
    return input_take_valid(&session->in, len, 0); /* nothing here reads the number of characters */
}

static bool same_bits(const plane *bits, uint32_t pos, const plane *other, uint32_t at) {
    for (; pos / 64 < bits->len || at / 64 < other->len; pos += 64, at += 64)
        if (plane_window(bits, pos) != plane_window(other, at)) return false;
    return true;
}

/* Whether the last `len` bytes of two layers are the same text, in the same spans. */
static bool end_alike(const layer *one, const layer *other, uint32_t len) {
    uint32_t pos = one->len - len, at = other->len - len;
    return !memcmp(one->text + pos, other->text + at, len) &&
           same_bits(&one->cuts, pos + 1, &other->cuts, at + 1) &&
           same_bits(&one->added, pos, &other->added, at) &&
           same_bits(&one->dropped, pos, &other->dropped, at);
}

static uint32_t ids_of_span(const encoder *e, const layer *in, uint32_t from, uint32_t to) {
    span_kind kind = layer_kind(in, from);
    return kind == SPAN_TEXT ? encoder_count_piece(e, in->text + from, to - from)
                             : kind == SPAN_ADDED;
}

/* The number of ids of a suffix, or -1 if it does not meet the anchor in its first half. `in` is
 * what the stages before the `last` have made of it. */
static int64_t count_by_meeting(const encoder *anchor, const stage *last, const layer *in) {
    const layer *known = &last->out;
    int64_t count = anchor->ids.len;
    bool is_promised = false; /* that cuts forget what came before them: see `span_end` */
    /* Whichever of the two has more text left moves on by a span. */
    for (uint32_t pos = 0, at = 0, end; pos < in->len / 2;) {
        uint32_t left = in->len - pos;
        if (known->len - at > left) {
            end = plane_next(&known->cuts, at + 1, known->len);
            if (end - at > PIECE_LIMIT) break;
            count -= ids_of_span(anchor, known, at, end);
            at = end;
        } else if (is_promised && known->len - at == left && end_alike(in, last->in, left)) {
            return count;
        } else {
            bool is_text = layer_kind(in, pos) == SPAN_TEXT;
            end = is_text ? last->type->span_end(last->rules, in, pos, PIECE_LIMIT)
                          : plane_next(&in->cuts, pos + 1, in->len);
            if (end == NONE) break;
            is_promised |= is_text;
            count += ids_of_span(anchor, in, pos, end);
            pos = end;
        }
    }
    return -1;
}

/* The anchor's last stage, if a suffix of this length is likely to meet it there. */
static const stage *stage_to_meet(const suffix_counter *counter, uint32_t len) {
    const cwbpe_session *anchor = counter->anchor;
    if (!counter->has_anchor || !anchor->stage_count) return NULL;
    const stage *last = anchor->stages[anchor->stage_count - 1];
    uint32_t held = anchor->in.raw.len, distance = max32(held, len) - min32(held, len);
    bool may_meet = last->type->span_end && !is_passed_by(last) && !last->in->marks;
    return may_meet && distance < len / NEARNESS ? last : NULL;
}

cwbpe_status suffixes_count(suffix_counter *counter, uint32_t start, int64_t *count) {
    cwbpe_session *anchor = counter->anchor, *scratch = counter->scratch;
    uint32_t len = (uint32_t)counter->text.len - start;
    const stage *last = stage_to_meet(counter, len);
    if (last) {
        const layer *in;
        TRY(take_suffix(scratch, counter->text, len));
        TRY(session_run_first_stages(scratch, scratch->stage_count - 1, &in));
        if (!in->marks && (*count = count_by_meeting(&anchor->last, last, in)) >= 0)
            return CWBPE_OK;
    }
    TRY(take_suffix(anchor, counter->text, len));
    TRY(session_run_once(anchor));
    counter->has_anchor = true;
    *count = anchor->last.ids.len;
    return CWBPE_OK;
}
