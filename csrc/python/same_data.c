/* Compares a message that we hold with one that a caller sends, as a template would see them:
 * 1 is not True, and the order of keys counts. It may miss that two values are the same, but never
 * takes two for the same that are not. No Python code runs while it compares. */
#include "python/binding.h"

#include <string.h>

enum { DEEPEST = 48 };

static bool is_same(PyObject *ours, PyObject *given, int depth);

/* Another thread may be changing `given`, so each of its items is held while it is compared. */
static bool same_dicts(PyObject *ours, PyObject *given, int depth) {
    bool same = PyDict_Size(ours) == PyDict_Size(given);
    PyObject *key, *value;
    for (Py_ssize_t place = 0, their_place = 0; same && PyDict_Next(ours, &place, &key, &value);) {
        PyObject *their_key = NULL, *their_value = NULL;
        Py_BEGIN_CRITICAL_SECTION(given);
        same = PyDict_Next(given, &their_place, &their_key, &their_value);
        their_key = same ? Py_NewRef(their_key) : NULL;
        their_value = same ? Py_NewRef(their_value) : NULL;
        Py_END_CRITICAL_SECTION();
        same = same && is_same(key, their_key, depth) && is_same(value, their_value, depth);
        Py_XDECREF(their_key);
        Py_XDECREF(their_value);
    }
    return same;
}

static bool same_lists(PyObject *ours, PyObject *given, int depth) {
    bool same = PyList_Size(ours) == PyList_Size(given);
    for (Py_ssize_t i = 0; same && i < PyList_Size(ours); i++) {
        PyObject *theirs = PyList_GetItemRef(given, i);
        same = theirs && is_same(PyList_GET_ITEM(ours, i), theirs, depth);
        Py_XDECREF(theirs);
    }
    return same;
}

static bool is_same(PyObject *ours, PyObject *given, int depth) {
    if (ours == given) return true;
    if (Py_TYPE(ours) != Py_TYPE(given) || depth == DEEPEST) return false;
    if (PyUnicode_CheckExact(ours) || PyLong_CheckExact(ours))
        return PyObject_RichCompareBool(ours, given, Py_EQ) == 1;
    if (PyFloat_CheckExact(ours)) { /* 0.0 and -0.0 are written differently. */
        double values[] = {PyFloat_AsDouble(ours), PyFloat_AsDouble(given)};
        return !memcmp(&values[0], &values[1], sizeof *values);
    }
    if (PyDict_CheckExact(ours)) return same_dicts(ours, given, depth + 1);
    return PyList_CheckExact(ours) && same_lists(ours, given, depth + 1);
}

PyObject *same_data(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 2) return PyErr_Format(PyExc_TypeError, "expected two values");
    bool same = is_same(args[0], args[1], 0);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(same);
}
