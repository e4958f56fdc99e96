/* The base class of IncrementalSession: the calls of a generation loop.
 *
 * Short text, few ids and short slices keep the GIL, which would cost more to release than the
 * work does. An unusual index goes to the subclass's `_getitem`. */
#include "python/binding.h"

enum { FEW_IDS = 64 };

static PyObject *run_long(long_edit *edit, PyObject *self, PyObject *argument) {
    handle *owner = take_owner(self);
    return owner ? drop_owner(owner, edit(self, owner, argument)) : NULL;
}

static PyObject *append(PyObject *self, PyObject *const *args, Py_ssize_t count, PyObject *names) {
    if (!takes_one("append", "data", count, names)) return NULL;
    PyObject *data = args[0];
    const char *text = NULL;
    Py_ssize_t len = 0;
    if (PyUnicode_CheckExact(data) && PyUnicode_GetLength(data) <= SHORT_TEXT) {
        if (!(text = PyUnicode_AsUTF8AndSize(data, &len))) return NULL;
    } else if (PyBytes_CheckExact(data) && (len = PyBytes_Size(data)) <= SHORT_TEXT) {
        text = PyBytes_AsString(data);
    }
    if (!text) return run_long(long_append, self, data);
    handle *owner = take_owner(self);
    if (!owner) return NULL;
    int64_t keep = cwbpe_session_append(owner->object, text, (size_t)len, NULL);
    Py_DECREF(owner);
    return keep >= 0 ? PyLong_FromLongLong(keep) : raise_append_error(self, keep, data);
}

static PyObject *update(PyObject *self, PyObject *const *args, Py_ssize_t count, PyObject *names) {
    return takes_one("update", "data", count, names) ? run_long(long_update, self, args[0]) : NULL;
}

static PyObject *truncate_to(PyObject *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *names) {
    if (!takes_one("truncate", "num_bytes", count, names)) return NULL;
    return run_long(long_truncate, self, args[0]);
}

/* Returns how many, or -1 unless `list` is a short list of plain ids. The caller has locked it. */
static Py_ssize_t read_few_ids(PyObject *list, uint32_t *ids) {
    Py_ssize_t count = PyList_CheckExact(list) ? PyList_Size(list) : -1;
    if (count > FEW_IDS) return -1;
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *item = PyList_GetItem(list, i);
        int overflow;
        long id = PyLong_CheckExact(item) ? PyLong_AsLongAndOverflow(item, &overflow) : -1;
        if (id < 0 || id >= CWBPE_MAX_IDS) return -1;
        ids[i] = (uint32_t)id;
    }
    return count;
}

static PyObject *append_ids(PyObject *self, PyObject *const *args, Py_ssize_t count,
                            PyObject *names) {
    if (!takes_one("append_ids", "ids", count, names)) return NULL;
    uint32_t ids[FEW_IDS];
    Py_ssize_t len;
    Py_BEGIN_CRITICAL_SECTION(args[0]);
    len = read_few_ids(args[0], ids);
    Py_END_CRITICAL_SECTION();
    if (len < 0) return run_long(long_append_ids, self, args[0]);
    handle *owner = take_owner(self);
    if (!owner) return NULL;
    int64_t keep = cwbpe_session_append_ids(owner->object, ids, (size_t)len, NULL);
    Py_DECREF(owner);
    return keep >= 0 ? PyLong_FromLongLong(keep) : raise_ids_error(self, keep, ids, (size_t)len);
}

/* The list of the ids that a reader has left in a block, or its failure. It frees the block. */
static PyObject *list_of_block(handle *owner, int64_t status, cwbpe_block *ids) {
    PyObject *list = status < 0
                         ? raise_status(owner, status, Py_None)
                         : list_of_ids(owner->needs, ids->data, ids->size / sizeof(uint32_t));
    free_block(ids);
    return list;
}

static PyObject *long_slice(handle *owner, Py_ssize_t start, Py_ssize_t stop, size_t count) {
    cwbpe_block ids = {0};
    PyThreadState *released = release_gil_if(count > MANY_BYTES);
    cwbpe_status status = cwbpe_session_ids(owner->object, start, stop, &ids);
    regain_gil(released);
    return list_of_block(owner, status, &ids);
}

static PyObject *ids_at(PyObject *self, PyObject *num_bytes) {
    size_t len = PyLong_AsSize_t(num_bytes);
    handle *owner = PyErr_Occurred() ? NULL : take_owner(self);
    if (!owner) return NULL;
    cwbpe_block ids = {0};
    PyThreadState *released = PyEval_SaveThread();
    int64_t status = cwbpe_session_ids_at(owner->object, len, &ids);
    regain_gil(released);
    return drop_owner(owner, list_of_block(owner, status, &ids));
}

static PyObject *read_ids(handle *owner, Py_ssize_t start, Py_ssize_t stop, bool is_slice) {
    uint32_t ids[FEW_IDS];
    int64_t count = cwbpe_session_copy_ids(owner->object, start, stop, ids, FEW_IDS);
    if (count < 0) return raise_status(owner, count, Py_None);
    if (count > FEW_IDS) return long_slice(owner, start, stop, (size_t)count);
    if (is_slice) return list_of_new_ints(ids, (size_t)count);
    if (count == 1) return PyLong_FromLong((long)ids[0]);
    return PyErr_Format(PyExc_IndexError, "session index out of range");
}

