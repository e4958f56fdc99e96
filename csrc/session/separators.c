#include "session/separators.h"

#include "base/utf8.h"

/* Where the character with this index starts. The text must have it. */
static uint32_t start_of_char(const uint8_t *text, uint32_t index) {
    uint32_t pos = 0;
    while (index) { /* so many bytes cannot hold too many characters */
        uint32_t to = pos + index;
        index -= utf8_count(text, pos, to);
        pos = to;
    }
    while (utf8_continues(text[pos])) pos++;
    return pos;
}

/* Whether the last two bytes of `wanted`, or its only one, end anywhere in the 8 bytes before
 * `end`. It reads 9. */
static bool may_end_before(cwbpe_bytes wanted, const uint8_t *end) {
    const uint64_t ones = UINT64_C(0x0101010101010101);
    const uint8_t *last = wanted.data + wanted.len - 1;
    size_t back = wanted.len > 1;
    uint64_t differs =
        (load64(end - 8) ^ ones * *last) | (load64(end - 8 - back) ^ ones * *(last - back));
    return (differs - ones) & ~differs & ones << 7;
}

/* The end of the last occurrence within `text[from, to)`, or 0. */
static uint32_t last_end(cwbpe_bytes wanted, const uint8_t *text, uint32_t from, uint32_t to) {
    uint8_t last = wanted.data[wanted.len - 1];
    for (uint32_t end = to; end >= from + wanted.len;) {
        if (end > 8 && !may_end_before(wanted, text + end))
            end -= 8;
        else if (text[end - 1] == last && !memcmp(text + end - wanted.len, wanted.data, wanted.len))
            return end;
        else
            end--;
    }
    return 0;
}

separation last_separation(const cwbpe_strings *separators, uint32_t rank, const uint8_t *text,
                           uint32_t len) {
    if (rank >= separators->lengths.len || !len) return (separation){0};
    uint32_t chars = utf8_count(text, 0, len);
    uint32_t half = chars == len ? len / 2 : start_of_char(text, chars / 2);
    cwbpe_bytes own = {separators->joined.data, 0};
    for (uint32_t i = 0; i < separators->lengths.len; i++) {
        own = (cwbpe_bytes){own.data + own.len, separators->lengths.data[i]};
        uint32_t end = i >= rank && own.len ? last_end(own, text, half, len) : 0;
        if (end) return (separation){end, i};
    }
    return (separation){0};
}
