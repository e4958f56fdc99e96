/* The only C that knows Python. It owns each object of the core, and carries the calls that cost
 * less than a trip through cffi would, or that must decide when other threads and signals run.
 * It uses only CPython's documented interface. That includes macros which read an object's fields,
 * so a build serves one minor version.
 *
 * Nothing here relies on the GIL to keep threads apart, for free-threaded Python has none. There,
 * "releasing the GIL" lets the collector stop the world without waiting for us. */
#ifndef CWBPE_BINDING_H
#define CWBPE_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "cwbpe.h"

#include <stdatomic.h>

#if PY_VERSION_HEX < 0x030D0000 /* These versions all have the GIL. */
#define Py_BEGIN_CRITICAL_SECTION(object) {
#define Py_END_CRITICAL_SECTION() }
#define PyList_GetItemRef(list, index) Py_XNewRef(PyList_GetItem(list, index))
#endif

#ifdef Py_GIL_DISABLED
enum { HAS_GIL = 0 };
#else
enum { HAS_GIL = 1 };
#endif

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
    PyObject **ints;      /* of a tokenizer, by id, or NULL: see lists.c */
    uint32_t int_limit;
} handle;

/* The start of an object that has a handle. `__init__` or `__setstate__` can replace that at any
 * moment, in another thread too, so each call takes a reference to it. */
typedef struct {
    PyObject base;
    handle *owner; /* NULL until the subclass has set it */
} holder;

/* A new reference, or NULL with an exception. */
static inline handle *take_owner(PyObject *self) {
    PyObject *owner;
    Py_BEGIN_CRITICAL_SECTION(self);
    owner = (PyObject *)((holder *)self)->owner;
    Py_XINCREF(owner);
    Py_END_CRITICAL_SECTION();
    if (!owner) PyErr_Format(PyExc_AttributeError, "this object's __init__ has not been called");
    return (handle *)owner;
}

/* Gives that reference back, and returns `result`. */
static inline PyObject *drop_owner(handle *owner, PyObject *result) {
    Py_DECREF(owner);
    return result;
}

extern PyType_Spec HANDLE_TYPE, SESSION_TYPE, TOKENIZER_TYPE, ROW_TYPE;

/* handle.c */

/* `object` as a handle of that kind, or NULL with a TypeError. */
handle *as_handle(PyObject *object, owned_kind kind);
int holder_set(PyObject *self, PyObject *owner, owned_kind kind);
void holder_dealloc(PyObject *self);
/* The last step of deallocating an object of any of these types. */
void free_instance(PyObject *self);

/* helpers.c. The *helpers* are the Python functions that the module was given: see _core/bridge.py.
 */

PyObject *module_of(handle *any);
/* Raises what a call has returned, unless that call has raised. Returns NULL. */
PyObject *raise_returned(PyObject *error);
/* Raises the exception for a status, and returns NULL. `given` is the input at fault, or None. */
PyObject *raise_status(handle *any, int64_t status, PyObject *given);
/* Has a helper turn `argument` into a memoryview, which this returns and `bytes` points into. */
PyObject *convert_to_bytes(handle *any, const char *helper, PyObject *argument, cwbpe_bytes *bytes);

/* False with a TypeError, unless a call has one argument, by position or by this name. */
static inline bool takes_one(const char *method, const char *name, Py_ssize_t count,
                             PyObject *names) {
    Py_ssize_t named = names ? PyTuple_Size(names) : 0;
    if (count + named == 1 &&
        (!named || PyUnicode_CompareWithASCIIString(PyTuple_GetItem(names, 0), name) == 0))
        return true;
    PyErr_Format(PyExc_TypeError, "%s() takes exactly one argument, %s", method, name);
    return false;
}

/* Of a contiguous memoryview. */
static inline cwbpe_bytes bytes_in(PyObject *view) {
    const Py_buffer *buffer = PyMemoryView_GET_BUFFER(view);
    return (cwbpe_bytes){buffer->buf, (size_t)buffer->len};
}

/* pacer.c */

/* Shares the GIL during long work that needs it. Starts as zeros. */
typedef struct {
    size_t work;      /* since the clock was read, in items of about a nanosecond or a few */
    double turn, due; /* in seconds */
} pacer;

enum { WORK_PER_CLOCK_READING = 1 << 15 };

void offer_gil(pacer *turns);

/* Other threads may run in here, but no Python code runs in this one. */
static inline void pace(pacer *turns, size_t work) {
    if ((turns->work += work) >= WORK_PER_CLOCK_READING) offer_gil(turns);
}

static inline PyThreadState *release_gil_if(bool is_long) {
    return is_long ? PyEval_SaveThread() : NULL;
}

static inline void regain_gil(PyThreadState *released) {
    if (released) PyEval_RestoreThread(released);
}

/* Up to here, a text takes less time than another thread may keep the GIL from us. */
enum { LONGEST_WITH_GIL = 2048 };

