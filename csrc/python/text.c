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

/* `left` counts these code points and all that will follow. */
typedef cwbpe_status (*code_point_reader)(void *context, const uint32_t *codes, size_t count,
                                          size_t left);

static cwbpe_status read_code_points(PyObject *text, code_point_reader reader, void *context) {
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

static cwbpe_status put_in_buffer(void *context, const uint32_t *codes, size_t count, size_t left) {
    utf8_buffer *own = context;
    if (!own->array || own->len + 4 * count > (size_t)PyByteArray_Size(own->array)) {
        Py_ssize_t size = (Py_ssize_t)(own->len + own->len / 4 + left + left / 8 + 3 * count);
        if (own->array ? PyByteArray_Resize(own->array, size) < 0
                       : !(own->array = PyByteArray_FromStringAndSize(NULL, size))) {
            PyErr_Clear();
            return CWBPE_NO_MEMORY;
        }
    }
    int64_t written = cwbpe_write_utf8(codes, count, PyByteArray_AsString(own->array) + own->len);
    own->len += written < 0 ? 0 : (size_t)written;
    return written < 0 ? (cwbpe_status)written : CWBPE_OK;
}

cwbpe_status write_text(PyObject *text, utf8_buffer *buffer) {
    return read_code_points(text, put_in_buffer, buffer);
}

/* A bytearray, because it can grow in place: the text may be most of what a call touches. */
PyObject *to_utf8(PyObject *module, PyObject *text) {
    (void)module;
    cwbpe_bytes lent;
    if (lend_utf8(text, &lent))
        return PyByteArray_FromStringAndSize((const char *)lent.data, (Py_ssize_t)lent.len);
    utf8_buffer buffer = {0};
    if (PyUnicode_Check(text) && write_text(text, &buffer) == CWBPE_OK && buffer.array &&
        PyByteArray_Resize(buffer.array, (Py_ssize_t)buffer.len) == 0)
        return buffer.array;
    Py_XDECREF(buffer.array);
    PyErr_Clear();
    /* Python's encoder says what is wrong, if anything is. */
    PyObject *bytes = PyUnicode_AsUTF8String(text);
    PyObject *array = bytes ? PyByteArray_FromObject(bytes) : NULL;
    Py_XDECREF(bytes);
    return array;
}
