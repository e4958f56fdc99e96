#include "python/binding.h"

static const char *const C_TYPES[OWNED_KINDS] = {
    [OWNS_ENGINE] = "cwbpe_engine",   [OWNS_STREAM] = "cwbpe_stream",
    [OWNS_MODEL] = "cwbpe_model",     [OWNS_TOKENIZER] = "cwbpe_tokenizer",
    [OWNS_SESSION] = "cwbpe_session",
};

static void free_object(owned_kind kind, void *object) {
    if (kind == OWNS_ENGINE) cwbpe_engine_free(object);
    if (kind == OWNS_STREAM) cwbpe_stream_free(object);
    if (kind == OWNS_MODEL) cwbpe_model_free(object);
    if (kind == OWNS_TOKENIZER) cwbpe_tokenizer_free(object);
    if (kind == OWNS_SESSION) cwbpe_session_free(object);
}

void free_instance(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    type->tp_free(self);
    Py_DECREF(type);
}

static void handle_dealloc(PyObject *self) {
    handle *dying = (handle *)self;
    free_object(dying->kind, dying->object);
    free_ints(dying);
    Py_XDECREF(dying->needs);
    Py_XDECREF(dying->pointer);
    free_instance(self);
}

/* Each interpreter has its own type object, but they share their functions. */
static bool is_handle(PyObject *object) {
    return Py_TYPE(object)->tp_dealloc == handle_dealloc;
}

handle *as_handle(PyObject *object, owned_kind kind) {
    if (is_handle(object) && ((handle *)object)->kind == kind) return (handle *)object;
    PyErr_Format(PyExc_TypeError, "expected the handle of a %s", C_TYPES[kind]);
    return NULL;
}

int holder_set(PyObject *self, PyObject *owner, owned_kind kind) {
    if (!as_handle(owner ? owner : Py_None, kind)) return -1;
    handle *old;
    Py_BEGIN_CRITICAL_SECTION(self);
    old = ((holder *)self)->owner;
    ((holder *)self)->owner = (handle *)Py_NewRef(owner);
    Py_END_CRITICAL_SECTION();
    Py_XDECREF(old);
    return 0;
}

void holder_dealloc(PyObject *self) {
    Py_XDECREF(((holder *)self)->owner);
    free_instance(self);
}

/* Handle(ctype, address, pointer, needs) */
static PyObject *handle_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    (void)keywords;
    const char *ctype;
    unsigned long long address;
    PyObject *pointer, *needs;
    if (!PyArg_ParseTuple(args, "sKOO", &ctype, &address, &pointer, &needs)) return NULL;
    owned_kind kind = OWNS_ENGINE;
    while (kind < OWNED_KINDS && strcmp(ctype, C_TYPES[kind]) != 0) kind++;
    if (kind == OWNED_KINDS || (needs != Py_None && !is_handle(needs)))
        return PyErr_Format(PyExc_TypeError, "cannot make a handle for %s", ctype);

    void *object = (void *)(uintptr_t)address;
    handle *made = (handle *)PyType_GenericAlloc(type, 0);
    if (!made) {
        free_object(kind, object);
        return NULL;
    }
    made->kind = kind;
    made->object = object;
    made->needs = needs == Py_None ? NULL : (handle *)Py_NewRef(needs);
    made->pointer = Py_NewRef(pointer);
    bool has_model = kind == OWNS_TOKENIZER && made->needs && made->needs->kind == OWNS_MODEL;
    if (kind == OWNS_TOKENIZER &&
        !make_ints(made, has_model ? cwbpe_model_id_limit(made->needs->object) : 0))
        Py_CLEAR(made);
    return (PyObject *)made;
}

static PyObject *get_pointer(PyObject *self, void *unused) {
    (void)unused;
    return Py_NewRef(((handle *)self)->pointer);
}

static PyGetSetDef PROPERTIES[] = {{"pointer", get_pointer, NULL, NULL, NULL}, {0}};

static PyType_Slot SLOTS[] = {
    {Py_tp_new, SLOT(handle_new)},
    {Py_tp_dealloc, SLOT(handle_dealloc)},
    {Py_tp_getset, PROPERTIES},
    {0, NULL},
};

PyType_Spec HANDLE_TYPE = {"cwbpe_hf._core.objects.Handle", sizeof(handle), 0, Py_TPFLAGS_DEFAULT,
                           SLOTS};
