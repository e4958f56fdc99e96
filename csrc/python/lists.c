/* Lists of ids. Making an `int` costs as much as encoding it, so a tokenizer keeps one for each id
 * that it has given. */
#include "python/binding.h"

/* No vocabulary in use has ids from here on. A list with one is made the slow way. */
enum { KEPT_INTS = 1 << 19, GROUP = 256 };

PyObject *list_of_new_ints(const uint32_t *ids, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++) {
        PyObject *id = PyLong_FromLong((long)ids[i]);
        if (!id || PyList_SetItem(list, (Py_ssize_t)i, id) < 0) Py_CLEAR(list);
    }
    return list;
}

static bool keep_int(handle *tokenizer, uint32_t id) {
    if (tokenizer->ints[id]) return true;
    if (id >= tokenizer->int_limit) tokenizer->int_limit = id + 1;
    return (tokenizer->ints[id] = PyLong_FromLong((long)id));
}

/* The objects lie all over the heap, so a group is fetched before any of it is used. */
static bool fill_group(PyObject *list, size_t at, handle *tokenizer, const uint32_t *ids,
                       size_t count) {
    PyObject *group[GROUP], *const *ints = tokenizer->ints;
    for (size_t i = 0; i < count; i++) __builtin_prefetch(group[i] = ints[ids[i]], 1);
    for (size_t i = 0; i < count; i++) {
        PyObject *id = group[i];
        if (!id) {
            if (!keep_int(tokenizer, ids[i])) return false;
            id = ints[ids[i]];
        }
        Py_INCREF(id);
        PyList_SetItem(list, (Py_ssize_t)(at + i), id); /* cannot fail within the list */
    }
    return true;
}

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count) {
    uint32_t any = 0;
    for (size_t i = 0; i < count; i++) any |= ids[i];
    if (any >= KEPT_INTS) return list_of_new_ints(ids, count);
    /* The pages of ids that never come are never touched. */
    if (!tokenizer->ints && !(tokenizer->ints = PyMem_Calloc(KEPT_INTS, sizeof(PyObject *))))
        return PyErr_NoMemory();
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t at = 0; list && at < count; at += GROUP)
        if (!fill_group(list, at, tokenizer, ids + at, count - at < GROUP ? count - at : GROUP))
            Py_CLEAR(list);
    return list;
}

void free_ints(handle *tokenizer) {
    for (uint32_t id = 0; id < tokenizer->int_limit; id++) Py_XDECREF(tokenizer->ints[id]);
    PyMem_Free(tokenizer->ints);
}
