/* The few steps that use vector instructions, once for each architecture. Where HAVE_VECTORS is
 * defined, these exist, for functions marked VECTORIZED to call if `vectors_available()`:
 *
 *   vector_members(rows, text)          a bit for each of 32 bytes that is in a `byteset`
 *   vector_top_bits(bytes, top, second) the top two bits of 64 bytes, as two words
 *   vector_narrow(units, size, out)     writes 32 code points of that size as bytes, and returns a
 *                                       bit for each that is not ASCII
 *   vector_hashes(keys, factors, bits, shift, out)
 *                                       for each of 8 keys of four words: the top `bits` of the sum
 *                                       of its words times their factors, shifted left
 *
 * Every caller has a portable twin. */
#ifndef CWBPE_VECTOR_H
#define CWBPE_VECTOR_H

#include "base/base.h"

#define BIT_OF_EACH_BYTE {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128}

#if defined(__x86_64__) && !defined(CWBPE_PORTABLE)
#define HAVE_VECTORS
#include "base/vector_avx2.h"
#elif defined(__aarch64__) && defined(__ARM_NEON) && !defined(CWBPE_PORTABLE)
#define HAVE_VECTORS
#include "base/vector_neon.h"
#else
static inline bool vectors_available(void) {
    return false;
}
#endif

#endif
