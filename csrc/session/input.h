/* The bytes that were appended, and the text that Python's incremental decoder makes of them. */
#ifndef CWBPE_INPUT_H
#define CWBPE_INPUT_H

#include "pipeline/layer.h"

/* Where an invalid sequence ends, and where its U+FFFD ends. */
typedef struct {
    uint32_t raw_end, text_end;
} repair;

typedef struct {
    layer out; /* one span, except where texts are joined: see parcel.c */
    byte_vec raw;
    uint32_t decoded; /* raw bytes past this are an unfinished character */
    uint32_t chars;
    bool replaces_errors;
    VEC(repair) repairs;
    byte_vec repaired; /* the text, from the first repair on; while empty, the text is `raw` */
} input;

void input_arrays(input *in, array_visit *visit);

static inline void input_link(input *in) {
    in->out.text = in->repaired.len ? in->repaired.data : in->raw.data;
}

/* Cuts the bytes to `len`, and sets `out.changed`. Must be followed by `input_decode`. */
void input_truncate(input *in, uint32_t len);
/* Decodes what has been added to `raw`. Cannot fail on bytes that it has decoded before. */
cwbpe_status input_decode(input *in);
/* Takes in the `len` bytes after the end of `raw`, which are `chars` whole and valid characters. */
cwbpe_status input_take_valid(input *in, uint32_t len, uint32_t chars);
void input_clear(input *in);

#endif
