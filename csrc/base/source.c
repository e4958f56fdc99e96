#include "base/source.h"

#include "base/utf8.h"

enum { STEP = 512 };

/* In steps whose sums are narrow, so that compilers count many units at once. */
#define ADD_WIDER(type, text, total)                                                               \
    for (size_t from = 0; from < (text)->len; from += STEP) {                                      \
        const type *units = (const type *)(text)->data + from;                                     \
        uint16_t wider = 0;                                                                        \
        for (size_t i = 0, count = min32((uint32_t)((text)->len - from), STEP); i < count; i++)    \
            wider = (uint16_t)(wider + wider_by(units[i]));                                        \
        (total) += wider;                                                                          \
    }

ALWAYS_INLINE uint16_t wider_by(uint32_t code) {
    return (uint16_t)((code >= 0x80) + (code >= 0x800) + (code >= 0x10000));
}

size_t source_length(const cwbpe_source *text) {
    size_t len = text->len;
    if (text->unit == CWBPE_UNIT_8) ADD_WIDER(uint8_t, text, len)
    if (text->unit == CWBPE_UNIT_16) ADD_WIDER(uint16_t, text, len)
    if (text->unit == CWBPE_UNIT_32) ADD_WIDER(uint32_t, text, len)
    return len;
}

int64_t source_write(const cwbpe_source *text, uint8_t *out, bool vectors) {
    const uint8_t *bytes = text->data;
    const uint16_t *halves = text->data;
    if (text->unit == CWBPE_UNIT_UTF8 || text->unit == CWBPE_UNIT_ASCII) {
        if (text->len) memcpy(out, bytes, text->len);
        return text->len;
    }
    if (text->unit == CWBPE_UNIT_32) return utf8_write(text->data, text->len, out, vectors);
    int64_t len = 0;
    for (size_t from = 0, to = text->len, count; from < to; from += count) {
        uint32_t codes[STEP];
        count = to - from < STEP ? to - from : STEP;
        if (text->unit == CWBPE_UNIT_8)
            for (size_t i = 0; i < count; i++) codes[i] = bytes[from + i];
        else
            for (size_t i = 0; i < count; i++) codes[i] = halves[from + i];
        int64_t written = utf8_write(codes, count, out + len, vectors);
        if (written < 0) return written;
        len += written;
    }
    return len;
}
