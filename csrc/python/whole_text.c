/* One whole text to its ids, their number, or their details. */
#include "python/binding.h"

enum { MOST_DETAILS_WITH_GIL = 512 };

typedef enum { READ_IDS, READ_COUNT, READ_DETAILS } reading;

/* NULL with an exception, or with only a `*status`. */
static PyObject *read_details(cwbpe_session *session, size_t count, uint32_t kept_spaces,
                              int64_t *status) {
    cwbpe_block block = {0};
    PyThreadState *released = release_gil_if(count > MOST_DETAILS_WITH_GIL);
    *status = cwbpe_session_details(session, kept_spaces, &block);
    regain_gil(released);
    if (*status != CWBPE_OK) return NULL;
    PyObject *details = PyBytes_FromStringAndSize(block.data, (Py_ssize_t)block.size);
    free_block(&block);
    return details;
}

/* The caller holds a reference to the tokenizer. */
static PyObject *read_text(handle *tokenizer, PyObject *data, uint32_t options, reading wanted,
                           uint32_t kept_spaces) {
    text_argument text;
    if (!open_text(tokenizer, data, &text)) return NULL;
    PyObject *result = NULL;
    cwbpe_session *session;
    int64_t status = cwbpe_one_shot_borrow(tokenizer->object, options, &session);
    if (status == CWBPE_OK) {
        cwbpe_words ids = {0};
        if ((status = append_text(session, &text, LONGEST_WITH_GIL, NULL)) >= 0 &&
            (status = cwbpe_one_shot_ids(session, &ids)) == CWBPE_OK)
            result = wanted == READ_IDS     ? list_of_ids(tokenizer, ids.data, ids.len)
                     : wanted == READ_COUNT ? PyLong_FromSize_t(ids.len)
                                            : read_details(session, ids.len, kept_spaces, &status);
        PyThreadState *released = release_gil_if(status < 0 || ids.len > MANY_BYTES);
        cwbpe_one_shot_return(session);
        regain_gil(released);
    }
    finish_text(tokenizer, &text, status);
    return result;
}

PyObject *ids_of_text(handle *tokenizer, PyObject *data, uint32_t options) {
    return read_text(tokenizer, data, options, READ_IDS, 0);
}

static PyObject *read_arguments(reading wanted, PyObject *const *args, Py_ssize_t count) {
    if (count != 3 + (wanted == READ_DETAILS))
        return PyErr_Format(PyExc_TypeError, "expected a handle, a text and options");
    handle *tokenizer = as_handle(args[0], OWNS_TOKENIZER);
    long options = tokenizer ? PyLong_AsLong(args[2]) : -1;
    long kept_spaces = options >= 0 && count > 3 ? PyLong_AsLong(args[3]) : 0;
    if (PyErr_Occurred()) return NULL;
    return read_text(tokenizer, args[1], (uint32_t)options, wanted, (uint32_t)kept_spaces);
}

PyObject *encode_text(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    return read_arguments(READ_IDS, args, count);
}

PyObject *count_text(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    return read_arguments(READ_COUNT, args, count);
}

PyObject *describe_text(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    return read_arguments(READ_DETAILS, args, count);
}
