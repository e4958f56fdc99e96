/* Tokenizers and text for the C tests. build.py writes the definitions. */
#ifndef SAMPLES_H
#define SAMPLES_H

#include "cwbpe.h"

typedef struct {
    cwbpe_model_spec model;
    cwbpe_tokenizer_spec tokenizer;
} sample;

extern const sample SAMPLES[];
extern const cwbpe_bytes FRAGMENTS[];
extern const size_t SAMPLE_COUNT, FRAGMENT_COUNT;

#endif
