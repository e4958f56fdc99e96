/* A text's number of ids, and the ids of a session's earlier length. */
#include "python/binding.h"

/* The count, or a status. */
static int64_t count_ids(handle *tokenizer, const text_argument *text, uint32_t options) {
    cwbpe_session *session;
    int64_t status = cwbpe_one_shot_borrow(tokenizer->object, options, &session);
    if (status != CWBPE_OK) return status;
    cwbpe_words ids = {0};
    if ((status = append_text(session, text, LONGEST_WITH_GIL, NULL)) >= 0)
        status = cwbpe_one_shot_ids(session, &ids);
    PyThreadState *released = release_gil_if(status < 0 || ids.len > MANY_BYTES);
    cwbpe_one_shot_return(session);
    regain_gil(released);
    return status < 0 ? status : (int64_t)ids.len;
}

PyObject *count_text(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 3) return PyErr_Format(PyExc_TypeError, "expected a handle, a text and options");
    handle *tokenizer = as_handle(args[0], OWNS_TOKENIZER);
    long options = tokenizer ? PyLong_AsLong(args[2]) : -1;
    text_argument text;
    if (PyErr_Occurred() || !open_text(tokenizer, args[1], &text)) return NULL;
    int64_t result = count_ids(tokenizer, &text, (uint32_t)options);
    PyObject *given = close_text(&text, result);
    if (!given) return NULL;
    PyObject *answer =
        result < 0 ? raise_status(tokenizer, result, given) : PyLong_FromLongLong(result);
    Py_DECREF(given);
    return answer;
}

PyObject *ids_at(PyObject *module, PyObject *args) {
    (void)module;
    PyObject *owner;
    unsigned long long len;
    if (!PyArg_ParseTuple(args, "OK", &owner, &len)) return NULL;
    handle *session = as_handle(owner, OWNS_SESSION);
    if (!session) return NULL;
    cwbpe_block ids = {0};
    PyThreadState *released = PyEval_SaveThread();
    int64_t count = cwbpe_session_ids_at(session->object, (size_t)len, &ids);
    regain_gil(released);
    PyObject *list = count < 0 ? raise_status(session, count, Py_None)
                               : list_of_ids(session->needs, ids.data, (size_t)count, &(pacer){0});
    free_block(&ids);
    return list;
}
