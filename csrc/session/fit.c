/* The search for the longest text that fits a budget, which is its *head*, and for its chunk.
 *
 * A longer text can have fewer ids, so a length that does not fit proves nothing. But one that fits
 * makes all shorter ones irrelevant, and stable ids are in every longer text. So the search *leaps*
 * to a length that fits and is near the budget, and from there *walks*, a character at a time,
 * until the stable ids alone are too many. It need not walk if every head that is still possible
 * would be cut back to the same separator. */
#include "session/separators.h"
#include "session/session.h"

enum { SHORTEST_LEAP = TUNED(8, 3), LOOK_SPACING = TUNED(16, 2), USUAL_BYTES_PER_ID = 3 };

typedef struct {
    cwbpe_session *session;
    const uint8_t *text;
    uint32_t len;
    cwbpe_fit *fit;
    uint32_t pos;      /* the search has left all before this behind */
    int64_t count;     /* of ids, at `pos` */
    uint32_t flat;     /* for how many bytes that count has not risen */
    uint32_t overshot; /* where a leap did not fit */
    uint32_t counted;  /* a place after a separator that is known to fit */
    bool is_settled;   /* no later length can change the answer */
} search;

/* Makes the session end at `to`, and sets `*count` to its number of ids. */
static cwbpe_status move_to(search *s, uint32_t to, int64_t *count) {
    uint32_t held = s->session->in.raw.len;
    const char *rest = (const char *)s->text + min32(held, to);
    int64_t keep = to < held ? cwbpe_session_truncate(s->session, to, NULL)
                             : cwbpe_session_append(s->session, rest, to - held, NULL);
    *count = s->session->last.ids.len;
    return keep < 0 ? (cwbpe_status)keep : CWBPE_OK;
}

static void arrive(search *s, uint32_t to, int64_t count) {
    s->flat = count <= s->count ? s->flat + (to - s->pos) : 0;
    s->pos = to;
    s->count = count;
    if (count <= s->fit->budget) s->fit->head_bytes = to;
}

static cwbpe_status look_at_stable_ids(search *s) {
    int64_t stable = cwbpe_session_count(s->session, CWBPE_NUM_STABLE);
    s->is_settled = stable + (int64_t)s->session->last.suffix_ids.len > s->fit->budget;
    return stable < 0 ? (cwbpe_status)stable : CWBPE_OK;
}

static cwbpe_status walk_on(search *s) {
    uint32_t to = min32(s->pos + utf8_width(s->text[s->pos]), s->len);
    int64_t count;
    TRY(move_to(s, to, &count));
    /* The last id is seldom stable, so one too many is no reason to look. */
    bool looks = count > s->count
                     ? count > s->fit->budget + 1
                     : count > s->fit->budget && to / LOOK_SPACING > s->pos / LOOK_SPACING;
    arrive(s, to, count);
    return looks ? look_at_stable_ids(s) : CWBPE_OK;
}

/* Counting stable ids starts from a checkpoint, and so does going back. */
static cwbpe_status checkpoint_here(cwbpe_session *session) {
    for (uint32_t i = 0; i <= session->stage_count; i++) {
        stage *own = i < session->stage_count ? session->stages[i] : &session->last.base;
        if (own->now.pos > own->saved_pos) stage_checkpoint(own);
        if ((session->stale = own->status != CWBPE_OK)) return own->status;
    }
    return CWBPE_OK;
}

static cwbpe_status leap(search *s, uint32_t to) {
    int64_t count;
    TRY(move_to(s, to, &count));
    s->fit->bytes_per_id = to / (double)(count + 1);
    if (count > s->fit->budget) {
        s->overshot = to;
        return CWBPE_OK;
    }
    arrive(s, to, count);
    return checkpoint_here(s->session);
}

/* The start of the character at which about so many more ids are likely to be reached. */
static uint32_t place_after(const search *s, double ids) {
    double length = ids * s->fit->bytes_per_id;
    return length < s->len - s->pos ? utf8_start(s->text, s->pos + (uint32_t)length) : s->len;
}

/* A little short of the budget. Leaps grow where text adds no ids, and shrink after one too long.
 */
static uint32_t next_leap(const search *s) {
    uint32_t to = place_after(s, 0.9 * (double)(s->fit->budget - s->count));
    to = max32(to, s->pos + s->flat / 4);
    if (s->overshot > s->pos) to = min32(to, s->pos + (s->overshot - s->pos) / 4 * 3);
    return to < s->len ? utf8_start(s->text, to) : s->len;
}

