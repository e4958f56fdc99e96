/* A batch to two flat arrays. They are bytearrays, which grow in place and which NumPy can view. */
#include "python/batch.h"

#include "base/memory.h"

typedef struct {
    PyObject *ids, *offsets;
    size_t len;               /* of the ids */
    size_t units, units_done; /* of the texts, with one more for each */
} flat_output;

static size_t units_of(const cwbpe_source *texts, size_t count) {
    size_t units = count;
    for (size_t i = 0; i < count; i++) units += texts[i].len;
    return units;
}

/* Expects the texts that are left to give ids at the rate of those so far, within reason. Pages
 * that are never written cost nothing. */
static bool make_room(flat_output *out, size_t needed) {
    if (needed * sizeof(uint32_t) <= (size_t)PyByteArray_Size(out->ids)) return true;
    size_t left = out->units - out->units_done;
    double rate = (double)needed / (double)out->units_done;
    size_t expected = needed + (size_t)((double)left * (rate < 1 ? rate : 1));
    size_t size = (expected + (left ? expected / 4 : 0)) * sizeof(uint32_t);
    if (PyByteArray_Resize(out->ids, (Py_ssize_t)size) < 0) return false;
    memory_prefer_huge_pages_within(PyByteArray_AsString(out->ids), size);
    return true;
}

static bool add_ids(batch_call *call, const cwbpe_parcel *parcel, void *context) {
    flat_output *out = context;
    out->units_done += units_of(call->texts + parcel->first, parcel->ends.len);
    if (!make_room(out, out->len + parcel->ids.len)) return false;
    char *ids = PyByteArray_AsString(out->ids) + out->len * sizeof(uint32_t);
    char *offsets = PyByteArray_AsString(out->offsets) + (parcel->first + 1) * sizeof(int64_t);
    size_t size = parcel->ids.len * sizeof(uint32_t);
    PyThreadState *released = release_gil_if(size > MANY_BYTES);
    if (size) memcpy(ids, parcel->ids.data, size);
    regain_gil(released);
    for (size_t i = 0; i < parcel->ends.len; i++) {
        int64_t end = (int64_t)(out->len + parcel->ends.data[i]);
        memcpy(offsets + i * sizeof end, &end, sizeof end);
    }
    out->len += parcel->ids.len;
    pace(&call->turns, parcel->ids.len + parcel->ends.len);
    return true;
}

static bool fill(batch_call *call, uint32_t options, size_t threads, flat_output *out) {
    Py_ssize_t size = (Py_ssize_t)((call->count + 1) * sizeof(int64_t));
    if (!(out->ids = PyByteArray_FromStringAndSize(NULL, 0)) ||
        !(out->offsets = PyByteArray_FromStringAndSize(NULL, size)))
        return false;
    memset(PyByteArray_AsString(out->offsets), 0, sizeof(int64_t));
    out->units = units_of(call->texts, call->count);
    return batch_run(call, options, threads, add_ids, out) &&
           PyByteArray_Resize(out->ids, (Py_ssize_t)(out->len * sizeof(uint32_t))) == 0;
}

PyObject *encode_flat(PyObject *module, PyObject *args) {
    (void)module;
    batch_call call = {0};
    PyObject *owner, *texts;
    int are_columns;
    unsigned int options;
    Py_ssize_t threads;
    if (!PyArg_ParseTuple(args, "OO!pIn", &owner, &PyTuple_Type, &texts, &are_columns, &options,
                          &threads) ||
        !(call.tokenizer = as_handle(owner, OWNS_TOKENIZER)))
        return NULL;
    call.tuple = are_columns ? NULL : texts;
    flat_output out = {0};
    bool ok = (are_columns ? batch_read_columns(&call, texts) : batch_read_texts(&call)) &&
              fill(&call, options, (size_t)threads, &out);
    batch_stop(&call, !ok);
    PyObject *both = ok ? PyTuple_Pack(2, out.ids, out.offsets) : NULL;
    Py_XDECREF(out.ids);
    Py_XDECREF(out.offsets);
    return both;
}
