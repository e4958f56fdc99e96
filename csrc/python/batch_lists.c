/* A batch to lists.
 *
 * The collector would walk every id of a new list once in each generation, which takes longer than
 * making it, and stops every thread. So the lists start in the oldest, where that is possible.
 * Elsewhere it sees none of them until all are made. */
#include "python/batch.h"

typedef struct {
    PyObject *lists;
    bool has_untracked;
} list_output;

static bool add_lists(batch_call *call, const cwbpe_parcel *parcel, void *context) {
    list_output *out = context;
    for (size_t i = 0, start = 0; i < parcel->ends.len; start = parcel->ends.data[i++]) {
        size_t count = parcel->ends.data[i] - start;
        const uint32_t *ids = count ? parcel->ids.data + start : NULL;
        PyObject *list = untracked_list_of_ids(call->tokenizer, ids, count, &call->turns);
        if (!list) return false;
        out->has_untracked |= !track_as_old(list);
        PyList_SetItem(out->lists, (Py_ssize_t)(parcel->first + i), list);
        pace(&call->turns, WORK_PER_TEXT + count);
    }
    return true;
}

static PyObject *hand_over(const list_output *out) {
    for (Py_ssize_t i = 0; out->has_untracked && i < PyList_Size(out->lists); i++) {
        PyObject *list = PyList_GetItem(out->lists, i);
        if (!PyObject_GC_IsTracked(list)) PyObject_GC_Track(list);
    }
    if (!track_as_old(out->lists)) PyObject_GC_Track(out->lists);
    return out->lists;
}

static PyObject *discard(PyObject *lists, pacer *turns) {
    for (Py_ssize_t i = 0; i < PyList_Size(lists); i++) {
        PyObject *list = PyList_GetItem(lists, i);
        size_t work = list ? WORK_PER_TEXT + (size_t)PyList_Size(list) : 1;
        PyList_SetItem(lists, i, NULL);
        pace(turns, work);
    }
    Py_DECREF(lists);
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
    list_output out = {PyList_New(PyTuple_Size(call.tuple)), false};
    if (!out.lists) return NULL;
    PyObject_GC_UnTrack(out.lists);
    bool ok =
        batch_read_texts(&call) && batch_run(&call, options, (size_t)threads, add_lists, &out);
    batch_stop(&call, !ok);
    return ok ? hand_over(&out) : discard(out.lists, &call.turns);
}
