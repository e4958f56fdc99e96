/* Code points to UTF-8. Each function is compiled for each size of unit, with and without vectors.
 */
#include "base/source.h"

#include "base/utf8.h"
#include "base/vector.h"

enum { GROUP = 16, BLOCK = 32 };

ALWAYS_INLINE uint32_t unit_at(const void *units, size_t size, size_t index) {
    return size == 1   ? ((const uint8_t *)units)[index]
           : size == 2 ? ((const uint16_t *)units)[index]
                       : ((const uint32_t *)units)[index];
}

/* The sums are as narrow as the units, so that compilers count many at once. */
ALWAYS_INLINE size_t length_of(const cwbpe_source *text) {
    enum { STEP = 128 };
    const uint8_t *bytes = text->data;
    const uint16_t *halves = text->data;
    const int32_t *words = text->data;
    size_t len = text->len, done = 0;
    for (; text->len - done >= STEP; done += STEP) {
        uint8_t of_bytes = 0;
        uint16_t of_halves = 0;
        int32_t of_words = 0;
        if (text->unit == CWBPE_UNIT_8)
            for (size_t i = done; i < done + STEP; i++) of_bytes += bytes[i] >> 7;
        else if (text->unit == CWBPE_UNIT_16)
            for (size_t i = done; i < done + STEP; i++)
                of_halves = (uint16_t)(of_halves + (halves[i] >= 0x80) + (halves[i] >= 0x800));
        else
            for (size_t i = done; i < done + STEP; i++)
                of_words += (words[i] >= 0x80) + (words[i] >= 0x800) + (words[i] >= 0x10000);
        len += (size_t)(of_bytes + of_halves + of_words);
    }
    for (size_t size = source_unit_size(text); done < text->len; done++) {
        uint32_t code = unit_at(text->data, size, done);
        len += (size_t)((code >= 0x80) + (code >= 0x800) + (code >= 0x10000));
    }
    return len;
}

/* The bytes of a character, first in the lowest, and their number. It has no branch, because text
 * in most scripts changes width at every word. */
ALWAYS_INLINE uint32_t utf8_word(uint32_t code, uint32_t *width) {
    uint32_t low = 0x80 | (code & 0x3F), middle = 0x80 | (code >> 6 & 0x3F);
    uint32_t two = 0xC0 | code >> 6 | low << 8, three = 0xE0 | code >> 12 | middle << 8 | low << 16;
    uint32_t has_two = 0u - (code >= 0x80), has_three = 0u - (code >= 0x800);
    *width = 1 - has_two - has_three;
    return (code & ~has_two) | (two & has_two & ~has_three) | (three & has_three);
}

/* The functions that write return the end of their output, or NULL for what is not a character. */

ALWAYS_INLINE uint8_t *write_each(const void *units, size_t size, size_t from, size_t to,
                                  uint8_t *out) {
    for (; from < to; from++) {
        uint32_t code = unit_at(units, size, from);
        if (code - 0xD800 < 0x800 || code >= CODE_POINTS) return NULL;
        out += utf8_put(code, out);
    }
    return out;
}

/* Written so that compilers do each step for a whole group at once. */
ALWAYS_INLINE uint8_t *write_group(const void *restrict units, size_t size, size_t from,
                                   uint8_t *restrict out) {
    uint32_t any = 0, odd = 0, codes[GROUP], words[GROUP], widths[GROUP];
    UNROLLED(1)
    for (size_t i = 0; i < GROUP; i++) any |= codes[i] = unit_at(units, size, from + i);
    if (any < 0x80) {
        UNROLLED(1)
        for (size_t i = 0; i < GROUP; i++) out[i] = (uint8_t)codes[i];
        return out + GROUP;
    }
    UNROLLED(1)
    for (size_t i = 0; i < GROUP; i++) {
        words[i] = utf8_word(codes[i], &widths[i]);
        odd |= (codes[i] & 0xF800) == 0xD800;
    }
    if (odd || any > 0xFFFF) return write_each(units, size, from, from + GROUP, out);
    for (size_t i = 0; i < GROUP; out += widths[i++]) memcpy(out, &words[i], sizeof *words);
    return out;
}

ALWAYS_INLINE uint8_t *write_units(const void *units, size_t size, size_t from, size_t to,
                                   uint8_t *out) {
    for (; out && to - from >= GROUP; from += GROUP) out = write_group(units, size, from, out);
    return out ? write_each(units, size, from, to, out) : NULL;
}

#ifdef HAVE_VECTORS
VECTORIZED static size_t length_in_vectors(const cwbpe_source *text) {
    return length_of(text);
}

/* Takes ASCII a block at a time, and stops at a lone other character, such as a quotation mark. */
VECTORIZED ALWAYS_INLINE uint8_t *write_blocks(const void *units, size_t size, size_t count,
                                               uint8_t *out) {
    size_t done = 0;
    while (out && count - done >= BLOCK) {
        uint32_t wide = vector_narrow((const char *)units + size * done, size, out);
        uint32_t rest = wide & (wide - 1);
        if (LIKELY(!wide)) {
            done += BLOCK;
            out += BLOCK;
        } else if (rest & (rest - 1)) {
            out = write_units(units, size, done, done + BLOCK, out);
            done += BLOCK;
        } else {
            done += lowest_bit(wide) + 1;
            out = write_each(units, size, done - 1, done, out + lowest_bit(wide));
        }
    }
    return write_units(units, size, done, count, out);
}

VECTORIZED static uint8_t *write_in_vectors(const cwbpe_source *text, uint8_t *out) {
    if (text->unit == CWBPE_UNIT_8) return write_blocks(text->data, 1, text->len, out);
    if (text->unit == CWBPE_UNIT_16) return write_blocks(text->data, 2, text->len, out);
    return write_blocks(text->data, 4, text->len, out);
}
#endif

size_t source_length(const cwbpe_source *text, bool vectors) {
    if (source_is_utf8(text)) return text->len;
#ifdef HAVE_VECTORS
    if (vectors) return length_in_vectors(text);
#endif
    (void)vectors;
    return length_of(text);
}

static uint8_t *write_code_points(const cwbpe_source *text, uint8_t *out, bool vectors) {
#ifdef HAVE_VECTORS
    if (vectors) return write_in_vectors(text, out);
#endif
    (void)vectors;
    if (text->unit == CWBPE_UNIT_8) return write_units(text->data, 1, 0, text->len, out);
    if (text->unit == CWBPE_UNIT_16) return write_units(text->data, 2, 0, text->len, out);
    return write_units(text->data, 4, 0, text->len, out);
}

int64_t source_write(const cwbpe_source *text, uint8_t *out, bool vectors) {
    if (!text->len) return 0;
    if (source_is_utf8(text)) return memcpy(out, text->data, text->len), text->len;
    uint8_t *end = write_code_points(text, out, vectors);
    return end ? end - out : CWBPE_NOT_A_CHARACTER;
}
