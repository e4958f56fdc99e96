/* Text in the caller's own form, as UTF-8. */
#ifndef CWBPE_SOURCE_H
#define CWBPE_SOURCE_H

#include "base/base.h"

static inline size_t source_unit_size(const cwbpe_source *text) {
    return text->unit == CWBPE_UNIT_32 ? 4 : text->unit == CWBPE_UNIT_16 ? 2 : 1;
}

static inline bool source_is_utf8(const cwbpe_source *text) {
    return text->unit == CWBPE_UNIT_UTF8 || text->unit == CWBPE_UNIT_ASCII;
}

size_t source_length(const cwbpe_source *text, bool vectors);
/* Returns the length, or CWBPE_NOT_A_CHARACTER. `out` needs room for that and three more bytes, or
 * for four bytes a unit. */
int64_t source_write(const cwbpe_source *text, uint8_t *out, bool vectors);

#endif