static separation separation_at(const search *s, uint32_t rank, uint32_t head) {
    return last_separation(&s->fit->separators, rank, s->text, head);
}

/* Leaps to the separator that the chunk is likely to end in, and from there beyond the budget.
 * Sets `*leapt` unless neither is worth a try. */
static cwbpe_status leap_by_separators(search *s, bool *leapt) {
    double spare = (double)(s->fit->budget - s->count);
    uint32_t near = place_after(s, spare), beyond = place_after(s, 1.1 * spare + 6);
    separation likely = separation_at(s, 0, near);
    if ((*leapt = likely.end > s->pos && separation_at(s, 0, beyond).end == likely.end)) {
        TRY(leap(s, likely.end));
        if (s->pos == likely.end) s->counted = likely.end;
        return CWBPE_OK;
    }
    /* A separator within a head between these two is within the second half of one of them. */
    size_t reach = s->fit->separators.joined.len;
    if (!likely.end || likely.end != s->counted || beyond == s->pos || s->pos < reach ||
        utf8_count(s->text, 0, s->pos - (uint32_t)reach) < utf8_count(s->text, 0, beyond) / 2)
        return CWBPE_OK;
    separation first = separation_at(s, 0, s->pos), last = separation_at(s, 0, beyond);
    if (!(*leapt = first.end == likely.end && last.end == likely.end && first.rank == last.rank))
        return CWBPE_OK;
    int64_t ignored;
    if (beyond - s->pos > 4 * LOOK_SPACING) {
        TRY(move_to(s, utf8_start(s->text, beyond - LOOK_SPACING), &ignored));
        TRY(checkpoint_here(s->session));
    }
    TRY(leap(s, beyond));
    return s->pos < beyond ? look_at_stable_ids(s) : CWBPE_OK;
}

static cwbpe_status advance(search *s) {
    uint32_t to = s->count <= s->fit->budget ? next_leap(s) : s->pos;
    if (to < s->pos + SHORTEST_LEAP) return walk_on(s);
    bool leapt = false;
    if (s->fit->separators.lengths.len && !s->overshot && s->flat < SHORTEST_LEAP)
        TRY(leap_by_separators(s, &leapt));
    return leapt ? CWBPE_OK : leap(s, to);
}

/* Cutting can add ids, and a separator after which there are too many is passed over. */
static cwbpe_status cut_back(search *s, uint32_t *end) {
    for (separation at = separation_at(s, 0, *end); at.end;
         at = separation_at(s, at.rank + 1, *end)) {
        int64_t count = 0;
        if (at.end != s->counted && at.end != *end) TRY(move_to(s, at.end, &count));
        if (count > s->fit->budget) continue;
        *end = at.end;
        break;
    }
    return CWBPE_OK;
}

/* Sets `*end` to that of the first chunk, or to NONE if that takes another call. */
static cwbpe_status find_chunk(search *s, uint32_t *end) {
    cwbpe_fit *fit = s->fit;
    if (fit->read)
        s->pos = s->session->in.raw.len;
    else
        fit->head_bytes = 0;
    if (s->pos > s->len) return CWBPE_BAD_ARGUMENT;
    TRY(move_to(s, s->pos, &s->count));
    for (bool pauses = false; s->pos < s->len && !s->is_settled && !pauses;) {
        TRY(advance(s));
        pauses = s->count > fit->patience;
    }
    bool is_done = s->is_settled || (s->pos == s->len && fit->after != CWBPE_MORE_MAY_FIT);
    fit->read = is_done ? 0 : utf8_count(s->text, 0, s->pos);
    *end = is_done ? fit->head_bytes : NONE;
    return is_done && (*end < s->len || fit->after != CWBPE_TEXT_ENDS) ? cut_back(s, end)
                                                                       : CWBPE_OK;
}

int64_t cwbpe_session_fit(cwbpe_session *session, const char *text, size_t len, cwbpe_fit *fit,
                          uint32_t *lengths, size_t room) {
    if (len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    if (!(fit->bytes_per_id > 0)) fit->bytes_per_id = USUAL_BYTES_PER_ID;
    size_t count = 0;
    for (uint32_t start = 0, end = NONE; count < room && start < len && end; start += end) {
        search s = {session, (const uint8_t *)text + start, (uint32_t)len - start, .fit = fit};
        TRY(find_chunk(&s, &end));
        if (end == NONE) break;
        lengths[count++] = utf8_count(s.text, 0, end);
    }
    return (int64_t)count;
}
