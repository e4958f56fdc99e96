/* Calls to Python for what is rare: converting an unusual argument, and wording an error. */
#include "python/binding.h"

PyObject *module_of(handle *any) {
    return PyType_GetModule(Py_TYPE(any));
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

PyObject *convert_to_bytes(handle *any, const char *helper, PyObject *argument,
                           cwbpe_bytes *bytes) {
    PyObject *view = PyObject_CallMethod(module_of(any), helper, "(O)", argument);
    if (view) *bytes = bytes_in(view);
    return view;
}
