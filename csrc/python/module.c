/* The module `objects`. It shares a library with cffi's `native`, which cannot hold classes. */
#include "python/binding.h"

static int add_types(PyObject *module) {
    PyType_Spec *specs[] = {&HANDLE_TYPE, &SESSION_TYPE, &TOKENIZER_TYPE, &ROW_TYPE};
    for (size_t i = 0; i < sizeof specs / sizeof *specs; i++) {
        PyObject *type = PyType_FromModuleAndSpec(module, specs[i], NULL);
        int status = type ? PyModule_AddType(module, (PyTypeObject *)type) : -1;
        Py_XDECREF(type);
        if (status < 0) return -1;
    }
    return 0;
}

static PyMethodDef FUNCTIONS[] = {
    {"encode_text", METHOD(encode_text), METH_FASTCALL, NULL},
    {"count_text", METHOD(count_text), METH_FASTCALL, NULL},
    {"to_utf8", to_utf8, METH_O, NULL},
    {"list_of_words", list_of_words, METH_O, NULL},
    {"list_of_pairs", list_of_pairs, METH_O, NULL},
    {"encode_texts", encode_texts, METH_VARARGS, NULL},
    {"encode_flat", encode_flat, METH_VARARGS, NULL},
    {"read_json_tables", read_json_tables, METH_O, NULL},
    {"describe_text", METHOD(describe_text), METH_FASTCALL, NULL},
    {"describe_words", describe_words, METH_VARARGS, NULL},
    {"number_words", number_words, METH_VARARGS, NULL},
    {"ids_to_tokens", METHOD(ids_to_tokens), METH_FASTCALL, NULL},
    {"pack_rows", pack_rows, METH_VARARGS, NULL},
    {"has_surrogate", has_surrogate, METH_O, NULL},
    {"copy_plain_dicts", copy_plain_dicts, METH_O, NULL},
    {"same_data", METHOD(same_data), METH_FASTCALL, NULL},
    {0},
};

static PyModuleDef_Slot SLOTS[] = {
    {Py_mod_exec, SLOT(add_types)},
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "objects", .m_methods = FUNCTIONS,
                             .m_slots = SLOTS};

PyMODINIT_FUNC PyInit_objects(void) {
    return PyModuleDef_Init(&MODULE);
}
