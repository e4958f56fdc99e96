/* Unicode normalization of one cluster: a stretch of text that nothing outside it can affect. */
#ifndef CWBPE_UNICODE_FORM_H
#define CWBPE_UNICODE_FORM_H

#include "base/charmap.h"
#include "base/scan.h"

typedef struct {
    charmap properties;
    charfilter notable; /* the characters that have any property */
    uint32_t *expansion_ends, *expansions, *compositions;
    uint32_t composition_count;
    bool hangul;
} unicode_form;

/* A character of a normalized cluster, with the number of input characters that it uses up. That
 * count is how Hugging Face aligns the two, even after marks have changed places. */
static inline uint32_t unit_code(uint64_t unit) {
    return unit & 0x1FFFFF;
}

static inline uint32_t unit_uses(uint64_t unit) {
    return unit >> 21 & 15;
}

static inline uint8_t unit_class(uint64_t unit) {
    return (uint8_t)(unit >> 56);
}

cwbpe_status form_init(unicode_form *form, const cwbpe_form_spec *spec, bool vectors);
void form_free(unicode_form *form);

/* The full decomposition of a character: a pointer into the tables, or into `spare`. */
const uint32_t *form_expand(const unicode_form *form, uint32_t code, uint32_t spare[3],
                            uint32_t *count);
/* The composite of two characters, or 0. */
uint32_t form_compose(const unicode_form *form, uint32_t first, uint32_t second);
/* False when memory runs out. */
bool form_normalize(const unicode_form *form, const uint8_t *text, uint32_t from, uint32_t to,
                    key_vec *units);

#endif
