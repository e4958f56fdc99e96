/* A batch of texts to lists. This thread takes turns: it encodes some texts without the GIL, like
 * the other threads, and then makes lists of what they all have finished, which only it can do.
 *
 * The garbage collector sees none of the lists until all are made. It would walk them again and
 * again as they grow in number, and stop every thread while it does. */
#include "python/binding.h"

/* The bytes of one turn: few enough that Ctrl-C is answered and the lists keep up, and enough that
 * waiting for the GIL is rare. */
enum { TURN_BYTES = 1 << 17 };
enum { WORK_PER_TEXT = 64, MANY_TEXTS = 1 << 14 };

typedef struct {
    handle *tokenizer;
    PyObject *tuple, *lists;
    size_t count;
    cwbpe_bytes *texts;
    utf8_buffer converted; /* end to end, the texts that are not UTF-8 which cannot change */
    cwbpe_batch *batch;
    pacer turns;
} batch_call;

/* The functions that return a `bool` return false with an exception. */

/* Adds the index of a text to the exception that it has caused. */
static bool blame(const batch_call *call, size_t index) {
    if (!PyErr_ExceptionMatches(PyExc_TypeError) && !PyErr_ExceptionMatches(PyExc_ValueError))
        return false;
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    PyObject *module = module_of(call->tokenizer);
    PyObject *named = PyObject_CallMethod(module, "at_index", "On", error, (Py_ssize_t)index);
    Py_XDECREF(type);
    Py_XDECREF(error);
    Py_XDECREF(traceback);
    return raise_returned(named);
}

static bool reject(const batch_call *call, size_t index, text_argument *text, cwbpe_status status) {
    PyObject *given = close_text(text, status);
    if (given) raise_status(call->tokenizer, status, given);
    Py_XDECREF(given);
    return blame(call, index);
}

static bool read_one(batch_call *call, size_t index) {
    text_argument text;
    if (!open_text(call->tokenizer, PyTuple_GetItem(call->tuple, (Py_ssize_t)index), &text))
        return blame(call, index);
    if (!text.str && !text.lender) {
        call->texts[index] = text.bytes;
        return true;
    }
    size_t before = call->converted.len;
    cwbpe_status status = write_text(&text, &call->converted, &call->turns);
    if (status != CWBPE_OK) return reject(call, index, &text, status);
    Py_XDECREF(text.lender);
    call->texts[index].len = call->converted.len - before;
    return PyErr_CheckSignals() == 0;
}

static bool start(batch_call *call, uint32_t options, size_t threads) {
    if (!(call->texts = PyMem_Calloc(call->count + 1, sizeof *call->texts)))
        return PyErr_NoMemory();
    for (size_t index = 0; index < call->count; index++) {
        if (!read_one(call, index)) return false;
        pace(&call->turns, WORK_PER_TEXT);
    }
    const char *next = call->converted.array ? PyByteArray_AsString(call->converted.array) : NULL;
    PyThreadState *released = release_gil_if(call->count > MANY_TEXTS);
    for (cwbpe_bytes *text = call->texts; text < call->texts + call->count; text++) {
        if (text->data || !text->len) continue;
        text->data = (const uint8_t *)next;
        next += text->len;
    }
    cwbpe_status status = cwbpe_batch_new(call->tokenizer->object, options, call->texts,
                                          call->count, threads, &call->batch);
    regain_gil(released);
    return status == CWBPE_OK || raise_status(call->tokenizer, status, Py_None);
}

static bool add_list(batch_call *call, size_t index, cwbpe_block *ids) {
    size_t count = ids->size / sizeof(uint32_t);
    PyObject *list = list_of_ids(call->tokenizer, ids->data, count, &call->turns);
    if (list) {
        PyObject_GC_UnTrack(list);
        PyList_SetItem(call->lists, (Py_ssize_t)index, list);
    }
    free_block(ids);
    pace(&call->turns, WORK_PER_TEXT);
    return list;
}

static bool fill(batch_call *call) {
    for (size_t done = 0; done < call->count;) {
        if (PyErr_CheckSignals() < 0) return false;
        size_t index = 0;
        cwbpe_block ids = {0};
        cwbpe_status status = cwbpe_batch_collect(call->batch, &index, &ids);
        if (status == CWBPE_NOT_READY) {
            PyThreadState *released = PyEval_SaveThread();
            cwbpe_batch_work(call->batch, TURN_BYTES);
            PyEval_RestoreThread(released);
            continue;
        }
        if (status != CWBPE_OK)
            return reject(call, index, &(text_argument){.bytes = call->texts[index]}, status);
        if (!add_list(call, index, &ids)) return false;
        done++;
    }
    return true;
}

/* After a failure, this waits for the threads to finish the texts that they have begun. */
static void stop(batch_call *call, bool has_failed) {
    PyThreadState *released = release_gil_if(has_failed || call->count > MANY_TEXTS);
    cwbpe_batch_free(call->batch);
    regain_gil(released);
    Py_XDECREF(call->converted.array);
    PyMem_Free(call->texts);
}

static PyObject *hand_over(batch_call *call) {
    for (size_t i = 0; i < call->count; i++)
        PyObject_GC_Track(PyList_GetItem(call->lists, (Py_ssize_t)i));
    PyObject_GC_Track(call->lists);
    return call->lists;
}

static PyObject *discard(batch_call *call) {
    for (Py_ssize_t i = 0; i < (Py_ssize_t)call->count; i++) {
        PyObject *list = PyList_GetItem(call->lists, i);
        size_t work = list ? WORK_PER_TEXT + (size_t)PyList_Size(list) : 1;
        PyList_SetItem(call->lists, i, NULL);
        pace(&call->turns, work);
    }
    Py_DECREF(call->lists);
    return NULL;
}

PyObject *encode_texts(PyObject *module, PyObject *args) {
    (void)module;
    batch_call call = {0};
    PyObject *owner;
    unsigned int options;
    Py_ssize_t threads;
    if (!PyArg_ParseTuple(args, "OO!In", &owner, &PyTuple_Type, &call.tuple, &options, &threads) ||
        !(call.tokenizer = as_handle(owner, OWNS_TOKENIZER)))
        return NULL;
    call.count = (size_t)PyTuple_Size(call.tuple);
    if (!(call.lists = PyList_New((Py_ssize_t)call.count))) return NULL;
    PyObject_GC_UnTrack(call.lists);
    bool ok = start(&call, options, (size_t)threads) && fill(&call);
    stop(&call, !ok);
    return ok ? hand_over(&call) : discard(&call);
}
