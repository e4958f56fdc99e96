/* Lists of ids. Making an `int` costs as much as encoding it, so a tokenizer keeps one for each id
 * that it has given. */
#include "python/binding.h"

/* No vocabulary in use has ids from here on. A group with one is made the slow way. */
enum { KEPT_INTS = 1 << 19, GROUP = 256 };

static bool fill_with_new_ints(PyObject *list, size_t at, const uint32_t *ids, size_t count) {
    for (size_t i = 0; i < count; i++) {
        PyObject *id = PyLong_FromLong((long)ids[i]);
        if (!id) return false;
        PyList_SetItem(list, (Py_ssize_t)(at + i), id); /* cannot fail within the list */
    }
    return true;
}

PyObject *list_of_new_ints(const uint32_t *ids, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    if (list && !fill_with_new_ints(list, 0, ids, count)) Py_CLEAR(list);
    return list;
}

static PyObject *keep_int(handle *tokenizer, uint32_t id) {
    if (tokenizer->ints[id]) return tokenizer->ints[id];
    if (id >= tokenizer->int_limit) tokenizer->int_limit = id + 1;
    return tokenizer->ints[id] = PyLong_FromLong((long)id);
}

/* The objects lie all over the heap, so a group is fetched before any of it is used. */
static bool fill_group(PyObject *list, size_t at, handle *tokenizer, const uint32_t *ids,
                       size_t count) {
    uint32_t any = 0;
    for (size_t i = 0; i < count; i++) any |= ids[i];
    if (!tokenizer || any >= KEPT_INTS) return fill_with_new_ints(list, at, ids, count);
    PyObject *spare[GROUP], **items = list_items(list), **group = items ? items + at : spare;
    PyObject *const *ints = tokenizer->ints;
    for (size_t i = 0; i < count; i++) __builtin_prefetch(group[i] = ints[ids[i]], 1);
    size_t made = 0;
    for (; made < count; made++) {
        if (!group[made] && !(group[made] = keep_int(tokenizer, ids[made]))) break;
        Py_INCREF(group[made]);
    }
    for (size_t i = made; i < count; i++) group[i] = NULL;
    for (size_t i = 0; !items && i < made; i++)
        PyList_SetItem(list, (Py_ssize_t)(at + i), group[i]);
    return made == count;
}

/* Making many objects would start collections, up to that of the whole heap, which stops every
 * thread. No code runs while the collector is off, so nobody can see that it was. */
static PyObject *new_untracked(PyObject *(*make)(Py_ssize_t), size_t count) {
    int was_on = PyGC_Disable();
    PyObject *made = make((Py_ssize_t)count);
    if (was_on) PyGC_Enable();
    if (made) PyObject_GC_UnTrack(made);
    return made;
}

/* Other threads run while a list is filled, and must not find it through the collector before. */
static PyObject *reveal(PyObject *list, bool is_filled) {
    if (list) PyObject_GC_Track(list);
    if (!is_filled) Py_CLEAR(list);
    return list;
}

/* Untracked. Without a tokenizer, each `int` is a new one. */
static PyObject *list_of_ints(handle *tokenizer, const uint32_t *ids, size_t count, pacer *turns) {
    PyObject *list = new_untracked(PyList_New, count);
    bool ok = list;
    for (size_t at = 0; ok && at < count; at += GROUP) {
        if (at) pace(turns, GROUP);
        ok = fill_group(list, at, tokenizer, ids + at, count - at < GROUP ? count - at : GROUP);
    }
    if (!ok) Py_CLEAR(list);
    return list;
}

PyObject *untracked_list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count,
                                pacer *turns) {
    /* The pages of ids that never come are never touched. */
    if (!tokenizer->ints && !(tokenizer->ints = PyMem_Calloc(KEPT_INTS, sizeof(PyObject *))))
        return PyErr_NoMemory();
    return list_of_ints(tokenizer, ids, count, turns);
}

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count, pacer *turns) {
    return reveal(untracked_list_of_ids(tokenizer, ids, count, turns), true);
}

PyObject *list_of_words(PyObject *module, PyObject *args) {
    (void)module;
    const uint32_t *words;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y#", &words, &size)) return NULL;
    return reveal(list_of_ints(NULL, words, (size_t)size / sizeof *words, &(pacer){0}), true);
}

/* Two numbers can be in no cycle, so the collector need never see the tuple. */
static PyObject *new_pair(const uint32_t *words) {
    PyObject *pair = new_untracked(PyTuple_New, 2);
    for (Py_ssize_t i = 0; pair && i < 2; i++) {
        PyObject *number = PyLong_FromLong((long)words[i]);
        if (!number || PyTuple_SetItem(pair, i, number) < 0) Py_CLEAR(pair);
    }
    return pair;
}

PyObject *list_of_pairs(PyObject *module, PyObject *args) {
    (void)module;
    enum { WORK_PER_PAIR = 32 };
    const uint32_t *words;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y#", &words, &size)) return NULL;
    size_t count = (size_t)size / (2 * sizeof *words);
    PyObject *list = new_untracked(PyList_New, count);
    pacer turns = {0};
    bool ok = list;
    for (size_t i = 0; ok && i < count; i++) {
        PyObject *pair = new_pair(words + 2 * i);
        ok = pair && PyList_SetItem(list, (Py_ssize_t)i, pair) == 0;
        pace(&turns, WORK_PER_PAIR);
    }
    return reveal(list, ok);
}

void free_ints(handle *tokenizer) {
    for (uint32_t id = 0; id < tokenizer->int_limit; id++) Py_XDECREF(tokenizer->ints[id]);
    PyMem_Free(tokenizer->ints);
}