/* Copying or freeing this much takes long enough to do it without the GIL. */
enum { MANY_BYTES = 1 << 20 };

void free_block(cwbpe_block *block);

/* lists.c */

/* The caller holds a reference to the tokenizer. */
PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count);
/* The same, before the collector knows it. */
PyObject *untracked_list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count, pacer *turns);
/* Faster for a few ids, whose kept objects may have left the processor's cache. */
PyObject *list_of_new_ints(const uint32_t *ids, size_t count);
/* A tuple of two numbers. */
PyObject *new_pair(const uint32_t *words);
/* Starts a tokenizer's kept objects. False with an exception. */
bool make_ints(handle *tokenizer, uint32_t id_limit);
void free_ints(handle *tokenizer);

/* text.c */

typedef struct {
    PyObject *given;
    cwbpe_source source;
    PyObject *lender; /* NULL, or what keeps the caller's buffer locked, or a copy alive */
} text_argument;

/* A length over the limit stays so, for the core to refuse. */
cwbpe_source source_of(const void *data, size_t len, cwbpe_unit unit);
/* False with an exception. `data` must outlive the result, which `close_text` ends. */
bool open_text(handle *any, PyObject *data, text_argument *text);
/* Returns what `raise_status` needs to know of the text after this result, or NULL with an
 * exception. That is never the caller's buffer, which an exception would keep locked. */
PyObject *close_text(text_argument *text, int64_t result);
/* Closes the text, and raises if `result` is a failure. */
void finish_text(handle *any, text_argument *text, int64_t result);
/* Returns `keep` or a status, and sets no exception. */
int64_t append_text(cwbpe_session *session, const text_argument *text, size_t longest_with_gil,
                    cwbpe_receipt *receipt);

/* whole_text.c */

/* The caller holds a reference to the tokenizer. */
PyObject *ids_of_text(handle *tokenizer, PyObject *data, uint32_t options);

/* long_edits.c: a session's edits that release the GIL. The caller holds a reference to `owner`. */

/* An append of up to this many characters or bytes keeps it. */
enum { SHORT_TEXT = 256 };

typedef PyObject *long_edit(PyObject *self, handle *owner, PyObject *argument);

long_edit long_append, long_append_ids, long_update, long_truncate;

/* A session explains these two itself, since it takes its state to do so. They return NULL. */
PyObject *raise_append_error(PyObject *self, int64_t status, PyObject *given);
PyObject *raise_ids_error(PyObject *self, int64_t status, const uint32_t *ids, size_t count);

/* The module's functions. */

/* A bytearray. It does not use `module`. */
PyObject *to_utf8(PyObject *module, PyObject *text);
/* None, or where the insides of the two tables lie, and the tokens, ids, merges and `spaced_merges`
 * of a `terminated` cwbpe_model_spec. */
PyObject *read_json_tables(PyObject *module, PyObject *definition);
/* (buffer of 32-bit words) */
PyObject *list_of_words(PyObject *module, PyObject *buffer);
PyObject *list_of_pairs(PyObject *module, PyObject *buffer);
/* (handle, text, options) */
PyObject *encode_text(PyObject *module, PyObject *const *args, Py_ssize_t count);
PyObject *count_text(PyObject *module, PyObject *const *args, Py_ssize_t count);
/* (handle, text, options, kept spaces): the details as `bytes`. */
PyObject *describe_text(PyObject *module, PyObject *const *args, Py_ssize_t count);
/* (handle, tuple of words, options, kept spaces): the same. */
PyObject *describe_words(PyObject *module, PyObject *args);
/* (buffer of the rising 64-bit offsets of words, start, stop): the word of each of those tokens. */
PyObject *number_words(PyObject *module, PyObject *args);
/* (handle, tuple of texts, options, threads) */
PyObject *encode_texts(PyObject *module, PyObject *args);
/* (handle, tuple of texts or of columns, whether they are columns, options, threads) */
PyObject *encode_flat(PyObject *module, PyObject *args);
/* (handle, list of ids, list of the tokens known so far or None, by id): puts tokens in the place
 * of the ids. False, with the list spoilt, if one of them is an added token. */
PyObject *ids_to_tokens(PyObject *module, PyObject *const *args, Py_ssize_t count);
/* (list of rows, width, whether they hold pairs): 64-bit integers, or None for any other shape. */
PyObject *pack_rows(PyObject *module, PyObject *args);
PyObject *has_surrogate(PyObject *module, PyObject *text);
/* (list of dicts): None unless they hold only plain data. Else a deep copy of the list, and a dict
 * with the indices of the dicts of each shape. */
PyObject *copy_plain_dicts(PyObject *module, PyObject *dicts);
/* (ours, given): whether they are surely the same plain data. Nothing may change `ours`. */
PyObject *same_data(PyObject *module, PyObject *const *args, Py_ssize_t count);

#endif
