#include "stages/form/unicode_form.h"

#include "base/search.h"

/* Hangul syllables are numbered by their leading, vowel and optional trailing jamo. */
enum { SYLLABLE = 0xAC00, LEADING = 0x1100, VOWEL = 0x1161, TRAILING = 0x11A7 };
enum { LEADINGS = 19, VOWELS = 21, TRAILINGS = 28, SYLLABLES = LEADINGS * VOWELS * TRAILINGS };

cwbpe_status form_init(unicode_form *form, const cwbpe_form_spec *spec, bool vectors) {
    const cwbpe_ranges *ranges = &spec->properties;
    for (size_t i = 0; i < ranges->starts.len; i++)
        if (ranges->values.data[i])
            charfilter_add(&form->notable, ranges->starts.data[i], range_end(ranges, i));
    form->notable.firsts.vectors = vectors;
    form->hangul = spec->hangul;
    form->composition_count = (uint32_t)(spec->compositions.len / 3);
    form->expansion_ends = memory_copy(spec->expansion_ends.data, spec->expansion_ends.len, 4);
    form->expansions = memory_copy(spec->expansions.data, spec->expansions.len, 4);
    form->compositions = memory_copy(spec->compositions.data, spec->compositions.len, 4);
    if (!form->expansion_ends || !form->expansions || !form->compositions) return CWBPE_NO_MEMORY;
    return charmap_init(&form->properties, ranges);
}

void form_free(unicode_form *form) {
    charmap_free(&form->properties);
    free(form->expansion_ends);
    free(form->expansions);
    free(form->compositions);
}

const uint32_t *form_expand(const unicode_form *form, uint32_t code, uint32_t spare[3],
                            uint32_t *count) {
    uint32_t properties = charmap_get(&form->properties, code);
    uint32_t index = properties >> CWBPE_FORM_INDEX_SHIFT;
    if (index) {
        uint32_t start = index > 1 ? form->expansion_ends[index - 2] : 0;
        *count = form->expansion_ends[index - 1] - start;
        return form->expansions + start;
    }
    uint32_t syllable = code - SYLLABLE;
    if (properties & CWBPE_FORM_SPACED) {
        spare[0] = spare[2] = ' ';
        spare[1] = code;
        *count = 3;
    } else if (form->hangul && syllable < SYLLABLES) {
        spare[0] = LEADING + syllable / (VOWELS * TRAILINGS);
        spare[1] = VOWEL + syllable / TRAILINGS % VOWELS;
        spare[2] = TRAILING + syllable % TRAILINGS;
        *count = spare[2] == TRAILING ? 2 : 3;
    } else {
        spare[0] = code;
        *count = 1;
    }
    return spare;
}

uint32_t form_compose(const unicode_form *form, uint32_t first, uint32_t second) {
    if (!form->composition_count ||
        !(charmap_get(&form->properties, second) & CWBPE_FORM_UNSETTLED))
        return 0;
    if (first - LEADING < LEADINGS && second - VOWEL < VOWELS)
        return SYLLABLE + ((first - LEADING) * VOWELS + second - VOWEL) * TRAILINGS;
    if (first - SYLLABLE < SYLLABLES && (first - SYLLABLE) % TRAILINGS == 0 &&
        second - (TRAILING + 1) < TRAILINGS - 1)
        return first + second - TRAILING;

    const uint32_t *rows = form->compositions;
    uint32_t last =
        last_at_most(rows, 3 * sizeof *rows, sizeof *rows, form->composition_count, first);
    for (size_t row = last + 1; row-- > 0 && rows[3 * row] == first;)
        if (rows[3 * row + 1] == second) return rows[3 * row + 2];
    return 0;
}

/* Sorts each run of marks by class. Their place in the run, set below the class, breaks ties. */
static void order_marks(uint64_t *units, uint32_t count) {
    for (uint32_t from = 0, to; from < count; from = to + 1) {
        for (to = from; to < count && unit_class(units[to]); to++) units[to] |= (uint64_t)to << 25;
        sort_keys(units + from, to - from);
    }
}

static uint32_t compose_all(const unicode_form *form, uint64_t *units, uint32_t count) {
    uint32_t kept = 0, starter = NONE;
    for (uint32_t i = 0; i < count; i++) {
        uint64_t unit = units[i];
        bool reaches = starter != NONE &&
                       (starter == kept - 1 || unit_class(units[kept - 1]) < unit_class(unit));
        uint32_t composite =
            reaches ? form_compose(form, unit_code(units[starter]), unit_code(unit)) : 0;
        if (composite) {
            units[starter] = composite | (unit_uses(units[starter]) + unit_uses(unit)) << 21;
            continue;
        }
        if (!unit_class(unit)) starter = kept;
        units[kept++] = unit;
    }
    return kept;
}

bool form_normalize(const unicode_form *form, const uint8_t *text, uint32_t from, uint32_t to,
                    key_vec *units) {
    units->len = 0;
    while (from < to) {
        uint32_t spare[3], count;
        const uint32_t *codes = form_expand(form, utf8_next(text, &from), spare, &count);
        if (!vec_reserve(units, (size_t)units->len + count)) return false;
        for (uint32_t i = 0; i < count; i++) {
            uint64_t class = (uint8_t)charmap_get(&form->properties, codes[i]);
            units->data[units->len++] = class << 56 | (uint32_t)(i == 0) << 21 | codes[i];
        }
    }
    order_marks(units->data, units->len);
    units->len = compose_all(form, units->data, units->len);
    return true;
}
