/* Checked allocation and growable arrays. An array is released with vec_free, a table with
 * memory_free_table, and all else with free. */
#ifndef CWBPE_MEMORY_H
#define CWBPE_MEMORY_H

#include "base/base.h"

#include <stdlib.h>

/* Readable bytes after every text, so that it can be read a word at a time. */
enum { TEXT_PADDING = 16 };

/* Zeroed, and never NULL merely because `count` is 0. */
void *memory_zeroed(size_t count, size_t size);
/* Zeroed and aligned to cache lines, in huge pages where it pays: for tables read at random. */
void *memory_table(size_t count, size_t size);
/* The same, but not zeroed, so that its pages are taken only as they are used. */
void *memory_room(size_t count, size_t size);
void memory_free_table(void *table);
size_t memory_table_bytes(size_t count, size_t size);
/* Only a hint, for a table or a large array. They save page faults and misses in translation. */
void memory_prefer_huge_pages(void *start, size_t bytes);
/* The same for the huge pages that fit inside any array. */
void memory_prefer_huge_pages_within(void *start, size_t bytes);
/* Only a hint: all of this is about to be written, so its pages are best taken at once. */
void memory_expect_writes(void *start, size_t bytes);
void *memory_copy(const void *data, size_t count, size_t size);
cwbpe_status block_copy(cwbpe_block *out, const void *data, size_t size);

#define VEC(type)                                                                                  \
    struct {                                                                                       \
        type *data;                                                                                \
        uint32_t len, cap;                                                                         \
    }

typedef VEC(uint8_t) byte_vec;
typedef VEC(uint32_t) word_vec;
typedef VEC(uint64_t) key_vec;

/* `data` is the address of the array's pointer. Growing keeps the whole old capacity. */
bool memory_grow(void *data, uint32_t *cap, size_t count, size_t size);
void memory_release(void *array, size_t bytes);
/* For an array whose length is a guess: `count`, or more if pages for more are at hand. */
size_t memory_worth_reserving(size_t count, size_t size);
/* Gives back the room that a large array does not use. One that cannot move stays. */
void memory_fit(void *data, uint32_t len, uint32_t *cap, size_t size);

/* These evaluate to false when memory runs out. */
#define vec_reserve(v, count)                                                                      \
    ((size_t)(count) <= (v)->cap || memory_grow(&(v)->data, &(v)->cap, (count), sizeof *(v)->data))
#define vec_push(v, ...)                                                                           \
    (vec_reserve(v, (size_t)(v)->len + 1) && ((v)->data[(v)->len++] = (__VA_ARGS__), true))

/* Reserves for an array that will soon be about this long, and that does not stay. */
#define vec_expect(v, count)                                                                       \
    (vec_reserve(v, count) && (memory_prefer_huge_pages((v)->data, vec_bytes(v)), true))

#define vec_last(v) (&(v)->data[(v)->len - 1])
#define vec_bytes(v) ((size_t)(v)->cap * sizeof *(v)->data)
#define vec_free(v) memory_release((v)->data, vec_bytes(v))
#define vec_to_block(v, out) block_copy(out, (v)->data, (size_t)(v)->len * sizeof *(v)->data)

typedef enum {
    EMPTY_ARRAYS,
    FREE_ARRAYS,
    MEASURE_ARRAYS,
    /* Leaves each array room for twice its items and TEXT_PADDING. One that cannot move stays. */
    TRIM_ARRAYS,
    /* Gives each array of a bitwise copy its own storage, with TEXT_PADDING spare items. From the
     * first failure on they are left empty, so that a half-made copy can be freed. */
    DETACH_ARRAYS
} array_action;

/* Lets a struct list its arrays once, for all that is done to every one of them. */
typedef struct {
    array_action action;
    bool failed;
    size_t bytes;
} array_visit;

void memory_visit(array_visit *visit, void *data, uint32_t len, uint32_t *cap, size_t size);
/* Emptying is done in place, since a one-shot session does it for every text. */
#define VISIT_ARRAY(visit, v)                                                                      \
    ((visit)->action == EMPTY_ARRAYS                                                               \
         ? (void)((v)->len = 0)                                                                    \
         : memory_visit(visit, &(v)->data, (v)->len, &(v)->cap, sizeof *(v)->data))

/* Appends to a text, keeping TEXT_PADDING after it. */
static inline bool bytes_append(byte_vec *bytes, const void *data, size_t len) {
    if (!vec_reserve(bytes, bytes->len + len + TEXT_PADDING)) return false;
    if (len) memcpy(bytes->data + bytes->len, data, len);
    bytes->len += (uint32_t)len;
    return true;
}

void sort_keys(uint64_t *keys, size_t count);

#endif
