#include "python/batch.h"

/* The bytes of one turn: few enough that Ctrl-C is answered and the results keep up, and enough
 * that waiting for the GIL is rare. */
enum { TURN_BYTES = 1 << 17 };
enum { MANY_TEXTS = 1 << 14, LOOK_AHEAD = 8 };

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

static bool read_one(batch_call *call, size_t index, PyObject *item) {
    text_argument text;
    if (!open_text(call->tokenizer, item, &text)) return blame(call, index);
    call->texts[index] = text.source;
    if (!text.lender) return true;
    bool is_kept = (call->lenders || (call->lenders = PyList_New(0))) &&
                   PyList_Append(call->lenders, text.lender) == 0;
    Py_DECREF(text.lender);
    return is_kept && PyErr_CheckSignals() == 0;
}

static bool allocate_texts(batch_call *call, size_t count) {
    call->count = count;
    return (call->texts = PyMem_Calloc(count + 1, sizeof *call->texts)) || PyErr_NoMemory();
}

bool batch_read_texts(batch_call *call) {
    if (!allocate_texts(call, (size_t)PyTuple_Size(call->tuple))) return false;
    for (size_t index = 0; index < call->count; index++) {
        if (index + LOOK_AHEAD < call->count)
            __builtin_prefetch(PyTuple_GET_ITEM(call->tuple, (Py_ssize_t)(index + LOOK_AHEAD)));
        if (!read_one(call, index, PyTuple_GET_ITEM(call->tuple, (Py_ssize_t)index))) return false;
        pace(&call->turns, WORK_PER_TEXT);
    }
    return true;
}

typedef struct {
    cwbpe_bytes offsets, data;
    size_t width, count;
} column;

static bool open_column(PyObject *parts, column *array) {
    PyObject *offsets, *data;
    Py_ssize_t width;
    if (!PyArg_Parse(parts, "(O!nO!)", &PyMemoryView_Type, &offsets, &width, &PyMemoryView_Type,
                     &data))
        return false;
    *array = (column){bytes_in(offsets), bytes_in(data), .width = (size_t)width};
    if ((width != 4 && width != 8) || array->offsets.len < array->width)
        return PyErr_Format(PyExc_ValueError, "this Arrow array has no offsets");
    array->count = array->offsets.len / array->width - 1;
    return true;
}

static int64_t offset_at(const column *array, size_t index) {
    int32_t narrow;
    int64_t wide;
    if (array->width == 4) return memcpy(&narrow, array->offsets.data + 4 * index, 4), narrow;
    return memcpy(&wide, array->offsets.data + 8 * index, 8), wide;
}

/* Each offset is read once and checked, for Arrow takes any buffers on trust. */
static bool read_column(batch_call *call, const column *array, size_t first) {
    int64_t start = offset_at(array, 0);
    for (size_t i = 0; i < array->count; i++) {
        int64_t end = offset_at(array, i + 1);
        if (start < 0 || end < start || (uint64_t)end > array->data.len) {
            PyErr_Format(PyExc_ValueError, "its offsets lie outside the Arrow array's data");
            return blame(call, first + i);
        }
        call->texts[first + i] =
            source_of(array->data.data + start, (size_t)(end - start), CWBPE_UNIT_UTF8);
        start = end;
        pace(&call->turns, WORK_PER_TEXT / 8);
    }
    return true;
}

bool batch_read_columns(batch_call *call, PyObject *columns) {
    column array;
    size_t count = 0;
    for (Py_ssize_t i = 0; i < PyTuple_Size(columns); i++, count += array.count)
        if (!open_column(PyTuple_GetItem(columns, i), &array)) return false;
    if (!allocate_texts(call, count)) return false;
    count = 0;
    for (Py_ssize_t i = 0; i < PyTuple_Size(columns); i++, count += array.count)
        if (!open_column(PyTuple_GetItem(columns, i), &array) || !read_column(call, &array, count))
            return false;
    return true;
}

static bool reject(const batch_call *call, size_t index, cwbpe_status status) {
    text_argument text = {.source = call->texts[index]};
    if (call->tuple) text.given = PyTuple_GET_ITEM(call->tuple, (Py_ssize_t)index);
    finish_text(call->tokenizer, &text, status);
    return blame(call, index);
}

bool batch_run(batch_call *call, uint32_t options, size_t threads, parcel_taker *take,
               void *context) {
    PyThreadState *released = release_gil_if(call->count > MANY_TEXTS);
    cwbpe_status status = cwbpe_batch_new(call->tokenizer->object, options, call->texts,
                                          call->count, threads, &call->batch);
    regain_gil(released);
    if (status != CWBPE_OK) return raise_status(call->tokenizer, status, Py_None);
    for (size_t done = 0; done < call->count;) {
        if (PyErr_CheckSignals() < 0) return false;
        cwbpe_parcel parcel = {0};
        if ((status = cwbpe_batch_collect(call->batch, &parcel)) == CWBPE_NOT_READY) {
            released = PyEval_SaveThread();
            cwbpe_batch_work(call->batch, TURN_BYTES);
            PyEval_RestoreThread(released);
            continue;
        }
        done = parcel.first + parcel.ends.len;
        if (status != CWBPE_OK) return reject(call, done, status);
        if (!take(call, &parcel, context)) return false;
    }
    return true;
}

void batch_stop(batch_call *call, bool has_failed) {
    PyThreadState *released = release_gil_if(has_failed || call->count > MANY_TEXTS);
    cwbpe_batch_free(call->batch);
    regain_gil(released);
    Py_XDECREF(call->lenders);
    PyMem_Free(call->texts);
}
