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
} handle;

extern PyType_Spec HANDLE_TYPE, SESSION_TYPE;

/* `object` as a handle of that kind, or NULL with a TypeError. */
handle *as_handle(PyObject *object, owned_kind kind);
/* The end of every `tp_dealloc`. */
void free_instance(PyObject *self);

#endif
