#include "stages/table.h"

/* One line for each kind: CWBPE_STAGE_X is served by the `stage_type` X_STAGE. */
/* clang-format off */
#define EACH_KIND(row)                                                                             \
    row(ADDED)       /* added.c */                                                                 \
    row(FORM)        /* form/ */                                                                   \
    row(REPLACE)     /* replace.c */                                                               \
    row(BYTE_CHARS)  /* byte_chars.c */                                                            \
    row(LOOK_BEHIND) /* look.c */                                                                  \
    row(LOOK_AHEAD)  /* look.c */                                                                  \
    row(SPLIT)       /* split/ */                                                                  \
    row(FILL)        /* fill.c */                                                                  \
    row(CHARSMAP)    /* charsmap.c */
/* clang-format on */

#define DECLARE(name) extern const stage_type name##_STAGE;
EACH_KIND(DECLARE)

const stage_type *stage_type_of(cwbpe_stage_kind kind) {
#define ENTRY(name) [CWBPE_STAGE_##name] = &name##_STAGE,
    static const stage_type *const types[] = {EACH_KIND(ENTRY)};
    return (size_t)kind < sizeof types / sizeof *types ? types[kind] : NULL;
}
