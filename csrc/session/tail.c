/* The search first doubles a length until it is clearly too long, and then narrows the gap between
 * a length that fits and one that does not. Several suffixes can be right, and which one is found
 * depends on the lengths that are tried. So to change those would change users' chunks. */
#include "session/tail.h"

#include "base/utf8.h"
#include "session/session.h"
#include "session/suffixes.h"

/* So far beyond the budget, a suffix is taken as a sign that the whole text does not fit. */
enum { CLEAR_EXCESS = 32, USUAL_CHARS_PER_ID = 4 };

typedef struct {
    uint32_t chars, start;
    int64_t count; /* of ids */
} suffix;

typedef struct {
    suffix_counter counter;
    int64_t budget;
    suffix whole; /* the longest that may be tried; its count is NONE if that is not known */
    suffix low;   /* one that fits */
    suffix high;  /* a longer one that does not fit, or an empty one if none is known */
} search;

/* The suffix is no shorter than `low`. Its start is sought from the nearer of its neighbours. */
static cwbpe_status measure(search *s, uint32_t chars, suffix *found) {
    const uint8_t *text = s->counter.text.data;
    const suffix *low = &s->low, *high = chars < s->high.chars ? &s->high : &s->whole;
    *found = *high;
    if (chars == high->chars && high->count != NONE) return CWBPE_OK;
    found->chars = chars;
    found->start = high->chars - chars < chars - low->chars
                       ? utf8_skip(text, high->start, high->chars - chars)
                       : utf8_skip_back(text, low->start, chars - low->chars);
    return suffixes_count(&s->counter, found->start, &found->count);
}

static cwbpe_status bracket(search *s, bool is_whole) {
    uint32_t most = s->whole.chars;
    for (int64_t chars = USUAL_CHARS_PER_ID * (s->budget + 2 * CLEAR_EXCESS);; chars *= 2) {
        if (chars > most && !is_whole) return CWBPE_NOT_READY;
        suffix found;
        TRY(measure(s, chars < most ? (uint32_t)chars : most, &found));
        if (found.count <= s->budget) {
            s->low = found;
            s->high = (suffix){0};
        } else if (!s->high.chars) {
            s->high = found;
        }
        if ((is_whole && found.chars == most) || found.count > s->budget + CLEAR_EXCESS)
            return CWBPE_OK;
    }
}

static uint32_t round_half_to_even(double value) {
    uint32_t up = (uint32_t)(value + 0.5);
    return up - (up - value == 0.5 && up % 2);
}

/* Leaves the tail in `low`. */
static cwbpe_status find_tail(search *s, bool is_whole) {
    suffix *low = &s->low, *high = &s->high, found;
    *low = (suffix){0, (uint32_t)s->counter.text.len, special_id_count(&s->counter.anchor->last)};
    *high = (suffix){0};
    TRY(bracket(s, is_whole));
    /* A guess by proportion is often close, but can be slow, so halving takes turns with it. */
    for (int guesses = 3; high->chars > low->chars + 1; guesses = guesses ? guesses - 1 : 1) {
        uint32_t width = high->chars - low->chars;
        double wanted = (double)(s->budget - low->count) + 0.5;
        double share = guesses ? wanted / (double)(high->count - low->count) : 0.5;
        uint32_t step = min32(max32(1, round_half_to_even(width * share)), width - 1);
        TRY(measure(s, low->chars + step, &found));
        *(found.count <= s->budget ? low : high) = found;
    }
    return CWBPE_OK;
}

int64_t cwbpe_tokenizer_tail(const cwbpe_tokenizer *tokenizer, uint32_t options, const char *text,
                             size_t len, bool is_whole, uint32_t budget) {
    if (len > CWBPE_MAX_TEXT_BYTES) return CWBPE_TEXT_TOO_LONG;
    const uint8_t *data = (const uint8_t *)text;
    search s = {.budget = budget, .whole = {utf8_count(data, 0, (uint32_t)len), 0, NONE}};
    TRY(suffixes_open(tokenizer, options, (cwbpe_bytes){data, len}, &s.counter));
    cwbpe_status status = find_tail(&s, is_whole);
    suffixes_close(&s.counter);
    return status == CWBPE_OK ? (int64_t)s.low.chars : status;
}

/* Moves the start of the tail to after the first separator that lies in the first half of its
 * characters, at its first place there from which the rest fits. */
static cwbpe_status cut_forward(search *s, const cwbpe_strings *separators, uint32_t *start) {
    const uint8_t *text = s->counter.text.data, *separator = separators->joined.data;
    uint32_t from = *start = s->low.start;
    if (!separators->lengths.len) return CWBPE_OK;
    uint32_t half = utf8_skip_back(text, (uint32_t)s->counter.text.len, (s->low.chars + 1) / 2);
    for (size_t i = 0; i < separators->lengths.len; separator += separators->lengths.data[i++]) {
        uint32_t len = separators->lengths.data[i];
        if (!len) break; /* It occurs at the start. */
        for (uint32_t at = from; half - at >= len; at++) {
            const uint8_t *next = memchr(text + at, separator[0], half - at - len + 1);
            if (!next) break;
            at = (uint32_t)(next - text);
            if (memcmp(next, separator, len)) continue;
            int64_t count;
            TRY(suffixes_count(&s->counter, at + len, &count));
            if (count > s->budget) continue;
            *start = at + len;
            return CWBPE_OK;
        }
    }
    return CWBPE_OK;
}

cwbpe_status find_overlap(const cwbpe_tokenizer *tokenizer, uint32_t options, measured_text chunk,
                          int64_t overlap, const cwbpe_strings *separators, uint32_t *start) {
    *start = overlap ? 0 : chunk.len;
    if (*start) return CWBPE_OK;
    search s = {.budget = overlap, .whole = {chunk.chars, 0, chunk.ids}};
    cwbpe_bytes text = {chunk.data, chunk.len};
    TRY(suffixes_open(tokenizer, options & CWBPE_SPLIT_SPECIAL_TOKENS, text, &s.counter));
    cwbpe_status status = CWBPE_OK;
    while (!*start && status == CWBPE_OK) {
        status = find_tail(&s, true);
        if (status == CWBPE_OK) status = cut_forward(&s, separators, start);
        /* If all of the chunk would be repeated, a second round leaves out its first character. */
        s.whole = (suffix){chunk.chars - 1, utf8_width(chunk.data[0]), NONE};
    }
    suffixes_close(&s.counter);
    return status;
}
