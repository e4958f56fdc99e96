/* Reads any bytes as a script of edits, runs it, and compares with encoding from scratch. */
#ifndef SCRIPT_H
#define SCRIPT_H

#include "samples.h"

#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (condition) break;                                                                      \
        fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);                    \
        __builtin_trap();                                                                          \
    } while (0)

typedef struct {
    cwbpe_model *model;
    cwbpe_tokenizer *tokenizer;
    cwbpe_tokenizer *scalar; /* the same without vector instructions */
} loaded;

cwbpe_status load_sample(const sample *spec, loaded *out);
void unload_sample(loaded *sample);

/* With `inject`, each call is first made to fail at each of its allocations in turn. `inject(n)`
 * arms the nth from now, or none if negative, and returns whether the one armed before was hit. */
typedef bool (*injector)(long allocation);

/* One unless a program sets it before its first script: the allocator that fails is not for more.
 */
extern size_t batch_threads;

typedef struct {
    long failures;   /* that were injected */
    uint64_t digest; /* of all that the sessions showed, to compare between builds */
} outcome;

/* Adds to `total`. */
void run_script(const loaded *sample, const uint8_t *script, size_t len, injector inject,
                outcome *total);
/* Prints the digest, and whether this build uses vector instructions. */
void print_digest(uint64_t digest);
void random_script(uint64_t seed, uint8_t *script, size_t len);

#endif
