/* The only C that knows Python: a base class with the two calls of a generation loop.
 *
 * Through a Python method and cffi, `session[session.append(chunk):]` spends more time getting to
 * the core than in it. These take short text and short slices, and keep the GIL, which would cost
 * more to release than the work does. All else goes to the subclass's `_append` and `_getitem`. */
#include <Python.h>

#include "cwbpe.h"

enum { SHORT_TEXT = 256, SHORT_SLICE = 64 };

typedef struct {
    PyObject base;
    cwbpe_session *session; /* owned by the subclass */
} session_object;

static bool is_data_keyword(PyObject *names) {
    return PyTuple_Size(names) == 1 &&
           PyUnicode_CompareWithASCIIString(PyTuple_GetItem(names, 0), "data") == 0;
}

static PyObject *fast_append(PyObject *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *names) {
    if (names && PyTuple_Size(names) ? count != 0 || !is_data_keyword(names) : count != 1)
        return PyErr_Format(PyExc_TypeError, "append() takes exactly one argument, data");
    cwbpe_session *session = ((session_object *)self)->session;
    PyObject *data = args[0];
    const char *text = NULL;
    Py_ssize_t len = 0;
    if (PyUnicode_CheckExact(data) && PyUnicode_GetLength(data) <= SHORT_TEXT) {
        if (!(text = PyUnicode_AsUTF8AndSize(data, &len))) return NULL;
    } else if (PyBytes_CheckExact(data) && (len = PyBytes_Size(data)) <= SHORT_TEXT) {
        text = PyBytes_AsString(data);
    }
    if (text && session) {
        int64_t keep = cwbpe_session_append(session, text, (size_t)len);
        if (keep >= 0) return PyLong_FromLongLong(keep);
        if (keep == CWBPE_NO_MEMORY) return PyErr_NoMemory();
        /* Nothing has changed, so the general path can try again and explain. */
    }
    return PyObject_CallMethod(self, "_append", "(O)", data);
}

static PyObject *list_of(const uint32_t *ids, Py_ssize_t count) {
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list && i < count; i++) {
        PyObject *id = PyLong_FromLong((long)ids[i]);
        if (!id || PyList_SetItem(list, i, id) < 0) Py_CLEAR(list);
    }
    return list;
}

static PyObject *fast_getitem(PyObject *self, PyObject *index) {
    Py_ssize_t start = 0, stop = 0, step = 0;
    bool is_slice = PySlice_Check(index);
    if (is_slice) {
        if (PySlice_Unpack(index, &start, &stop, &step) < 0) return NULL;
    } else if (PyLong_CheckExact(index)) {
        start = PyNumber_AsSsize_t(index, NULL);
        stop = start == -1 || start == PY_SSIZE_T_MAX ? PY_SSIZE_T_MAX : start + 1;
        step = 1;
    }
    cwbpe_session *session = ((session_object *)self)->session;
    if (step == 1 && session) {
        uint32_t ids[SHORT_SLICE];
        int64_t count = cwbpe_session_copy_ids(session, start, stop, ids, SHORT_SLICE);
        if (count == CWBPE_NO_MEMORY) return PyErr_NoMemory();
        if (is_slice && count >= 0) return list_of(ids, (Py_ssize_t)count);
        if (count == 1) return PyLong_FromLong((long)ids[0]);
    }
    return PyObject_CallMethod(self, "_getitem", "(O)", index);
}

static PyObject *attach(PyObject *self, PyObject *address) {
    void *session = PyLong_AsVoidPtr(address);
    if (!session && PyErr_Occurred()) return NULL;
    ((session_object *)self)->session = session;
    Py_RETURN_NONE;
}

static PyMethodDef METHODS[] = {
    {"append", (PyCFunction)(void (*)(void))fast_append, METH_FASTCALL | METH_KEYWORDS,
     "append($self, /, data)\n--\n\nAdds text, or bytes cut anywhere, and returns `keep`."},
    {"_attach", attach, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot SLOTS[] = {
    {Py_tp_methods, METHODS},
    {Py_mp_subscript, __extension__(void *) fast_getitem},
    {0, NULL},
};

static PyType_Spec SPEC = {"cwbpe_hf._native.FastCalls", sizeof(session_object), 0,
                           Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, SLOTS};

bool cwbpe_add_fast_calls(void);

/* Adds the class to the module. cffi has no hook for that, and calls this without the GIL. */
bool cwbpe_add_fast_calls(void) {
    PyGILState_STATE gil = PyGILState_Ensure();
    PyObject *module = PyImport_ImportModule("cwbpe_hf._native");
    PyObject *type = module ? PyType_FromSpec(&SPEC) : NULL;
    bool added = type && PyModule_AddObjectRef(module, "FastCalls", type) == 0;
    Py_XDECREF(type);
    Py_XDECREF(module);
    PyErr_Clear();
    PyGILState_Release(gil);
    return added;
}
