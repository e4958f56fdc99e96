/* The base class of IncrementalTokenizer: whole texts to lists, and ids to bytes. An `encode` with
 * unusual arguments goes to the subclass's `_encode`. */
#include "python/binding.h"

typedef struct {
    holder base;
    _Atomic uint32_t options; /* those that the tokenizer itself sets */
} tokenizer_object;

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
    tokenizer_object *tokenizer = (tokenizer_object *)self;
    int options = plain_options(args, count, names);
    if (options >= 0) {
        handle *owner = take_owner(self);
        if (!owner) return NULL;
        return drop_owner(owner,
                          ids_of_text(owner, args[0], (uint32_t)options | tokenizer->options));
    }
    PyObject *method = PyObject_GetAttrString(self, "_encode");
    PyObject *list = method ? PyObject_Vectorcall(method, args, (size_t)count, names) : NULL;
    Py_XDECREF(method);
    return list;
}

static PyObject *token_bytes(PyObject *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *names) {
    if (!takes_one("token_bytes", "id", count, names)) return NULL;
    Py_ssize_t index = PyNumber_AsSsize_t(args[0], NULL);
    if (index == -1 && PyErr_Occurred()) return NULL;
    handle *owner = take_owner(self);
    if (!owner) return NULL;
    uint32_t id = (uint32_t)index;
    int32_t len = -1;
    cwbpe_block spelled = {0};
    cwbpe_status status =
        index == id ? cwbpe_tokenizer_spell(owner->object, &id, 1, &len, &spelled) : CWBPE_OK;
    if (status == CWBPE_OK && len < 0) status = CWBPE_UNKNOWN_ID;
    PyObject *bytes = status == CWBPE_OK ? PyBytes_FromStringAndSize(spelled.data, len)
                                         : raise_status(owner, status, args[0]);
    cwbpe_block_free(&spelled);
    return drop_owner(owner, bytes);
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
     "encode($self, /, text, *, add_special_tokens=True, split_special_tokens=None)\n--\n\n"
     "The ids of one text, a `str` or UTF-8 bytes, as a list."},
    {"token_bytes", METHOD(token_bytes), METH_FASTCALL | METH_KEYWORDS,
     "token_bytes($self, /, id)\n--\n\nThe bytes that a generated token adds to the text."},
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
