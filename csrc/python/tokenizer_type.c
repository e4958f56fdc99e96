/* The base class of IncrementalTokenizer: whole texts to lists. A call with unusual arguments goes
 * to the subclass's `_encode`. */
#include "python/binding.h"

typedef struct {
    holder base;
    uint32_t options; /* those that the tokenizer itself sets */
} tokenizer_object;

/* The list, or NULL with an exception, or NULL with only a `*status`. */
static PyObject *encode_to_list(handle *tokenizer, const text_argument *text, uint32_t options,
                                int64_t *status) {
    cwbpe_session *session;
    if ((*status = cwbpe_one_shot_borrow(tokenizer->object, options, &session)) != CWBPE_OK)
        return NULL;
    cwbpe_words ids = {0};
    PyObject *list = NULL;
    if ((*status = append_text(session, text, LONGEST_WITH_GIL, NULL)) >= 0 &&
        (*status = cwbpe_one_shot_ids(session, &ids)) == CWBPE_OK)
        list = list_of_ids(tokenizer, ids.data, ids.len, &(pacer){0});
    PyThreadState *released = release_gil_if(*status < 0 || ids.len > MANY_BYTES);
    cwbpe_one_shot_return(session);
    regain_gil(released);
    return list;
}

static PyObject *encode_argument(handle *tokenizer, PyObject *data, uint32_t options) {
    Py_INCREF((PyObject *)tokenizer);
    text_argument text;
    PyObject *list = NULL;
    if (open_text(tokenizer, data, &text)) {
        int64_t status;
        list = encode_to_list(tokenizer, &text, options, &status);
        PyObject *given = close_text(&text, status);
        if (given && status < 0) raise_status(tokenizer, status, given);
        Py_XDECREF(given);
    }
    Py_DECREF((PyObject *)tokenizer);
    return list;
}

/* The options, or -1 unless the arguments are a text and perhaps `add_special_tokens=`. */
static int plain_options(PyObject *const *args, Py_ssize_t count, PyObject *names) {
    Py_ssize_t named = names ? PyTuple_Size(names) : 0;
    if (count != 1 || named > 1) return -1;
    if (!named) return CWBPE_ADD_SPECIAL_TOKENS;
    if (PyUnicode_CompareWithASCIIString(PyTuple_GetItem(names, 0), "add_special_tokens"))
        return -1;
    return args[1] == Py_True ? CWBPE_ADD_SPECIAL_TOKENS : args[1] == Py_False ? 0 : -1;
}

static PyObject *encode(PyObject *self, PyObject *const *args, Py_ssize_t count, PyObject *names) {
    tokenizer_object *own = (tokenizer_object *)self;
    int options = plain_options(args, count, names);
    if (options >= 0 && own->base.owner)
        return encode_argument(own->base.owner, args[0], (uint32_t)options | own->options);
    return call_method(self, "_encode", args, count, names);
}

PyObject *encode_text(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    (void)module;
    if (count != 3) return PyErr_Format(PyExc_TypeError, "expected a handle, a text and options");
    handle *tokenizer = as_handle(args[0], OWNS_TOKENIZER);
    long options = tokenizer ? PyLong_AsLong(args[2]) : -1;
    if (PyErr_Occurred()) return NULL;
    return encode_argument(tokenizer, args[1], (uint32_t)options);
}

static PyObject *hold(PyObject *self, PyObject *args) {
    PyObject *owner;
    unsigned int options;
    if (!PyArg_ParseTuple(args, "OI", &owner, &options) ||
        holder_set(self, owner, OWNS_TOKENIZER) < 0)
        return NULL;
    ((tokenizer_object *)self)->options = options;
    Py_RETURN_NONE;
}

static PyMethodDef METHODS[] = {
    {"encode", METHOD(encode), METH_FASTCALL | METH_KEYWORDS,
     "encode($self, /, text, *, add_special_tokens=True)\n--\n\n"
     "The ids of a whole text, given as `str` or as UTF-8."},
    {"_hold", hold, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot SLOTS[] = {
    {Py_tp_methods, METHODS},
    {Py_tp_dealloc, SLOT(holder_dealloc)},
    {0, NULL},
};

PyType_Spec TOKENIZER_TYPE = {"cwbpe_hf._stored.Tokenizer", sizeof(tokenizer_object), 0,
                              Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, SLOTS};
