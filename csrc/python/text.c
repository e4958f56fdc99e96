/* From `str` and `bytes` to UTF-8. Python's own encoder is slower, and the one that needs no copy
 * leaves its result on every string that is not ASCII, for as long as the string lives. */
#include "python/binding.h"

enum { CHUNK_CHARS = 2048 };

bool lend_utf8(PyObject *text, cwbpe_bytes *bytes) {
    Py_ssize_t len = 0;
    const char *data = NULL;
    if (PyBytes_CheckExact(text)) {
        data = PyBytes_AsString(text);
        len = PyBytes_Size(text);
    } else if (PyUnicode_CheckExact(text) && PyUnicode_GetLength(text) > CHUNK_CHARS) {
        PyObject *is_ascii = PyObject_CallMethod(text, "isascii", NULL);
        if (is_ascii == Py_True) data = PyUnicode_AsUTF8AndSize(text, &len);
        Py_XDECREF(is_ascii);
        if (!data) PyErr_Clear();
    }
    *bytes = (cwbpe_bytes){(const uint8_t *)data, (size_t)len};
    return data != NULL;
}

cwbpe_status read_code_points(PyObject *text, code_point_reader reader, void *context) {
    Py_UCS4 codes[CHUNK_CHARS];
    Py_ssize_t len = PyUnicode_GetLength(text);
    cwbpe_status status = CWBPE_OK;
    for (Py_ssize_t from = 0; from < len && status == CWBPE_OK; from += CHUNK_CHARS) {
        Py_ssize_t count = len - from < CHUNK_CHARS ? len - from : CHUNK_CHARS;
        PyObject *part =
            count == len ? Py_NewRef(text) : PyUnicode_Substring(text, from, from + count);
        bool copied = part && PyUnicode_AsUCS4(part, codes, CHUNK_CHARS, 0);
        Py_XDECREF(part);
        if (!copied) PyErr_Clear();
        status =
            copied ? reader(context, codes, (size_t)count, (size_t)(len - from)) : CWBPE_NO_MEMORY;
    }
    return status;
}

static cwbpe_status put_in_session(void *session, const uint32_t *codes, size_t count,
                                   size_t left) {
    return cwbpe_session_put(session, codes, count, left);
}

int64_t append_text(cwbpe_session *session, PyObject *text, size_t longest_with_gil) {
    cwbpe_bytes bytes;
    bool is_lent = lend_utf8(text, &bytes);
    if (!is_lent) {
        if (!PyUnicode_Check(text)) return CWBPE_OUT_OF_RANGE;
        cwbpe_status status = cwbpe_session_begin(session);
        if (status != CWBPE_OK) return status;
        if ((status = read_code_points(text, put_in_session, session)) != CWBPE_OK) {
            cwbpe_session_cancel(session);
            return status;
        }
        bytes.len = (size_t)PyUnicode_GetLength(text);
    }
    PyThreadState *thread = bytes.len > longest_with_gil ? PyEval_SaveThread() : NULL;
    int64_t keep = is_lent ? cwbpe_session_append(session, (const char *)bytes.data, bytes.len)
                           : cwbpe_session_commit(session);
    if (thread) PyEval_RestoreThread(thread);
    return keep;
}
