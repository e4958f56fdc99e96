#include "base/utf8.h"

#include "base/vector.h"

enum { GROUP = 16 };

/* The bytes of a character, first in the lowest, and their number. It has no branch, because text
 * in most scripts changes width at every word. */
ALWAYS_INLINE uint32_t utf8_word(uint32_t code, uint32_t *width) {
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
        words[i] = utf8_word(codes[i], &widths[i]);
        odd |= (codes[i] & 0xF800) == 0xD800;
    }
    if (odd || any > 0xFFFF) return false;
    for (size_t i = 0; i < GROUP; *len += widths[i++]) memcpy(out + *len, &words[i], sizeof *words);
    return true;
}

ALWAYS_INLINE int64_t write_codes(const uint32_t *codes, size_t count, uint8_t *out) {
    size_t len = 0;
    for (size_t done = 0; done < count; done += GROUP) {
        if (count - done >= GROUP && write_group(codes + done, out, &len)) continue;
        for (size_t i = done; i < count && i < done + GROUP; i++) {
            if (codes[i] - 0xD800 < 0x800 || codes[i] >= CODE_POINTS) return CWBPE_NOT_A_CHARACTER;
            len += utf8_put(codes[i], out + len);
        }
    }
    return (int64_t)len;
}

#ifdef HAVE_VECTORS
/* Takes ASCII 32 characters at a time, and stops at a lone other one, such as a quotation mark. */
VECTORIZED static int64_t write_in_vectors(const uint32_t *codes, size_t count, uint8_t *out) {
    size_t len = 0, done = 0;
    while (count - done >= 32) {
        uint32_t wide = vector_narrow(codes + done, out + len), rest = wide & (wide - 1);
        if (!wide) {
            done += 32;
            len += 32;
            continue;
        }
        bool is_rare = !(rest & (rest - 1));
        size_t ascii = is_rare ? lowest_bit(wide) : 0, others = is_rare ? 1 : 32;
        int64_t written = write_codes(codes + done + ascii, others, out + len + ascii);
        if (written < 0) return written;
        done += ascii + others;
        len += ascii + (size_t)written;
    }
    int64_t written = write_codes(codes + done, count - done, out + len);
    return written < 0 ? written : (int64_t)len + written;
}
#endif

int64_t utf8_write(const uint32_t *codes, size_t count, uint8_t *out, bool vectors) {
#ifdef HAVE_VECTORS
    if (vectors) return write_in_vectors(codes, count, out);
#endif
    (void)vectors;
    return write_codes(codes, count, out);
}

int64_t cwbpe_write_utf8(const uint32_t *codes, size_t count, char *text) {
    return utf8_write(codes, count, (uint8_t *)text, vectors_available());
}
