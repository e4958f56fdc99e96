/* Text in the caller's own form, as UTF-8. */
#ifndef CWBPE_SOURCE_H
#define CWBPE_SOURCE_H

#include "base/base.h"

size_t source_length(const cwbpe_source *text);
/* Returns the length, or CWBPE_NOT_A_CHARACTER. `out` needs room for that and TEXT_PADDING. */
int64_t source_write(const cwbpe_source *text, uint8_t *out, bool vectors);

#endif
