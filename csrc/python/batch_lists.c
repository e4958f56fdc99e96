/* A batch to lists. The collector sees none of them until all are made, since each collection
 * meanwhile would walk their ids. */
#include "python/batch.h"

static bool add_lists(batch_call *call, const cwbpe_parcel *parcel, void *lists) {
    for (size_t i = 0, start = 0; i < parcel->ends.len; start = parcel->ends.data[i++]) {
        size_t count = parcel->ends.data[i] - start;
        const uint32_t *ids = count ? parcel->ids.data + start : NULL;
        PyObject *list = untracked_list_of_ids(call->tokenizer, ids, count, &call->turns);
        if (!list) return false;
        PyList_SET_ITEM((PyObject *)lists, (Py_ssize_t)(parcel->first + i), list);
        pace(&call->turns, WORK_PER_TEXT + count);
    }
    return true;
}

static PyObject *hand_over(PyObject *lists) {
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(lists); i++)
        PyObject_GC_Track(PyList_GET_ITEM(lists, i));
    PyObject_GC_Track(lists);
    return lists;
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
    PyObject *lists = PyList_New(PyTuple_GET_SIZE(call.tuple));
    if (!lists) return NULL;
    PyObject_GC_UnTrack(lists);
    bool ok =
        batch_read_texts(&call) && batch_run(&call, options, (size_t)threads, add_lists, lists);
    batch_stop(&call, !ok);
    return ok ? hand_over(lists) : discard(lists, &call.turns);
}
