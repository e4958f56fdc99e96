/* The search for the longest text that fits a budget, which is its *head*, and for its chunk.
 *
 * A longer text can have fewer ids, so a length that does not fit proves nothing. But one that fits
 * makes all shorter ones irrelevant, and stable ids are in every longer text. So the search *leaps*
 * to a length that fits and is near the budget, and from there *walks*, a character at a time,
 * until the stable ids alone are too many. */
#include "session/session.h"
#include "session/tail.h"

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
    if (count > s->fit->budget) return;
    s->fit->head_bytes = to;
    s->fit->ids = (uint32_t)count;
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
        stage *s = i < session->stage_count ? session->stages[i] : &session->last.base;
        if (s->now.pos > s->saved_pos) stage_checkpoint(s);
        if ((session->stale = s->status != CWBPE_OK)) return s->status;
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

static cwbpe_status advance(search *s) {
    uint32_t to = s->count <= s->fit->budget ? next_leap(s) : s->pos;
    return to < s->pos + SHORTEST_LEAP ? walk_on(s) : leap(s, to);
}

/* The end of the last occurrence within `text[from, to)`, or 0. */
static uint32_t last_end(cwbpe_bytes wanted, const uint8_t *text, uint32_t from, uint32_t to) {
    uint8_t last = wanted.data[wanted.len - 1];
    for (uint32_t end = to; end >= from + wanted.len; end--)
        if (text[end - 1] == last && !memcmp(text + end - wanted.len, wanted.data, wanted.len))
            return end;
    return 0;
}

/* Cuts a head back to after the first separator that lies in the second half of its characters, at
 * its last place there. Cutting can add ids, so a separator is passed over if there would be too
 * many, and also if the chunk would end no later than the one before. */
static cwbpe_status cut_back(search *s, uint32_t *end) {
    const cwbpe_strings *separators = &s->fit->separators;
    if (!separators->lengths.len || !*end) return CWBPE_OK;
    uint32_t half = utf8_skip(s->text, 0, utf8_count(s->text, 0, *end) / 2);
    cwbpe_bytes separator = {separators->joined.data, 0};
    for (size_t i = 0; i < separators->lengths.len; i++) {
        separator = (cwbpe_bytes){separator.data + separator.len, separators->lengths.data[i]};
        uint32_t cut = separator.len ? last_end(separator, s->text, half, *end) : *end;
        int64_t count = s->fit->ids;
        if (cut && cut != *end) TRY(move_to(s, cut, &count));
        if (cut <= s->fit->shared_bytes || count > s->fit->budget) continue;
        *end = cut;
        s->fit->ids = (uint32_t)count;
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

/* The chunk that ends at `end`, or else the text that is shared, if that reaches as far. */
static measured_text covered_text(const search *s, uint32_t end) {
    uint32_t len = max32(end, s->fit->shared_bytes);
    uint32_t ids = s->fit->ids - special_id_count(&s->session->last);
    bool is_new = end > s->fit->shared_bytes;
    return (measured_text){s->text, len, utf8_count(s->text, 0, len), is_new ? ids : NONE};
}

/* Sets `*step` to where the next search starts. */
static cwbpe_status step_on(const search *s, measured_text covered, uint32_t *step) {
    cwbpe_fit *fit = s->fit;
    bool is_new = covered.len > fit->shared_bytes;
    /* If no new character fitted after the shared text, less of it is shared. */
    fit->allowed = is_new ? fit->overlap : fit->allowed * 3 / 4;
    *step = covered.len;
    if (covered.len && !(is_new && covered.len == s->len && fit->after == CWBPE_TEXT_ENDS))
        TRY(find_overlap(s->session->tokenizer, s->session->options, covered, fit->allowed,
                         &fit->separators, step));
    fit->shared_bytes = covered.len - *step;
    return CWBPE_OK;
}

int64_t cwbpe_session_fit(cwbpe_session *session, const char *text, size_t len, cwbpe_fit *fit,
                          cwbpe_chunk *chunks, size_t room) {
    if (len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    if (len < fit->shared_bytes) return CWBPE_BAD_ARGUMENT;
    if (!(fit->bytes_per_id > 0)) fit->bytes_per_id = USUAL_BYTES_PER_ID;
    size_t count = 0;
    for (uint32_t start = 0, end, step = NONE; count < room && start < len && step; start += step) {
        search s = {session, (const uint8_t *)text + start, (uint32_t)len - start, .fit = fit};
        TRY(find_chunk(&s, &end));
        if (end == NONE) break;
        measured_text covered = covered_text(&s, end);
        TRY(step_on(&s, covered, &step));
        chunks[count++] =
            (cwbpe_chunk){covered.chars, covered.chars - utf8_count(s.text, step, covered.len)};
    }
    return (int64_t)count;
}
