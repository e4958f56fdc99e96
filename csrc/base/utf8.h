/* Reading and writing UTF-8 that is known to be valid. */
#ifndef CWBPE_UTF8_H
#define CWBPE_UTF8_H

#include "base/base.h"

enum { CODE_POINTS = 0x110000 };

static inline bool utf8_continues(uint8_t byte) {
    return (byte & 0xC0) == 0x80;
}

static inline uint32_t utf8_width(uint8_t lead) {
    return lead < 0x80 ? 1 : lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
}

/* Decodes the character at `*pos` and steps over it. */
ALWAYS_INLINE uint32_t utf8_next(const uint8_t *text, uint32_t *pos) {
    const uint8_t *at = text + *pos;
    uint32_t lead = at[0];
    if (lead < 0x80) {
        *pos += 1;
        return lead;
    }
    uint32_t code = lead << 6 | (at[1] & 0x3Fu);
    if (lead < 0xE0) {
        *pos += 2;
        return code & 0x7FF;
    }
    code = code << 6 | (at[2] & 0x3Fu);
    if (lead < 0xF0) {
        *pos += 3;
        return code & 0xFFFF;
    }
    *pos += 4;
    return (code << 6 | (at[3] & 0x3Fu)) & 0x1FFFFF;
}

static inline uint32_t utf8_at(const uint8_t *text, uint32_t pos) {
    return utf8_next(text, &pos);
}

/* The start of the character that holds the byte at `pos`. */
static inline uint32_t utf8_start(const uint8_t *text, uint32_t pos) {
    while (utf8_continues(text[pos])) pos--;
    return pos;
}

/* How many of the last bytes of any `len` bytes are a character that has begun but not ended. */
static inline uint32_t utf8_unfinished(const uint8_t *bytes, uint32_t len) {
    for (uint32_t back = 1; back <= min32(len, 3); back++)
        if (!utf8_continues(bytes[len - back]))
            return utf8_width(bytes[len - back]) > back ? back : 0;
    return 0;
}

/* Writes up to 4 bytes and returns how many. */
static inline uint32_t utf8_put(uint32_t code, uint8_t *out) {
    if (code < 0x80) {
        out[0] = (uint8_t)code;
        return 1;
    }
    uint32_t width = code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (uint32_t i = width - 1; i > 0; i--, code >>= 6) out[i] = (uint8_t)(0x80 | (code & 0x3F));
    out[0] = (uint8_t)(0xF00u >> width | code);
    return width;
}

/* How many characters start in `text[from, to)`. */
static inline uint32_t utf8_count(const uint8_t *text, uint32_t from, uint32_t to) {
    const uint64_t ones = UINT64_C(0x0101010101010101);
    uint32_t count = 0;
    for (; to - from >= 128; from += 128) {
        uint8_t starts = 0; /* narrow, so that compilers count many bytes at once */
        for (size_t i = 0; i < 128; i++)
            starts = (uint8_t)(starts + ((int8_t)(text + from)[i] >= -64));
        count += starts;
    }
    for (; to - from >= 8; from += 8) {
        uint64_t word = load64(text + from);
        count += (uint32_t)(((~word >> 7 | word >> 6) & ones) * ones >> 56);
    }
    for (; from < to; from++) count += !utf8_continues(text[from]);
    return count;
}

/* These two go from the start of a character to that of another, which the text must have. They
 * take as many bytes at a time as there are characters to go, which cannot be too many. */
static inline uint32_t utf8_skip(const uint8_t *text, uint32_t pos, uint32_t chars) {
    for (uint32_t step; (step = chars / 8 * 8); pos += step)
        chars -= utf8_count(text, pos, pos + step);
    for (; chars || utf8_continues(text[pos]); pos++) chars -= !utf8_continues(text[pos]);
    return pos;
}

static inline uint32_t utf8_skip_back(const uint8_t *text, uint32_t pos, uint32_t chars) {
    for (uint32_t step; (step = chars / 8 * 8); pos -= step)
        chars -= utf8_count(text, pos - step, pos);
    while (chars) chars -= !utf8_continues(text[--pos]);
    return pos;
}

#endif
