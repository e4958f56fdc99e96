/* The kinds of stage that a spec can name. */
#ifndef CWBPE_STAGES_TABLE_H
#define CWBPE_STAGES_TABLE_H

#include "pipeline/stage.h"

/* NULL for a kind that does not exist. */
const stage_type *stage_type_of(cwbpe_stage_kind kind);

#endif
