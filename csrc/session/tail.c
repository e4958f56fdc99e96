/* Text before a suffix can change all of its ids, so each suffix that is tried is encoded anew. The
 * search first doubles a length until it is clearly too long, and then narrows the gap between a
 * length that fits and one that does not. */
#include "session/tail.h"

#include "base/utf8.h"
#include "session/session.h"

/* So far beyond the budget, a suffix is taken as a sign that the whole text does not fit. */
enum { CLEAR_EXCESS = 32, USUAL_CHARS_PER_ID = 4 };

typedef struct {
    cwbpe_session *scratch; /* a one-shot session */
    const uint8_t *text;
    uint32_t len, chars;
    int64_t budget;
} search;

typedef struct {
    uint32_t chars;
    int64_t count; /* of ids */
} suffix;

/* The text is known to be valid, and checking it for each suffix would take a tenth of the time. */
static cwbpe_status count_from(const search *s, uint32_t start, int64_t *count) {
    cwbpe_session *session = s->scratch;
    session_clear(session, session->options);
    if (!vec_reserve(&session->in.raw, (size_t)s->len - start + TEXT_PADDING))
        return CWBPE_NO_MEMORY;
    memcpy(session->in.raw.data, s->text + start, s->len - start);
    TRY(input_take_valid(&session->in, s->len - start, 0)); /* it has no use for the count */
    TRY(session_run_once(session));
    *count = session->last.ids.len;
    return CWBPE_OK;
}

/* Where the last so many characters start. */
static uint32_t start_of_last(const search *s, uint32_t chars) {
    uint32_t pos = s->len;
    while (chars) { /* so many bytes cannot hold too many characters */
        uint32_t from = pos - chars;
        chars -= utf8_count(s->text, from, pos);
        pos = from;
    }
    return pos;
}

static cwbpe_status measure(const search *s, uint32_t chars, suffix *found) {
    found->chars = chars;
    return count_from(s, start_of_last(s, chars), &found->count);
}

/* Leaves `low` a suffix that fits, and `high` a longer one that does not, or an empty one. */
static cwbpe_status bracket(const search *s, bool is_whole, suffix *low, suffix *high) {
    const encoder *last = &s->scratch->last;
    *low = (suffix){0, (int64_t)(last->prefix_ids.len + last->suffix_ids.len)};
    for (int64_t chars = USUAL_CHARS_PER_ID * (s->budget + 2 * CLEAR_EXCESS);; chars *= 2) {
        if (chars > s->chars && !is_whole) return CWBPE_NOT_READY;
        suffix found;
        TRY(measure(s, chars < s->chars ? (uint32_t)chars : s->chars, &found));
        if (found.count <= s->budget) {
            *low = found;
            *high = (suffix){0};
        } else if (!high->chars) {
            *high = found;
        }
        if ((is_whole && found.chars == s->chars) || found.count > s->budget + CLEAR_EXCESS)
            return CWBPE_OK;
    }
}

static uint32_t round_half_to_even(double value) {
    uint32_t up = (uint32_t)(value + 0.5);
    return up - (up - value == 0.5 && up % 2);
}

static cwbpe_status find_tail(const search *s, bool is_whole, uint32_t *chars) {
    suffix low, high = {0}, found;
    TRY(bracket(s, is_whole, &low, &high));
    /* A guess by proportion is often close, but can be slow, so halving takes turns with it. */
    for (int guesses = 3; high.chars > low.chars + 1; guesses = guesses ? guesses - 1 : 1) {
        uint32_t width = high.chars - low.chars;
        double wanted = (double)(s->budget - low.count) + 0.5;
        double share = guesses ? wanted / (double)(high.count - low.count) : 0.5;
        uint32_t step = min32(max32(1, round_half_to_even(width * share)), width - 1);
        TRY(measure(s, low.chars + step, &found));
        *(found.count <= s->budget ? &low : &high) = found;
    }
    *chars = low.chars;
    return CWBPE_OK;
}

static search search_in(cwbpe_session *scratch, const uint8_t *text, size_t len, int64_t budget) {
    return (search){scratch, text, (uint32_t)len, utf8_count(text, 0, (uint32_t)len), budget};
}

int64_t cwbpe_tokenizer_tail(const cwbpe_tokenizer *tokenizer, uint32_t options, const char *text,
                             size_t len, bool is_whole, uint32_t budget) {
    if (len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    cwbpe_session *scratch;
    TRY(cwbpe_one_shot_borrow(tokenizer, options, &scratch));
    search s = search_in(scratch, (const uint8_t *)text, len, budget);
    uint32_t chars = 0;
    cwbpe_status status = find_tail(&s, is_whole, &chars);
    cwbpe_one_shot_return(scratch);
    return status == CWBPE_OK ? (int64_t)chars : status;
}

/* Moves the start of a tail to after the first separator that lies in the first half of its
 * characters, at its first place there from which the rest fits. */
static cwbpe_status cut_forward(const search *s, const cwbpe_strings *separators, uint32_t chars,
                                uint32_t *start) {
    uint32_t from = *start = start_of_last(s, chars), half = start_of_last(s, chars - chars / 2);
    const uint8_t *own = separators->joined.data;
    for (size_t i = 0; i < separators->lengths.len; own += separators->lengths.data[i++]) {
        uint32_t len = separators->lengths.data[i];
        if (!len) break; /* It occurs at the start. */
        for (uint32_t at = from; half - at >= len; at++) {
            const uint8_t *next = memchr(s->text + at, own[0], half - at - len + 1);
            if (!next) break;
            at = (uint32_t)(next - s->text);
            if (memcmp(next, own, len)) continue;
            int64_t count;
            TRY(count_from(s, at + len, &count));
            if (count > s->budget) continue;
            *start = at + len;
            return CWBPE_OK;
        }
    }
    return CWBPE_OK;
}

cwbpe_status find_overlap(const cwbpe_tokenizer *tokenizer, uint32_t options, cwbpe_bytes chunk,
                          int64_t overlap, const cwbpe_strings *separators, uint32_t *start) {
    *start = overlap ? 0 : (uint32_t)chunk.len;
    if (*start) return CWBPE_OK;
    cwbpe_session *scratch;
    TRY(cwbpe_one_shot_borrow(tokenizer, options & CWBPE_SPLIT_SPECIAL_TOKENS, &scratch));
    cwbpe_status status = CWBPE_OK;
    /* If all of the chunk would be repeated, a second round leaves out its first character. */
    for (uint32_t skipped = 0; !*start && !status; skipped = utf8_width(chunk.data[0])) {
        search s = search_in(scratch, chunk.data + skipped, chunk.len - skipped, overlap);
        uint32_t chars = 0;
        status = find_tail(&s, true, &chars);
        if (status == CWBPE_OK) status = cut_forward(&s, separators, chars, start);
        *start += skipped;
    }
    cwbpe_one_shot_return(scratch);
    return status;
}
