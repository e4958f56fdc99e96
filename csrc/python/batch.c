/* A batch of texts to lists. This thread takes turns: it encodes some texts without the GIL, like
 * the other threads, and then makes lists of what they all have finished, which only it can do. */
#include "python/binding.h"

/* The bytes of one turn: few enough that Ctrl-C is answered and the lists keep up, and enough that
 * waiting for the GIL is rare. */
enum { TURN_BYTES = 1 << 17 };

/* Texts that have to be converted go into `converted`, end to end. */
static cwbpe_status read_texts(PyObject *tuple, size_t count, cwbpe_bytes *texts,
                               utf8_buffer *converted, size_t *index) {
    for (*index = 0; *index < count; ++*index) {
        PyObject *text = PyTuple_GetItem(tuple, (Py_ssize_t)*index);
        if (lend_utf8(text, &texts[*index])) continue;
        if (!PyUnicode_Check(text) || PyErr_CheckSignals() < 0) return CWBPE_OUT_OF_RANGE;
        size_t before = converted->len;
        cwbpe_status status = write_text(text, converted);
        if (status != CWBPE_OK) return status;
        texts[*index].len = converted->len - before;
    }
    for (size_t i = 0, from = 0; i < count; i++) {
        if (texts[i].data || !texts[i].len) continue;
        texts[i].data = (const uint8_t *)PyByteArray_AsString(converted->array) + from;
        from += texts[i].len;
    }
    return CWBPE_OK;
}

static cwbpe_status fill(PyObject *lists, size_t count, handle *tokenizer, cwbpe_batch *batch,
                         size_t *index) {
    for (size_t done = 0; done < count;) {
        cwbpe_block ids = {0};
        cwbpe_status status = cwbpe_batch_collect(batch, index, &ids);
        if (PyErr_CheckSignals() < 0) status = CWBPE_OUT_OF_RANGE;
        if (status == CWBPE_BUSY) {
            PyThreadState *thread = PyEval_SaveThread();
            cwbpe_batch_work(batch, TURN_BYTES);
            PyEval_RestoreThread(thread);
            continue;
        }
        PyObject *list = status == CWBPE_OK
                             ? list_of_ids(tokenizer, ids.data, ids.size / sizeof(uint32_t))
                             : NULL;
        cwbpe_block_free(&ids);
        if (!list) return status == CWBPE_OK ? CWBPE_NO_MEMORY : status;
        PyList_SetItem(lists, (Py_ssize_t)*index, list);
        done++;
    }
    return CWBPE_OK;
}

/* Signal handlers and finalizers run while it is filled, so it must never hold a NULL. */
static PyObject *list_of_nones(size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++)
        PyList_SetItem(list, (Py_ssize_t)i, Py_NewRef(Py_None));
    return list;
}

PyObject *encode_texts(PyObject *module, PyObject *args) {
    (void)module;
    PyObject *owner, *tuple;
    unsigned int options;
    Py_ssize_t threads;
    if (!PyArg_ParseTuple(args, "OO!In", &owner, &PyTuple_Type, &tuple, &options, &threads))
        return NULL;
    handle *tokenizer = as_handle(owner, OWNS_TOKENIZER);
    size_t count = (size_t)PyTuple_Size(tuple), index = 0;
    PyObject *lists = tokenizer ? list_of_nones(count) : NULL;
    if (!lists) return NULL;

    cwbpe_bytes *texts = PyMem_Calloc(count + 1, sizeof *texts);
    utf8_buffer converted = {0};
    cwbpe_batch *batch = NULL;
    cwbpe_status status =
        texts ? read_texts(tuple, count, texts, &converted, &index) : CWBPE_NO_MEMORY;
    if (status == CWBPE_OK)
        status = cwbpe_batch_new(tokenizer->object, options, texts, count, (size_t)threads, &batch);
    if (status == CWBPE_OK) status = fill(lists, count, tokenizer, batch, &index);
    cwbpe_batch_free(batch);
    Py_XDECREF(converted.array);
    PyMem_Free(texts);
    if (status == CWBPE_OK) return lists;
    Py_DECREF(lists);
    if (PyErr_Occurred()) return NULL;
    return status == CWBPE_NO_MEMORY ? PyErr_NoMemory() : PyLong_FromSize_t(index);
}
