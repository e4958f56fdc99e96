/* From `str` and `bytes` to UTF-8. Python's own encoder is slower, and the one that needs no copy
 * leaves its result on every string that is not ASCII, for as long as the string lives. */
#include "python/binding.h"

#include "base/memory.h"
#include "base/source.h"
#include "base/vector.h"

enum { CHUNK_CHARS = 2048 };

/* Whether `text` holds its UTF-8 itself, as `bytes` and a long ASCII `str` do. */
static bool lend_utf8(PyObject *text, cwbpe_bytes *bytes) {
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

/* Takes anything but `bytes` for a `str`. */
static void open_plain_text(PyObject *data, text_argument *text) {
    *text = (text_argument){0};
    text->is_viewed = view_str(data, &text->view);
    if (text->is_viewed && text->view.unit == CWBPE_UNIT_ASCII)
        text->bytes = (cwbpe_bytes){text->view.data, text->view.len};
    else if (text->is_viewed || !lend_utf8(data, &text->bytes))
        text->str = data;
}

bool open_text(handle *any, PyObject *data, text_argument *text) {
    open_plain_text(data, text);
    if (!text->str || text->is_viewed || PyUnicode_Check(data)) return true;
    text->str = NULL;
    return (text->lender = convert_to_bytes(any, "as_bytes", data, &text->bytes));
}

PyObject *close_text(text_argument *text, int64_t result) {
    const cwbpe_bytes *bytes = &text->bytes;
    bool is_at_fault = result == CWBPE_INVALID_UTF8 || result == CWBPE_NOT_A_CHARACTER;
    PyObject *given =
        !is_at_fault ? Py_NewRef(Py_None)
        : text->str  ? Py_NewRef(text->str)
                     : PyBytes_FromStringAndSize((const char *)bytes->data, (Py_ssize_t)bytes->len);
    Py_CLEAR(text->lender);
    return given;
}

/* `left` counts these code points and all that will follow. */
typedef cwbpe_status (*code_point_reader)(void *context, const uint32_t *codes, size_t count,
                                          size_t left);

static cwbpe_status read_code_points(PyObject *text, code_point_reader reader, void *context,
                                     pacer *turns) {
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
        pace(turns, (size_t)count);
    }
    return status;
}

static cwbpe_status put_in_session(void *session, const uint32_t *codes, size_t count,
                                   size_t left) {
    return cwbpe_session_put(session, codes, count, left);
}

int64_t append_text(cwbpe_session *session, const text_argument *text, size_t longest_with_gil,
                    cwbpe_receipt *receipt) {
    if (text->is_viewed) {
        PyThreadState *released = release_gil_if(text->view.len > longest_with_gil);
        int64_t keep = cwbpe_session_append_source(session, &text->view, receipt);
        regain_gil(released);
        return keep;
    }
    size_t len = text->bytes.len;
    if (text->str) {
        cwbpe_status status = cwbpe_session_begin(session);
        if (status != CWBPE_OK) return status;
        status = read_code_points(text->str, put_in_session, session, &(pacer){0});
        if (status != CWBPE_OK) {
            cwbpe_session_cancel(session);
            return status;
        }
        len = (size_t)PyUnicode_GetLength(text->str);
    }
    PyThreadState *released = release_gil_if(len > longest_with_gil);
    int64_t keep =
        text->str ? cwbpe_session_commit(session, receipt)
                  : cwbpe_session_append(session, (const char *)text->bytes.data, len, receipt);
    regain_gil(released);
    return keep;
}

/* Where `needed` more bytes can go, or NULL. A buffer that has to grow makes room for `expected`.
 */
static char *make_room(utf8_buffer *own, size_t needed, size_t expected) {
    if (!own->array || own->len + needed > (size_t)PyByteArray_Size(own->array)) {
        Py_ssize_t size = (Py_ssize_t)(own->len + own->len / 4 + expected);
        if (own->array ? PyByteArray_Resize(own->array, size) < 0
                       : !(own->array = PyByteArray_FromStringAndSize(NULL, size))) {
            PyErr_Clear();
            return NULL;
        }
    }
    return PyByteArray_AsString(own->array) + own->len;
}

static cwbpe_status put_in_buffer(void *context, const uint32_t *codes, size_t count, size_t left) {
    utf8_buffer *own = context;
    char *room = make_room(own, 4 * count, left + left / 8 + 3 * count);
    int64_t written = room ? cwbpe_write_utf8(codes, count, room) : CWBPE_NO_MEMORY;
    own->len += written < 0 ? 0 : (size_t)written;
    return written < 0 ? (cwbpe_status)written : CWBPE_OK;
}

static cwbpe_status write_view(const cwbpe_source *view, utf8_buffer *buffer, pacer *turns) {
    PyThreadState *released = release_gil_if(view->len > MANY_BYTES);
    size_t len = source_length(view, vectors_available());
    regain_gil(released);
    uint8_t *room = (uint8_t *)make_room(buffer, len + TEXT_PADDING, len + TEXT_PADDING);
    if (!room) return CWBPE_NO_MEMORY;
    released = release_gil_if(view->len > MANY_BYTES);
    int64_t written = source_write(view, room, vectors_available());
    regain_gil(released);
    pace(turns, view->len);
    buffer->len += written < 0 ? 0 : len;
    return written < 0 ? (cwbpe_status)written : CWBPE_OK;
}

cwbpe_status write_text(const text_argument *text, utf8_buffer *buffer, pacer *turns) {
    if (text->str && text->is_viewed) return write_view(&text->view, buffer, turns);
    if (text->str) return read_code_points(text->str, put_in_buffer, buffer, turns);
    size_t len = text->bytes.len;
    char *room = make_room(buffer, len, len);
    if (!room) return CWBPE_NO_MEMORY;
    PyThreadState *released = release_gil_if(len > 8 * MANY_BYTES);
    if (len) memcpy(room, text->bytes.data, len);
    regain_gil(released);
    buffer->len += len;
    pace(turns, len / 4);
    return CWBPE_OK;
}

/* A bytearray, because it can grow in place: the text may be most of what a call touches. */
PyObject *to_utf8(PyObject *module, PyObject *text) {
    (void)module;
    text_argument own;
    open_plain_text(text, &own);
    utf8_buffer buffer = {0};
    if ((!own.str || PyUnicode_Check(text)) && write_text(&own, &buffer, &(pacer){0}) == CWBPE_OK &&
        buffer.array && PyByteArray_Resize(buffer.array, (Py_ssize_t)buffer.len) == 0)
        return buffer.array;
    Py_XDECREF(buffer.array);
    PyErr_Clear();
    /* Python's encoder says what is wrong, if anything is. */
    PyObject *bytes = PyUnicode_AsUTF8String(text);
    PyObject *array = bytes ? PyByteArray_FromObject(bytes) : NULL;
    Py_XDECREF(bytes);
    return array;
}
