/* Lists of ids. Making an `int` costs as much as encoding it, so a tokenizer keeps one for each id
 * that it has given. */
#include "python/binding.h"

/* Ids from here on are rare enough to be made each time. */
enum { KEPT_INTS = 1 << 19 };

PyObject *list_of_new_ints(const uint32_t *ids, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++) {
        PyObject *id = PyLong_FromLong((long)ids[i]);
        if (!id || PyList_SetItem(list, (Py_ssize_t)i, id) < 0) Py_CLEAR(list);
    }
    return list;
}

/* A new reference. */
static PyObject *make_int(handle *tokenizer, uint32_t id) {
    PyObject *made = PyLong_FromLong((long)id);
    if (made && id < KEPT_INTS) {
        tokenizer->ints[id] = Py_NewRef(made);
        if (id >= tokenizer->int_limit) tokenizer->int_limit = id + 1;
    }
    return made;
}

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count) {
    /* The pages of ids that never come are never touched. */
    if (!tokenizer->ints && !(tokenizer->ints = PyMem_Calloc(KEPT_INTS, sizeof(PyObject *))))
        return PyErr_NoMemory();
    PyObject *list = PyList_New((Py_ssize_t)count), **ints = tokenizer->ints;
    if (!list) return NULL;
    for (size_t i = 0; i < count; i++) {
        PyObject *id = ids[i] < KEPT_INTS ? ints[ids[i]] : NULL;
        if (id) {
            Py_INCREF(id);
        } else if (!(id = make_int(tokenizer, ids[i]))) {
            Py_DECREF(list);
            return NULL;
        }
        PyList_SetItem(list, (Py_ssize_t)i, id); /* cannot fail within the list */
    }
    return list;
}

void free_ints(handle *tokenizer) {
    for (uint32_t id = 0; id < tokenizer->int_limit; id++) Py_XDECREF(tokenizer->ints[id]);
    PyMem_Free(tokenizer->ints);
}
