/* The only C that knows Python. It owns each object of the core, and carries the calls that cost
 * less than a trip through cffi would. Whatever is long, rare or wrong goes back to Python. */
#ifndef CWBPE_BINDING_H
#define CWBPE_BINDING_H

#include <Python.h>

#include "cwbpe.h"

/* ISO C has no cast from a function to `void *`, which Python's slots need. */
#define SLOT(function) (__extension__(void *)(function))
#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

typedef enum {
    OWNS_ENGINE,
    OWNS_STREAM,
    OWNS_MODEL,
    OWNS_TOKENIZER,
    OWNS_SESSION,
    OWNED_KINDS
} owned_kind;

/* Frees its object when it is deallocated, and never in a finalizer: the collector runs those
 * while other finalizers can still reach the object. A handle refers only to older handles, so it
 * is in no cycle and the collector need not know it. */
typedef struct handle {
    PyObject base;
    owned_kind kind;
    void *object;
    struct handle *needs; /* what must outlive the object, or NULL */
    PyObject *pointer;    /* the object as cffi takes it */
    PyObject **ints;      /* of a tokenizer, by id: see lists.c */
    uint32_t int_limit;
} handle;

/* The start of an object that has a handle. A call takes a reference to that before it releases
 * the GIL or runs Python code, either of which can replace it. */
typedef struct {
    PyObject base;
    handle *owner; /* NULL until the subclass has set it */
    void *object;  /* the owner's */
} holder;

extern PyType_Spec HANDLE_TYPE, SESSION_TYPE, TOKENIZER_TYPE;

/* handle.c */

/* `object` as a handle of that kind, or NULL with a TypeError. */
handle *as_handle(PyObject *object, owned_kind kind);
int holder_set(PyObject *self, PyObject *owner, owned_kind kind);
void holder_dealloc(PyObject *self);
/* Passes the arguments of a fast call on to a method. */
PyObject *call_method(PyObject *self, const char *name, PyObject *const *args, Py_ssize_t count,
                      PyObject *names);

/* lists.c */

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count);
/* Faster for a few ids, whose kept objects may have left the processor's cache. */
PyObject *list_of_new_ints(const uint32_t *ids, size_t count);
void free_ints(handle *tokenizer);

/* text.c. These set no exception. */

/* Whether `text` holds its UTF-8 itself, as `bytes` and a long ASCII `str` do. */
bool lend_utf8(PyObject *text, cwbpe_bytes *bytes);

/* Starts as zeros. The caller owns the bytearray, of which `len` bytes are used. */
typedef struct {
    PyObject *array;
    size_t len;
} utf8_buffer;

/* Appends a `str`. */
cwbpe_status write_text(PyObject *text, utf8_buffer *buffer);
/* Returns `keep` or a status, which is CWBPE_OUT_OF_RANGE for other types than `str` and `bytes`.
 */
int64_t append_text(cwbpe_session *session, PyObject *text, size_t longest_with_gil);

/* The module's functions. */

PyObject *to_utf8(PyObject *module, PyObject *text);

/* In place of a list, these return a status or the index of a bad text. */

/* (handle, text, options) */
PyObject *encode_text(PyObject *module, PyObject *const *args, Py_ssize_t count);
/* (handle, tuple of texts, options, threads) */
PyObject *encode_texts(PyObject *module, PyObject *args);

#endif
