/* Where a text that fits is cut back to. */
#ifndef CWBPE_SEPARATORS_H
#define CWBPE_SEPARATORS_H

#include "base/base.h"

/* The place after a separator, and that separator's index. `end` is 0 if there is none. */
typedef struct {
    uint32_t end, rank;
} separation;

/* The first separator, from `rank` on, that lies in the second half of the characters of
 * `text[0, len)`, at its last place there. */
separation last_separation(const cwbpe_strings *separators, uint32_t rank, const uint8_t *text,
                           uint32_t len);

#endif
