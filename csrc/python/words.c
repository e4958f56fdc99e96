/* A text that is already split into words, each of which is encoded by itself. */
#include "python/batch.h"

PyObject *number_words(PyObject *module, PyObject *args) {
    (void)module;
    Py_buffer buffer;
    Py_ssize_t start, stop;
    if (!PyArg_ParseTuple(args, "y*nn", &buffer, &start, &stop)) return NULL;
    const int64_t *offsets = buffer.buf;
    Py_ssize_t words = buffer.len / (Py_ssize_t)sizeof *offsets - 1;
    PyObject *list = words >= 0 && 0 <= start && start <= stop && stop <= offsets[words] - *offsets
                         ? PyList_New(stop - start)
                         : PyErr_Format(PyExc_ValueError, "these words have no such tokens");
    Py_ssize_t word = 0;
    for (Py_ssize_t high = words; list && high - word > 1;) {
        Py_ssize_t middle = word + (high - word) / 2;
        *(offsets[middle] - *offsets <= start ? &word : &high) = middle;
    }
    for (Py_ssize_t token = start; list && token < stop; token++) {
        while (offsets[word + 1] - *offsets <= token) word++;
        PyObject *number = PyLong_FromSsize_t(word);
        PyList_SET_ITEM(list, token - start, number);
        if (!number) Py_CLEAR(list);
    }
    PyBuffer_Release(&buffer);
    return list;
}

PyObject *describe_words(PyObject *module, PyObject *args) {
    (void)module;
    enum { MOST_WORDS_WITH_GIL = 256 };
    batch_call call = {0};
    PyObject *owner, *details = NULL;
    unsigned int options, kept_spaces;
    if (!PyArg_ParseTuple(args, "OO!II", &owner, &PyTuple_Type, &call.tuple, &options,
                          &kept_spaces) ||
        !(call.tokenizer = as_handle(owner, OWNS_TOKENIZER)))
        return NULL;
    if (batch_read_texts(&call)) {
        cwbpe_block block = {0};
        PyThreadState *released = release_gil_if(call.count > MOST_WORDS_WITH_GIL);
        cwbpe_status status = cwbpe_details_of_words(call.tokenizer->object, options, call.texts,
                                                     call.count, kept_spaces, &block);
        regain_gil(released);
        details = status == CWBPE_OK ? PyBytes_FromStringAndSize(block.data, (Py_ssize_t)block.size)
                                     : raise_status(call.tokenizer, status, Py_None);
        free_block(&block);
    }
    batch_stop(&call, false);
    return details;
}
