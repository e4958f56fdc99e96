/* What only a patched tokenizer needs: tokens as strings, and the items of a tensor. */
#include "python/binding.h"

enum { WORK_PER_TOKEN = 8 };

/* A new reference: None if the id alone does not tell the token. All threads share `known`. */
static PyObject *token_of(handle *tokenizer, Py_ssize_t id, PyObject *known, Py_ssize_t limit) {
    PyObject *token = id < limit ? PyList_GetItemRef(known, id) : Py_NewRef(Py_None);
    if (token != Py_None) return token;
    Py_DECREF(token);
    cwbpe_bytes text = cwbpe_tokenizer_token(tokenizer->object, (uint32_t)id);
    if (!text.data) Py_RETURN_NONE;
    token = PyUnicode_DecodeUTF8((const char *)text.data, (Py_ssize_t)text.len, NULL);
    if (token && id < limit) PyList_SetItem(known, id, Py_NewRef(token));
    return token;
}

PyObject *ids_to_tokens(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 3 || !PyList_CheckExact(args[1]) || !PyList_CheckExact(args[2]))
        return PyErr_Format(PyExc_TypeError, "expected a handle and two lists");
    handle *tokenizer = as_handle(args[0], OWNS_TOKENIZER);
    if (!tokenizer) return NULL;
    PyObject *row = args[1], *known = args[2];
    pacer turns = {0};
    for (Py_ssize_t i = 0, len = PyList_Size(row), limit = PyList_Size(known); i < len; i++) {
        PyObject *item = PyList_GetItem(row, i);
        Py_ssize_t id = item ? PyLong_AsSsize_t(item) : -1;
        if (id < 0) return PyErr_Occurred() ? NULL : Py_NewRef(Py_False);
        PyObject *token = token_of(tokenizer, id, known, limit);
        if (!token) return NULL;
        if (token == Py_None) {
            Py_DECREF(token);
            Py_RETURN_FALSE;
        }
        PyList_SetItem(row, i, token);
        pace(&turns, WORK_PER_TOKEN);
    }
    Py_RETURN_TRUE;
}

typedef struct {
    char *next, *end;
    pacer turns;
} int64_writer;

/* False if the row is not `width` plain integers, or pairs of them. No Python code runs. */
static bool write_row(int64_writer *out, PyObject *row, Py_ssize_t width, bool has_pairs) {
    bool is_plain = PyList_CheckExact(row) || PyTuple_CheckExact(row);
    if (!is_plain || PySequence_Fast_GET_SIZE(row) != width) return false;
    for (Py_ssize_t i = 0; i < width; i++) {
        PyObject *item = PySequence_Fast_GET_ITEM(row, i);
        if (has_pairs) {
            if (!write_row(out, item, 2, false)) return false;
            continue;
        }
        if (!PyLong_CheckExact(item) || out->end - out->next < 8) return false;
        int overflows;
        int64_t value = PyLong_AsLongLongAndOverflow(item, &overflows);
        if (overflows) return false;
        memcpy(out->next, &value, sizeof value);
        out->next += sizeof value;
    }
    return true;
}

PyObject *pack_rows(PyObject *module, PyObject *args) {
    (void)module;
    PyObject *rows;
    Py_ssize_t width;
    int has_pairs;
    if (!PyArg_ParseTuple(args, "O!np", &PyList_Type, &rows, &width, &has_pairs)) return NULL;
    Py_ssize_t height = PyList_Size(rows), item_size = has_pairs ? 16 : 8;
    if (width <= 0 || height > PY_SSIZE_T_MAX / item_size / width) Py_RETURN_NONE;
    PyObject *packed = PyBytes_FromStringAndSize(NULL, height * width * item_size);
    if (!packed) return NULL;
    int64_writer out = {.next = PyBytes_AsString(packed)};
    out.end = out.next + height * width * item_size;
    for (Py_ssize_t i = 0; i < PyList_Size(rows); i++) {
        if (!write_row(&out, PyList_GetItem(rows, i), width, has_pairs)) break;
        pace(&out.turns, (size_t)width);
    }
    if (out.next == out.end) return packed;
    Py_DECREF(packed);
    Py_RETURN_NONE;
}
