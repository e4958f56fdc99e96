/* Lists of ids. Making an `int` costs as much as encoding it, so a tokenizer keeps one for each id
 * that it has given. Without the GIL it keeps none: threads would fight over their reference
 * counts. */
#include "python/binding.h"

#include "base/memory.h"

/* No vocabulary in use has ids from here on. */
enum { KEPT_INTS = 1 << 19, GROUP = 256 };
/* The lowest ids are the commonest. Their objects are made while loading, and lie together. */
enum { EARLY_INTS = 1 << 16 };
enum { IDS_PER_HINT = 1 << 18 };

PyObject *list_of_new_ints(const uint32_t *ids, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++) {
        PyObject *id = PyLong_FromLongLong(ids[i]); /* a `long` has 32 bits on Windows */
        PyList_SET_ITEM(list, (Py_ssize_t)i, id);
        if (!id) Py_CLEAR(list);
    }
    return list;
}

static PyObject *keep_int(handle *tokenizer, uint32_t id) {
    if (tokenizer->ints[id]) return tokenizer->ints[id];
    if (id >= tokenizer->int_limit) tokenizer->int_limit = id + 1;
    return tokenizer->ints[id] = PyLong_FromLong((long)id);
}

static PyObject *rare_int(handle *tokenizer, uint32_t id) {
    return HAS_GIL && tokenizer && id < KEPT_INTS ? Py_XNewRef(keep_int(tokenizer, id))
                                                  : PyLong_FromLong((long)id);
}

bool make_ints(handle *tokenizer, uint32_t id_limit) {
    if (!HAS_GIL) return true;
    if (!(tokenizer->ints = PyMem_Calloc(KEPT_INTS, sizeof(PyObject *)))) return PyErr_NoMemory();
    memory_expect_writes(tokenizer->ints, min32(id_limit, KEPT_INTS) * sizeof(PyObject *));
    for (uint32_t id = 0; id < min32(id_limit, EARLY_INTS); id++)
        if (!keep_int(tokenizer, id)) return false;
    return true;
}

/* Fills the items of a new list. False with an exception. Without a tokenizer, each `int` is a new
 * one. */
static bool put_ints(handle *tokenizer, const uint32_t *ids, size_t count, PyObject **items) {
    PyObject *const *ints = tokenizer ? tokenizer->ints : NULL;
    size_t limit = ints ? KEPT_INTS : 0;
    /* The objects lie all over the heap, so all are fetched before any is used. */
    if (ints) {
        UNROLLED(4)
        for (size_t i = 0; i < count; i++) __builtin_prefetch(ints[ids[i] % KEPT_INTS], 1);
    }
    UNROLLED(4)
    for (size_t i = 0; i < count; i++) {
        PyObject *found = LIKELY(ids[i] < limit) ? ints[ids[i]] : NULL;
        if (LIKELY(found))
            Py_INCREF(found);
        else if (!(found = rare_int(tokenizer, ids[i])))
            return false;
        items[i] = found;
    }
    return true;
}

/* Making many objects would start collections, up to that of the whole heap, which stops every
 * thread. Under the GIL no code runs while the collector is off, so nobody can see that it was. */
static PyObject *new_untracked(PyObject *(*make)(Py_ssize_t), size_t count) {
    bool was_on = HAS_GIL && PyGC_Disable();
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

static size_t at_most(size_t count, size_t most) {
    return count < most ? count : most;
}

PyObject *untracked_list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count,
                                pacer *turns) {
    PyObject *list = new_untracked(PyList_New, count);
    /* The pages of a large list are new, and taking them one by one would cost as much as filling
     * them. */
    PyObject **items = list ? PySequence_Fast_ITEMS(list) : NULL;
    if (items && count > IDS_PER_HINT)
        memory_prefer_huge_pages_within(items, count * sizeof *items);
    for (size_t at = 0; list && at < count; at += GROUP) {
        if (at) pace(turns, GROUP);
        if (count > GROUP && at % IDS_PER_HINT == 0)
            memory_expect_writes(items + at, at_most(count - at, IDS_PER_HINT) * sizeof *items);
        if (!put_ints(tokenizer, ids + at, at_most(count - at, GROUP), items + at)) Py_CLEAR(list);
    }
    return list;
}

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count) {
    if (count > GROUP)
        return reveal(untracked_list_of_ids(tokenizer, ids, count, &(pacer){0}), true);
    PyObject *list = PyList_New((Py_ssize_t)count); /* nothing can find it before it is full */
    if (list && !put_ints(tokenizer, ids, count, PySequence_Fast_ITEMS(list))) Py_CLEAR(list);
    return list;
}

PyObject *list_of_words(PyObject *module, PyObject *buffer) {
    (void)module;
    Py_buffer words;
    if (PyObject_GetBuffer(buffer, &words, PyBUF_SIMPLE) < 0) return NULL;
    PyObject *list = list_of_ids(NULL, words.buf, (size_t)words.len / sizeof(uint32_t));
    PyBuffer_Release(&words);
    return list;
}

/* Two numbers can be in no cycle, so the collector need never see the tuple. */
PyObject *new_pair(const uint32_t *words) {
    PyObject *pair = new_untracked(PyTuple_New, 2);
    for (Py_ssize_t i = 0; pair && i < 2; i++) {
        PyObject *number = PyLong_FromLong((long)words[i]);
        if (!number || PyTuple_SetItem(pair, i, number) < 0) Py_CLEAR(pair);
    }
    return pair;
}

PyObject *list_of_pairs(PyObject *module, PyObject *buffer) {
    (void)module;
    enum { WORK_PER_PAIR = 32 };
    Py_buffer words;
    if (PyObject_GetBuffer(buffer, &words, PyBUF_SIMPLE) < 0) return NULL;
    size_t count = (size_t)words.len / (2 * sizeof(uint32_t));
    PyObject *list = new_untracked(PyList_New, count), *pair = list;
    pacer turns = {0};
    for (size_t i = 0; pair && i < count; i++) {
        pair = new_pair((const uint32_t *)words.buf + 2 * i);
        PyList_SET_ITEM(list, (Py_ssize_t)i, pair);
        pace(&turns, WORK_PER_PAIR);
    }
    PyBuffer_Release(&words);
    return reveal(list, pair);
}

void free_ints(handle *tokenizer) {
    for (uint32_t id = 0; id < tokenizer->int_limit; id++) Py_XDECREF(tokenizer->ints[id]);
    PyMem_Free(tokenizer->ints);
}
