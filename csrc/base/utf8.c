#include "base/utf8.h"

enum { GROUP = 16 };

/* The bytes of a character, first in the lowest, and their number. It has no branch, because text
 * in most scripts changes width at every word. */
ALWAYS_INLINE uint32_t spell_code(uint32_t code, uint32_t *width) {
    uint32_t low = 0x80 | (code & 0x3F), middle = 0x80 | (code >> 6 & 0x3F);
    uint32_t two = 0xC0 | code >> 6 | low << 8, three = 0xE0 | code >> 12 | middle << 8 | low << 16;
    uint32_t has_two = 0u - (code >= 0x80), has_three = 0u - (code >= 0x800);
    *width = 1 - has_two - has_three;
    return (code & ~has_two) | (two & has_two & ~has_three) | (three & has_three);
}

/* Written so that compilers do each step for a whole group at once. Returns false, having written
 * nothing of use, if the group holds a surrogate or a character of four bytes. */
ALWAYS_INLINE bool write_group(const uint32_t *restrict codes, uint8_t *restrict out, size_t *len) {
    uint32_t any = 0, odd = 0, words[GROUP], widths[GROUP];
    for (size_t i = 0; i < GROUP; i++) any |= codes[i];
    if (any < 0x80) {
        for (size_t i = 0; i < GROUP; i++) out[*len + i] = (uint8_t)codes[i];
        *len += GROUP;
        return true;
    }
    for (size_t i = 0; i < GROUP; i++) {
        words[i] = spell_code(codes[i], &widths[i]);
        odd |= (codes[i] & 0xF800) == 0xD800;
    }
    if (odd || any > 0xFFFF) return false;
    for (size_t i = 0; i < GROUP; *len += widths[i++]) memcpy(out + *len, &words[i], sizeof *words);
    return true;
}

int64_t cwbpe_write_utf8(const uint32_t *codes, size_t count, char *text) {
    uint8_t *out = (uint8_t *)text;
    size_t len = 0;
    for (size_t done = 0; done < count; done += GROUP) {
        if (count - done >= GROUP && write_group(codes + done, out, &len)) continue;
        for (size_t i = done; i < count && i < done + GROUP; i++) {
            if (codes[i] - 0xD800 < 0x800 || codes[i] >= CODE_POINTS) return CWBPE_INVALID_UTF8;
            len += utf8_put(codes[i], out + len);
        }
    }
    return (int64_t)len;
}
