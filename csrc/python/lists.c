/* Lists of ids. Making an `int` costs as much as encoding it, so a tokenizer keeps one for each id
 * that it has given. */
#include "python/binding.h"

#include "base/memory.h"

/* No vocabulary in use has ids from here on. */
enum { KEPT_INTS = 1 << 19, GROUP = 256 };
/* The lowest ids are the commonest. Their objects are made while loading, and lie together. */
enum { EARLY_INTS = 1 << 16 };
enum { IDS_PER_HINT = 1 << 18 };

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

static PyObject *rare_int(handle *tokenizer, uint32_t id) {
    return tokenizer && id < KEPT_INTS ? Py_XNewRef(keep_int(tokenizer, id))
                                       : PyLong_FromLong((long)id);
}

bool make_ints(handle *tokenizer, uint32_t id_limit) {
    if (!(tokenizer->ints = PyMem_Calloc(KEPT_INTS, sizeof(PyObject *)))) return PyErr_NoMemory();
    memory_expect_writes(tokenizer->ints, min32(id_limit, KEPT_INTS) * sizeof(PyObject *));
    for (uint32_t id = 0; id < min32(id_limit, EARLY_INTS); id++)
        if (!keep_int(tokenizer, id)) return false;
    return true;
}

/* Writes a new reference for each id. Returns how many, which is fewer only with an exception. */
static size_t find_ints(handle *tokenizer, const uint32_t *ids, size_t count, PyObject **items) {
    PyObject *const *ints = tokenizer ? tokenizer->ints : NULL;
    size_t limit = tokenizer ? KEPT_INTS : 0;
    /* The objects lie all over the heap, so all are fetched before any is used. */
    UNROLLED(4)
    for (size_t i = 0; ints && i < count; i++) __builtin_prefetch(ints[ids[i] % KEPT_INTS], 1);
    UNROLLED(4)
    for (size_t i = 0; i < count; i++) {
        PyObject *found = LIKELY(ids[i] < limit) ? ints[ids[i]] : NULL;
        if (LIKELY(found))
            Py_INCREF(found);
        else if (!(found = rare_int(tokenizer, ids[i])))
            return i;
        items[i] = found;
    }
    return count;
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

static size_t at_most(size_t count, size_t most) {
    return count < most ? count : most;
}

/* The two ways to an untracked list. Without a tokenizer, each `int` is a new one. */

static PyObject *list_item_by_item(handle *tokenizer, const uint32_t *ids, size_t count,
                                   pacer *turns) {
    PyObject *list = new_untracked(PyList_New, count), *group[GROUP];
    for (size_t at = 0; list && at < count; at += GROUP) {
        if (at) pace(turns, GROUP);
        size_t wanted = at_most(count - at, GROUP);
        size_t found = find_ints(tokenizer, ids + at, wanted, group);
        for (size_t i = 0; i < found; i++) PyList_SetItem(list, (Py_ssize_t)(at + i), group[i]);
        if (found < wanted) Py_CLEAR(list);
    }
    return list;
}

/* Fills a list that is empty. The pages of a large one are new, and taking them one by one would
 * cost as much as filling them. */
static PyObject *fill_at_once(PyObject *list, handle *tokenizer, const uint32_t *ids, size_t count,
                              pacer *turns) {
    if (!list || !count) return list;
    PyObject **items = PyMem_Malloc(count * sizeof *items);
    size_t done = 0;
    bool ok = items || PyErr_NoMemory();
    if (ok && count > IDS_PER_HINT) memory_prefer_huge_pages_within(items, count * sizeof *items);
    while (ok && done < count) {
        if (done) pace(turns, GROUP);
        if (count > GROUP && done % IDS_PER_HINT == 0)
            memory_expect_writes(items + done, at_most(count - done, IDS_PER_HINT) * sizeof *items);
        size_t wanted = at_most(count - done, GROUP);
        size_t found = find_ints(tokenizer, ids + done, wanted, items + done);
        done += found;
        ok = found == wanted;
    }
    give_items(list, items, done);
    if (!ok) Py_CLEAR(list);
    return list;
}

PyObject *untracked_list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count,
                                pacer *turns) {
    if (!knows_lists()) return list_item_by_item(tokenizer, ids, count, turns);
    return fill_at_once(new_untracked(PyList_New, 0), tokenizer, ids, count, turns);
}

PyObject *list_of_ids(handle *tokenizer, const uint32_t *ids, size_t count, pacer *turns) {
    /* No other thread runs before one group is done. */
    if (count <= GROUP && knows_lists())
        return fill_at_once(PyList_New(0), tokenizer, ids, count, turns);
    return reveal(untracked_list_of_ids(tokenizer, ids, count, turns), true);
}

PyObject *list_of_words(PyObject *module, PyObject *args) {
    (void)module;
    const uint32_t *words;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y#", &words, &size)) return NULL;
    return list_of_ids(NULL, words, (size_t)size / sizeof *words, &(pacer){0});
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
