/* A thread that waits for the GIL asks for it only after a whole switch interval, and starts to
 * count again whenever the GIL is released. A release is sure to reach it only once it has asked,
 * so releases must come a little *less* often than that interval. */
#include "python/binding.h"

#include "base/system.h"

static const double DEFAULT_INTERVAL = 0.005, INTERVALS_PER_TURN = 1.1;

/* Leaves any exception that is being raised as it is. */
static double switch_interval(void) {
    if (!HAS_GIL) return DEFAULT_INTERVAL;
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyObject *getter = PySys_GetObject("getswitchinterval");
    PyObject *result = getter && PyCFunction_Check(getter) ? PyObject_CallNoArgs(getter) : NULL;
    double interval = result ? PyFloat_AsDouble(result) : 0;
    Py_XDECREF(result);
    PyErr_Restore(type, value, traceback);
    return interval > 0 ? interval : DEFAULT_INTERVAL;
}

void offer_gil(pacer *turns) {
    turns->work = 0;
    if (turns->turn == 0)
        turns->turn = INTERVALS_PER_TURN * switch_interval();
    else if (system_seconds() >= turns->due)
        PyEval_RestoreThread(PyEval_SaveThread());
    else
        return;
    turns->due = system_seconds() + turns->turn;
}

void free_block(cwbpe_block *block) {
    PyThreadState *released = release_gil_if(block->size > 8 * MANY_BYTES);
    cwbpe_block_free(block);
    regain_gil(released);
}
