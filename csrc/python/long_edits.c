/* The edits that may take long enough for a signal to come.
 *
 * Python runs a signal's handler as soon as a call returns, and if that raises, it is the call that
 * seems to have raised. So each edit runs the handlers itself as its last step, and is undone if
 * one raises. The session is free by then, for a handler may use it. */
#include "python/binding.h"

#include "base/source.h"

PyObject *raise_append_error(PyObject *self, int64_t status, PyObject *given) {
    return raise_returned(
        PyObject_CallMethod(self, "_append_error", "LO", (long long)status, given));
}

PyObject *raise_ids_error(PyObject *self, int64_t status, const uint32_t *ids, size_t count) {
    PyObject *list = list_of_new_ints(ids, count);
    if (!list) return NULL;
    return raise_returned(
        PyObject_CallMethod(self, "_append_ids_error", "LN", (long long)status, list));
}

/* Frees what only an undo would have needed. */
static void clean_up(handle *owner, cwbpe_block *removed) {
    PyThreadState *released = PyEval_SaveThread();
    cwbpe_block_free(removed);
    cwbpe_session_trim(owner->object);
    PyEval_RestoreThread(released);
}

typedef struct {
    handle *owner;
    cwbpe_block removed;
} chore;

static int do_chore(void *argument) {
    chore *cleanup = argument;
    clean_up(cleanup->owner, &cleanup->removed);
    Py_DECREF(cleanup->owner);
    PyMem_Free(cleanup);
    return 0;
}

/* Freeing many pages takes milliseconds and cannot be undone. A pending call does it just after
 * Python has looked for signals, so one that comes meanwhile is raised by the caller's next step.
 * Only the main thread runs pending calls, and only it runs handlers. */
static bool clean_up_after_return(handle *owner, const cwbpe_block *removed) {
    chore *cleanup = PyMem_Malloc(sizeof *cleanup);
    if (!cleanup) return false;
    *cleanup = (chore){(handle *)Py_NewRef(owner), *removed};
    if (Py_AddPendingCall(do_chore, cleanup) == 0) return true;
    Py_DECREF(owner);
    PyMem_Free(cleanup);
    return false;
}

/* Returns 1 or 0, or -1 with an exception. */
static int in_main_thread(handle *owner) {
    PyObject *answer = PyObject_CallMethod(module_of(owner), "in_main_thread", NULL);
    int is_main = answer ? answer == Py_True : -1;
    Py_XDECREF(answer);
    return is_main;
}

/* Returns `keep`, or NULL with the edit undone. If it had failed, its exception is already set. */
static PyObject *conclude(handle *owner, int64_t keep, cwbpe_receipt *receipt) {
    if (keep < 0) {
        clean_up(owner, &receipt->removed); /* the session may have made room for the text */
        return NULL;
    }
    bool frees_much = receipt->oversized || receipt->removed.size > MANY_BYTES;
    int defers = frees_much ? in_main_thread(owner) : 0;
    PyObject *result = defers >= 0 && PyErr_CheckSignals() == 0 ? PyLong_FromLongLong(keep) : NULL;
    if (!result) {
        PyThreadState *released = PyEval_SaveThread();
        cwbpe_session_undo(owner->object, receipt);
        PyEval_RestoreThread(released);
    }
    if (result && !frees_much)
        cwbpe_block_free(&receipt->removed);
    else if (!(result && defers && clean_up_after_return(owner, &receipt->removed)))
        clean_up(owner, &receipt->removed);
    return result;
}

PyObject *long_append(PyObject *self, handle *owner, PyObject *data) {
    text_argument text;
    if (!open_text(owner, data, &text)) return NULL;
    cwbpe_receipt receipt = {0};
    int64_t keep = append_text(owner->object, &text, SHORT_TEXT, &receipt);
    PyObject *given = close_text(&text, keep);
    if (given && keep < 0) raise_append_error(self, keep, given);
    Py_XDECREF(given);
    return conclude(owner, keep, &receipt);
}

PyObject *long_append_ids(PyObject *self, handle *owner, PyObject *argument) {
    cwbpe_bytes packed;
    PyObject *lender = convert_to_bytes(owner, "as_ids", argument, &packed);
    if (!lender) return NULL;
    const uint32_t *ids = (const void *)packed.data;
    size_t count = packed.len / sizeof *ids;
    cwbpe_receipt receipt = {0};
    PyThreadState *released = PyEval_SaveThread();
    int64_t keep = cwbpe_session_append_ids(owner->object, ids, count, &receipt);
    PyEval_RestoreThread(released);
    if (keep < 0) raise_ids_error(self, keep, ids, count);
    Py_DECREF(lender);
    return conclude(owner, keep, &receipt);
}

PyObject *long_update(PyObject *self, handle *owner, PyObject *data) {
    (void)self;
    text_argument text;
    if (!open_text(owner, data, &text)) return NULL;
    cwbpe_source utf8 = text.source;
    if (!source_is_utf8(&utf8)) {
        if (!(text.lender = to_utf8(NULL, data))) return NULL;
        size_t len = (size_t)PyByteArray_GET_SIZE(text.lender);
        utf8 = source_of(PyByteArray_AS_STRING(text.lender), len, CWBPE_UNIT_UTF8);
    }
    cwbpe_receipt receipt = {0};
    PyThreadState *released = PyEval_SaveThread();
    int64_t keep =
        cwbpe_session_update(owner->object, utf8.len ? utf8.data : "", utf8.len, &receipt);
    PyEval_RestoreThread(released);
    finish_text(owner, &text, keep);
    return conclude(owner, keep, &receipt);
}

PyObject *long_truncate(PyObject *self, handle *owner, PyObject *num_bytes) {
    (void)self;
    Py_ssize_t len = PyNumber_AsSsize_t(num_bytes, NULL);
    if (len == -1 && PyErr_Occurred()) return NULL;
    cwbpe_receipt receipt = {0};
    PyThreadState *released = PyEval_SaveThread();
    /* A negative length becomes one that is too large. */
    int64_t keep = cwbpe_session_truncate(owner->object, (size_t)len, &receipt);
    PyEval_RestoreThread(released);
    return keep < 0 ? raise_status(owner, keep, Py_None) : conclude(owner, keep, &receipt);
}