static PyObject *get_item(PyObject *self, PyObject *index) {
    Py_ssize_t start = 0, stop = 0, step = 0;
    bool is_slice = PySlice_Check(index);
    if (is_slice) {
        if (PySlice_Unpack(index, &start, &stop, &step) < 0) return NULL;
    } else if (PyLong_CheckExact(index)) {
        start = PyNumber_AsSsize_t(index, NULL);
        stop = start == -1 || start == PY_SSIZE_T_MAX ? PY_SSIZE_T_MAX : start + 1;
        step = 1;
    }
    if (step != 1) return PyObject_CallMethod(self, "_getitem", "(O)", index);
    handle *owner = take_owner(self);
    return owner ? drop_owner(owner, read_ids(owner, start, stop, is_slice)) : NULL;
}

/* Returns -1 with an exception. */
static Py_ssize_t count_of(PyObject *self, cwbpe_quantity quantity) {
    handle *owner = take_owner(self);
    if (!owner) return -1;
    int64_t count = cwbpe_session_count(owner->object, quantity);
    if (count < 0) raise_status(owner, count, Py_None);
    Py_DECREF(owner);
    return count < 0 ? -1 : (Py_ssize_t)count;
}

static Py_ssize_t length(PyObject *self) {
    return count_of(self, CWBPE_NUM_IDS);
}

static PyObject *get_count(PyObject *self, void *quantity) {
    Py_ssize_t count = count_of(self, *(const cwbpe_quantity *)quantity);
    return count < 0 ? NULL : PyLong_FromSsize_t(count);
}

/* For the prefix cache, whose search makes many such calls. */
static PyObject *compare(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    if (count != 2 || !PyByteArray_Check(args[0]))
        return PyErr_Format(PyExc_TypeError, "expected a bytearray and a length");
    size_t known = PyLong_AsSize_t(args[1]);
    if (PyErr_Occurred()) return NULL;
    const char *data = PyByteArray_AsString(args[0]);
    Py_ssize_t len = PyByteArray_Size(args[0]);
    bool is_lower;
    handle *owner = take_owner(self);
    if (!owner) return NULL;
    int64_t same = cwbpe_session_compare(owner->object, data, (size_t)len, known, &is_lower);
    if (same < 0) return drop_owner(owner, raise_status(owner, same, Py_None));
    return drop_owner(owner, Py_BuildValue("LO", (long long)same, is_lower ? Py_True : Py_False));
}

static PyObject *get_handle(PyObject *self, void *unused) {
    (void)unused;
    return (PyObject *)take_owner(self);
}

static int set_handle(PyObject *self, PyObject *value, void *unused) {
    (void)unused;
    return holder_set(self, value, OWNS_SESSION);
}

#define RETURNS_KEEP "Returns `keep`, the number of leading ids that did not change."

static PyMethodDef METHODS[] = {
    {"append", METHOD(append), METH_FASTCALL | METH_KEYWORDS,
     "append($self, /, data)\n--\n\n"
     "Adds a `str`, or UTF-8 bytes that may be cut anywhere.\n\n" RETURNS_KEEP},
    {"append_ids", METHOD(append_ids), METH_FASTCALL | METH_KEYWORDS,
     "append_ids($self, /, ids)\n--\n\n"
     "Decodes generated ids (a list, array or 1-D tensor), and appends their text.\n\n"
     "The session then holds the ids that `encode` gives its text, which may differ from "
     "`ids`.\n" RETURNS_KEEP},
    {"update", METHOD(update), METH_FASTCALL | METH_KEYWORDS,
     "update($self, /, data)\n--\n\n"
     "Replaces the whole text by `data`, and encodes only from the first difference "
     "on.\n\n" RETURNS_KEEP},
    {"truncate", METHOD(truncate_to), METH_FASTCALL | METH_KEYWORDS,
     "truncate($self, /, num_bytes)\n--\n\n"
     "Cuts the text back to its first `num_bytes` bytes, even inside a "
     "character.\n\n" RETURNS_KEEP},
    {"_ids_at", ids_at, METH_O, NULL},
    {"_compare", METHOD(compare), METH_FASTCALL, NULL},
    {0},
};

static const cwbpe_quantity NUM_STABLE = CWBPE_NUM_STABLE, NUM_BYTES = CWBPE_NUM_BYTES;

static PyGetSetDef PROPERTIES[] = {
    {"num_stable", get_count, NULL, "How many leading ids no later `append` can change.",
     (void *)&NUM_STABLE},
    {"num_bytes", get_count, NULL, "The text's length in UTF-8 bytes, with those in `pending`.",
     (void *)&NUM_BYTES},
    {"_handle", get_handle, set_handle, NULL, NULL},
    {0},
};

static PyType_Slot SLOTS[] = {
    {Py_tp_methods, METHODS},
    {Py_tp_getset, PROPERTIES},
    {Py_tp_dealloc, SLOT(holder_dealloc)},
    {Py_sq_length, SLOT(length)},
    {Py_mp_subscript, SLOT(get_item)},
    {0, NULL},
};

PyType_Spec SESSION_TYPE = {"cwbpe_hf._stored.Session", sizeof(holder), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, SLOTS};
