/* What only a patched tokenizer needs: tokens as strings, the details of a text, and the items of
 * a tensor. */
#include "python/binding.h"

enum { MOST_TOKENS_WITH_GIL = 512, WORK_PER_TOKEN = 8 };

static PyObject *details_as_bytes(handle *tokenizer, const text_argument *text, uint32_t options,
                                  uint32_t kept_spaces, int64_t *status) {
    cwbpe_session *session;
    if ((*status = cwbpe_one_shot_borrow(tokenizer->object, options, &session)) != CWBPE_OK)
        return NULL;
    cwbpe_words ids = {0};
    cwbpe_block block = {0};
    if ((*status = append_text(session, text, LONGEST_WITH_GIL, NULL)) >= 0)
        *status = cwbpe_one_shot_ids(session, &ids);
    PyThreadState *released = release_gil_if(*status < 0 || ids.len > MOST_TOKENS_WITH_GIL);
    if (*status == CWBPE_OK) *status = cwbpe_session_details(session, kept_spaces, &block);
    cwbpe_one_shot_return(session);
    regain_gil(released);
    if (*status != CWBPE_OK) return NULL;
    PyObject *details = PyBytes_FromStringAndSize(block.data, (Py_ssize_t)block.size);
    free_block(&block);
    return details;
}

PyObject *describe_text(PyObject *module, PyObject *args) {
    (void)module;
    PyObject *owner, *data, *details = NULL;
    unsigned int options, kept_spaces;
    if (!PyArg_ParseTuple(args, "OOII", &owner, &data, &options, &kept_spaces)) return NULL;
    handle *tokenizer = as_handle(owner, OWNS_TOKENIZER);
    text_argument text;
    if (tokenizer && open_text(tokenizer, data, &text)) {
        int64_t status;
        details = details_as_bytes(tokenizer, &text, options, kept_spaces, &status);
        PyObject *given = close_text(&text, status);
        if (given && status < 0) raise_status(tokenizer, status, given);
        Py_XDECREF(given);
    }
    return details;
}

/* A new reference: None if the id alone does not tell the token. */
static PyObject *token_of(handle *tokenizer, Py_ssize_t id, PyObject *known, Py_ssize_t limit) {
    PyObject *token = id < limit ? PyList_GetItem(known, id) : Py_None;
    if (token != Py_None) return Py_XNewRef(token);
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
    bool is_list = PyList_CheckExact(row);
    if (!(is_list || PyTuple_CheckExact(row)) || PyObject_Size(row) != width) return false;
    for (Py_ssize_t i = 0; i < width; i++) {
        PyObject *item = is_list ? PyList_GetItem(row, i) : PyTuple_GetItem(row, i);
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

static bool any_surrogate(const void *units, bool are_wide, size_t from, size_t to) {
    uint16_t narrow = 0;
    uint32_t wide = 0;
    for (size_t i = from; !are_wide && i < to; i++)
        narrow |= (((const uint16_t *)units)[i] & 0xF800) == 0xD800;
    for (size_t i = from; are_wide && i < to; i++)
        wide |= (((const uint32_t *)units)[i] & ~0x7FFu) == 0xD800;
    return narrow || wide;
}

PyObject *has_surrogate(PyObject *module, PyObject *text) {
    (void)module;
    enum { CHUNK_CHARS = 4096 };
    Py_UCS4 codes[CHUNK_CHARS];
    Py_ssize_t len = PyUnicode_GetLength(text);
    cwbpe_source view;
    bool in_place = view_str(text, &view), found = false;
    if (in_place && view.unit != CWBPE_UNIT_16 && view.unit != CWBPE_UNIT_32) Py_RETURN_FALSE;
    pacer turns = {0};
    for (Py_ssize_t from = 0; from < len && !found; from += CHUNK_CHARS) {
        Py_ssize_t to = len - from < CHUNK_CHARS ? len : from + CHUNK_CHARS;
        if (in_place) {
            found = any_surrogate(view.data, view.unit == CWBPE_UNIT_32, (size_t)from, (size_t)to);
        } else {
            PyObject *part = PyUnicode_Substring(text, from, to);
            bool copied = part && PyUnicode_AsUCS4(part, codes, CHUNK_CHARS, 0);
            Py_XDECREF(part);
            if (!copied) return NULL;
            found = any_surrogate(codes, true, 0, (size_t)(to - from));
        }
        pace(&turns, CHUNK_CHARS / 8);
    }
    return len < 0 ? NULL : PyBool_FromLong(found);
}
