/* Calls to Python for what is rare: converting an unusual argument, and wording an error. */
#include "python/binding.h"

PyObject *module_of(handle *any) {
    return PyType_GetModule(Py_TYPE((PyObject *)any));
}

PyObject *raise_returned(PyObject *error) {
    if (error) PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_XDECREF(error);
    return NULL;
}

PyObject *raise_status(handle *any, int64_t status, PyObject *given) {
    return raise_returned(
        PyObject_CallMethod(module_of(any), "error_for", "LO", (long long)status, given));
}

/* The limited API of Python 3.10 can read only buffers that need no release, as cffi's are. */
PyObject *convert_to_bytes(handle *any, const char *helper, PyObject *argument,
                           cwbpe_bytes *bytes) {
    PyObject *buffer = PyObject_CallMethod(module_of(any), helper, "(O)", argument);
    const char *data = NULL;
    Py_ssize_t len = 0;
    if (buffer && !PyArg_Parse(buffer, "y#", &data, &len)) Py_CLEAR(buffer);
    *bytes = (cwbpe_bytes){(const uint8_t *)data, (size_t)len};
    return buffer;
}
