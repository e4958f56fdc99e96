/* Copies the messages and options of a chat, if they hold nothing but JSON's types and tuples, and
 * sums up the *shape* of each: its keys, the kind of each value, and the words under "role" and
 * "type". Python compares each new shape with transformers once, so a sum is the same in every
 * process.
 *
 * No Python code runs, and each container is read only through a copy that no other thread has. */
#include "python/binding.h"

enum {
    DEEPEST = 48,              /* containers inside each other; this also ends a cycle */
    MOST_CONTAINERS = 1 << 22, /* for a few can hold each other very many times */
    DICTS_IN_A_SHAPE = 3,      /* a message, its call and that call's function, but no arguments */
    LONGEST_WORD = 64,
};

typedef enum { NONE = 1, NO, YES, NUMBER, TEXT, LIST, TUPLE, DICT, KINDS } kind;

typedef struct {
    int depth, dicts; /* that are open around the value */
    size_t containers;
    pacer turns;
} walk;

static uint64_t mix(uint64_t sum, uint64_t part) {
    sum = (sum ^ part) * 0x9E3779B97F4A7C15u;
    return sum ^ (sum >> 29);
}

static uint64_t sum_of_word(PyObject *word) {
    Py_ssize_t len = PyUnicode_GET_LENGTH(word);
    uint64_t sum = (uint64_t)len;
    int width = (int)PyUnicode_KIND(word);
    const void *data = PyUnicode_DATA(word);
    for (Py_ssize_t i = 0; i < len && i < LONGEST_WORD; i++)
        sum = sum * 0x100000001B3u + PyUnicode_READ(width, data, i);
    return sum;
}

static bool names_a_kind(PyObject *key) {
    return PyUnicode_GET_LENGTH(key) == 4 && (!PyUnicode_CompareWithASCIIString(key, "role") ||
                                              !PyUnicode_CompareWithASCIIString(key, "type"));
}

/* The kind, and whether there are no items, one or several. */
static uint64_t sized(kind which, Py_ssize_t len) {
    return which + KINDS * (uint64_t)(len < 2 ? len : 2);
}

/* 0 unless it is a plain value that holds no others. */
static uint64_t shape_of_scalar(PyObject *value) {
    if (PyUnicode_CheckExact(value)) return sized(TEXT, PyUnicode_GET_LENGTH(value) > 0);
    if (value == Py_None) return NONE;
    if (PyBool_Check(value)) return value == Py_True ? YES : NO;
    return PyLong_CheckExact(value) || PyFloat_CheckExact(value) ? NUMBER : 0;
}

/* These return a new reference, or NULL: with an exception, or without if a value is not plain. */
static PyObject *copy_container(walk *state, PyObject *value, uint64_t *shape);

static PyObject *copy_dict(walk *state, PyObject *dict, uint64_t *shape) {
    PyObject *copy = PyDict_Copy(dict), *key, *value;
    bool has_shape = state->dicts++ < DICTS_IN_A_SHAPE;
    *shape = sized(DICT, copy && PyDict_Size(copy));
    for (Py_ssize_t place = 0; copy && PyDict_Next(copy, &place, &key, &value);) {
        uint64_t inner = shape_of_scalar(value);
        bool is_plain = PyUnicode_CheckExact(key);
        if (is_plain && !inner) {
            value = copy_container(state, value, &inner);
            is_plain = value && PyDict_SetItem(copy, key, value) == 0;
            Py_XDECREF(value);
        }
        if (!is_plain) {
            Py_CLEAR(copy);
        } else if (has_shape) {
            if (PyUnicode_CheckExact(value) && names_a_kind(key)) inner += sum_of_word(value);
            *shape += mix(mix(0, sum_of_word(key)), inner); /* The order does not count. */
        }
    }
    state->dicts--;
    return copy;
}

static PyObject *copy_items(walk *state, PyObject *items, uint64_t *shape) {
    PyObject *copy = PySequence_List(items);
    if (!copy) return NULL;
    *shape = sized(PyList_CheckExact(items) ? LIST : TUPLE, PyList_GET_SIZE(copy));
    uint64_t previous = 0;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(copy); i++) {
        uint64_t inner = shape_of_scalar(PyList_GET_ITEM(copy, i));
        if (!inner) {
            PyObject *item = copy_container(state, PyList_GET_ITEM(copy, i), &inner);
            if (!item || PyList_SetItem(copy, i, item) < 0) {
                Py_DECREF(copy);
                return NULL;
            }
        }
        if (inner != previous) *shape = mix(*shape, inner); /* A run of one shape counts once. */
        previous = inner;
    }
    if (PyList_CheckExact(items)) return copy;
    PyObject *tuple = PyList_AsTuple(copy);
    Py_DECREF(copy);
    return tuple;
}

static PyObject *copy_container(walk *state, PyObject *value, uint64_t *shape) {
    bool is_dict = PyDict_CheckExact(value);
    if (!is_dict && !PyList_CheckExact(value) && !PyTuple_CheckExact(value)) return NULL;
    if (state->depth == DEEPEST || ++state->containers > MOST_CONTAINERS) return NULL;
    pace(&state->turns, 64);
    state->depth++;
    PyObject *copy = (is_dict ? copy_dict : copy_items)(state, value, shape);
    state->depth--;
    return copy;
}

/* Adds the index to the list that `places` has for the shape. */
static bool note_place(PyObject *places, uint64_t shape, Py_ssize_t index) {
    PyObject *key = PyLong_FromUnsignedLongLong(shape), *place = PyLong_FromSsize_t(index);
    PyObject *list = key && place ? Py_XNewRef(PyDict_GetItemWithError(places, key)) : NULL;
    if (!list && !PyErr_Occurred() && (list = PyList_New(0)) && PyDict_SetItem(places, key, list))
        Py_CLEAR(list);
    bool is_noted = list && PyList_Append(list, place) == 0;
    Py_XDECREF(list);
    Py_XDECREF(place);
    Py_XDECREF(key);
    return is_noted;
}

PyObject *copy_plain_dicts(PyObject *module, PyObject *dicts) {
    (void)module;
    if (!PyList_CheckExact(dicts)) Py_RETURN_NONE;
    PyObject *copy = PySequence_List(dicts), *places = copy ? PyDict_New() : NULL;
    bool is_plain = places;
    walk state = {0};
    for (Py_ssize_t i = 0; is_plain && i < PyList_GET_SIZE(copy); i++) {
        PyObject *item = PyList_GET_ITEM(copy, i);
        uint64_t shape = 0;
        item = PyDict_CheckExact(item) ? copy_container(&state, item, &shape) : NULL;
        is_plain = item && PyList_SetItem(copy, i, item) == 0 && note_place(places, shape, i);
    }
    PyObject *result = is_plain ? PyTuple_Pack(2, copy, places) : NULL;
    Py_XDECREF(copy);
    Py_XDECREF(places);
    return result || PyErr_Occurred() ? result : Py_NewRef(Py_None);
}
