/* Text arguments. A `str` is read where it is: Python's own UTF-8 encoder is slower, and the one
 * that needs no copy leaves its result on every string that is not ASCII, for as long as the string
 * lives. */
#include "python/binding.h"

#include "base/memory.h"
#include "base/source.h"
#include "base/vector.h"

cwbpe_source source_of(const void *data, size_t len, cwbpe_unit unit) {
    return (cwbpe_source){data, len < UINT32_MAX ? (uint32_t)len : UINT32_MAX, unit};
}

/* False with an exception. */
static bool view_str(PyObject *text, cwbpe_source *view) {
    if (!PyUnicode_Check(text)) return PyErr_Format(PyExc_TypeError, "expected a str");
#if PY_VERSION_HEX < 0x030C0000
    if (PyUnicode_READY(text) < 0) return false;
#endif
    Py_UCS4 largest = PyUnicode_MAX_CHAR_VALUE(text);
    cwbpe_unit unit = largest < 0x80      ? CWBPE_UNIT_ASCII
                      : largest < 0x100   ? CWBPE_UNIT_8
                      : largest < 0x10000 ? CWBPE_UNIT_16
                                          : CWBPE_UNIT_32;
    *view = source_of(PyUnicode_DATA(text), (size_t)PyUnicode_GET_LENGTH(text), unit);
    return true;
}

bool open_text(handle *any, PyObject *data, text_argument *text) {
    *text = (text_argument){.given = data};
    if (PyUnicode_Check(data)) return view_str(data, &text->source);
    cwbpe_bytes bytes;
    const char *helper = any->kind == OWNS_SESSION ? "as_bytes" : "as_whole_text";
    if (PyBytes_CheckExact(data))
        bytes = (cwbpe_bytes){(uint8_t *)PyBytes_AS_STRING(data), (size_t)PyBytes_GET_SIZE(data)};
    else if (!(text->lender = convert_to_bytes(any, helper, data, &bytes)))
        return false;
    text->source = source_of(bytes.data, bytes.len, CWBPE_UNIT_UTF8);
    return true;
}

PyObject *close_text(text_argument *text, int64_t result) {
    const cwbpe_source *source = &text->source;
    bool is_at_fault = result == CWBPE_INVALID_UTF8 || result == CWBPE_NOT_A_CHARACTER;
    PyObject *given = !is_at_fault ? Py_NewRef(Py_None)
                      : source->unit == CWBPE_UNIT_UTF8
                          ? PyBytes_FromStringAndSize(source->data, (Py_ssize_t)source->len)
                          : Py_NewRef(text->given);
    Py_CLEAR(text->lender);
    return given;
}

void finish_text(handle *any, text_argument *text, int64_t result) {
    PyObject *given = close_text(text, result);
    if (given && result < 0) raise_status(any, result, given);
    Py_XDECREF(given);
}

int64_t append_text(cwbpe_session *session, const text_argument *text, size_t longest_with_gil,
                    cwbpe_receipt *receipt) {
    PyThreadState *released = release_gil_if(text->source.len > longest_with_gil);
    int64_t keep = cwbpe_session_append_source(session, &text->source, receipt);
    regain_gil(released);
    return keep;
}

PyObject *to_utf8(PyObject *module, PyObject *text) {
    (void)module;
    cwbpe_source view = {0};
    if (!view_str(text, &view)) return NULL;
    if (view.len > CWBPE_MAX_TEXT_BYTES)
        return PyErr_Format(PyExc_ValueError, "the text is over the text length limit of %d bytes",
                            CWBPE_MAX_TEXT_BYTES);
    PyThreadState *released = release_gil_if(view.len > MANY_BYTES);
    size_t len = source_length(&view, vectors_available());
    regain_gil(released);
    PyObject *array = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(len + TEXT_PADDING));
    if (!array) return NULL;
    uint8_t *room = (uint8_t *)PyByteArray_AS_STRING(array);
    released = release_gil_if(view.len > MANY_BYTES);
    int64_t written = source_write(&view, room, vectors_available());
    regain_gil(released);
    if (written >= 0 && PyByteArray_Resize(array, (Py_ssize_t)len) == 0) return array;
    Py_DECREF(array);
    return written < 0 ? PyUnicode_AsUTF8String(text) : NULL; /* which says what is wrong */
}

PyObject *has_surrogate(PyObject *module, PyObject *text) {
    (void)module;
    cwbpe_source view = {0};
    if (!view_str(text, &view)) return NULL;
    uint16_t narrow = 0;
    uint32_t wide = 0;
    PyThreadState *released = release_gil_if(view.len > MANY_BYTES);
    for (size_t i = 0; view.unit == CWBPE_UNIT_16 && i < view.len; i++)
        narrow |= (((const uint16_t *)view.data)[i] & 0xF800) == 0xD800;
    for (size_t i = 0; view.unit == CWBPE_UNIT_32 && i < view.len; i++)
        wide |= (((const uint32_t *)view.data)[i] & ~0x7FFu) == 0xD800;
    regain_gil(released);
    return PyBool_FromLong(narrow || wide);
}
