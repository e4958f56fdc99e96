/* All that we know of CPython beyond its stable ABI: where a list keeps its items, a `str` its
 * characters, and the collector its generations. A layout is used only on the versions that are
 * known to have it, and once objects made for the purpose have shown it. Each caller has another
 * way, within the stable ABI. */
#include "python/binding.h"

enum { LAST_MINOR = 14, LAST_MINOR_WITH_GENERATIONS = 13 };

typedef struct {
    PyVarObject base;
    PyObject **items;
    Py_ssize_t room;
} list_layout;

/* The characters follow a longer header, whose size depends on the version. */
typedef struct {
    PyObject base;
    Py_ssize_t len;
    Py_hash_t hash;
    uint8_t flags;
} str_layout;

enum { WIDTH_SHIFT = 2, WIDTH_MASK = 7, COMPACT = 0x20, ASCII = 0x40 };

/* Comes before each object that the collector can know. Those of a generation form a ring. */
typedef struct link {
    struct link *next;
    uintptr_t previous; /* above two flags */
} gc_link;

typedef struct {
    gc_link ring;
    int threshold, count;
} generation;

enum { GENERATIONS = 3, LINK_FLAGS = 3 };

/* Read and written only with the GIL. */
static struct {
    bool lists, strs, generations;
    size_t ascii_header, wide_header;
} known;

bool knows_lists(void) {
    return known.lists;
}

void give_items(PyObject *empty, PyObject **items, size_t count) {
    list_layout *own = (list_layout *)empty;
    own->items = items;
    own->base.ob_size = own->room = (Py_ssize_t)count;
}

bool view_str(PyObject *text, cwbpe_source *view) {
    if (!known.strs || !PyUnicode_CheckExact(text)) return false;
    const str_layout *own = (const str_layout *)text;
    if (!(own->flags & COMPACT) || own->len > CWBPE_MAX_TEXT_BYTES) return false;
    uint32_t width = own->flags >> WIDTH_SHIFT & WIDTH_MASK;
    bool is_ascii = own->flags & ASCII;
    view->data = (const char *)text + (is_ascii ? known.ascii_header : known.wide_header);
    view->len = (uint32_t)own->len;
    view->unit = is_ascii     ? CWBPE_UNIT_ASCII
                 : width == 1 ? CWBPE_UNIT_8
                 : width == 2 ? CWBPE_UNIT_16
                              : CWBPE_UNIT_32;
    return true;
}

static gc_link *link_of(PyObject *object) {
    return (gc_link *)object - 1;
}

static gc_link *previous_of(const gc_link *own) {
    return (gc_link *)(own->previous & ~(uintptr_t)LINK_FLAGS);
}

static void chain(gc_link *first, gc_link *second) {
    first->next = second;
    second->previous = (second->previous & LINK_FLAGS) | (uintptr_t)first;
}

/* An object that has just been tracked is the last of the youngest generation. */
static generation *generations_of(PyObject *newest) {
    return (generation *)link_of(newest)->next;
}

bool track_as_old(PyObject *untracked) {
    if (!known.generations) return false;
    PyObject_GC_Track(untracked);
    gc_link *own = link_of(untracked), *oldest = &generations_of(untracked)[GENERATIONS - 1].ring;
    chain(previous_of(own), own->next);
    chain(previous_of(oldest), own);
    chain(own, oldest);
    return true;
}

/* The checks. Each may leave an exception. */

static Py_ssize_t size_of(PyObject *object) {
    PyObject *size = object ? PyObject_CallMethod(object, "__sizeof__", NULL) : NULL;
    Py_ssize_t bytes = size ? PyLong_AsSsize_t(size) : -1;
    Py_XDECREF(size);
    return bytes;
}

static bool check_lists(void) {
    PyObject *list = Py_BuildValue("[OOO]", Py_None, Py_True, Py_False);
    PyObject *expected[] = {Py_None, Py_True, Py_False};
    bool holds = size_of(list) == sizeof(list_layout) + sizeof expected &&
                 ((list_layout *)list)->room == 3 &&
                 memcmp(((list_layout *)list)->items, expected, sizeof expected) == 0;
    Py_XDECREF(list);
    return holds;
}

/* Where the characters of a `str` begin, if it is as expected, or 0. */
static size_t check_str(const char *utf8, const void *units, size_t width, uint8_t flags) {
    enum { LEN = 3 };
    PyObject *text = PyUnicode_FromString(utf8);
    const str_layout *own = (const str_layout *)text;
    Py_ssize_t header = size_of(text) - (LEN + 1) * (Py_ssize_t)width;
    bool holds = header >= (Py_ssize_t)sizeof *own && own->len == LEN &&
                 (own->flags & (WIDTH_MASK << WIDTH_SHIFT | COMPACT | ASCII)) ==
                     (width << WIDTH_SHIFT | flags) &&
                 memcmp((const char *)text + header, units, LEN * width) == 0;
    Py_XDECREF(text);
    return holds ? (size_t)header : 0;
}

static bool check_strs(void) {
    known.ascii_header = check_str("xyz", "xyz", 1, COMPACT | ASCII);
    known.wide_header = check_str("xy\xC3\xA9", "xy\xE9", 1, COMPACT);
    return known.ascii_header && known.wide_header &&
           known.wide_header ==
               check_str("xy\xE2\x82\xAC", (uint16_t[]){'x', 'y', 0x20AC}, 2, COMPACT) &&
           known.wide_header ==
               check_str("xy\xF0\x9F\x8C\x8D", (uint32_t[]){'x', 'y', 0x1F30D}, 4, COMPACT);
}

static bool check_rings(PyObject *older, PyObject *newer, const int *thresholds) {
    PyObject_GC_UnTrack(older);
    PyObject_GC_UnTrack(newer);
    bool holds = !link_of(older)->next && !link_of(newer)->next;
    PyObject_GC_Track(older);
    PyObject_GC_Track(newer);
    if (!holds || link_of(older)->next != link_of(newer) ||
        previous_of(link_of(newer)) != link_of(older))
        return false;
    const generation *all = generations_of(newer);
    for (size_t i = 0; i < GENERATIONS; i++)
        if (all[i].threshold != thresholds[i] || previous_of(all[i].ring.next) != &all[i].ring)
            return false;
    return true;
}

static bool check_generations(void) {
    int limits[GENERATIONS];
    PyObject *older = PyList_New(0), *newer = older ? PyList_New(0) : NULL;
    PyObject *gc = newer ? PyImport_ImportModule("gc") : NULL;
    PyObject *thresholds = gc ? PyObject_CallMethod(gc, "get_threshold", NULL) : NULL;
    bool holds = thresholds &&
                 PyArg_ParseTuple(thresholds, "iii", &limits[0], &limits[1], &limits[2]) &&
                 check_rings(older, newer, limits);
    Py_XDECREF(older);
    Py_XDECREF(newer);
    Py_XDECREF(gc);
    Py_XDECREF(thresholds);
    return holds;
}

/* The minor version of CPython 3, or more than any if this is something else. */
static long minor_version(void) {
    PyObject *implementation = PySys_GetObject("implementation");
    PyObject *name = implementation ? PyObject_GetAttrString(implementation, "name") : NULL;
    bool is_cpython =
        name && PyUnicode_Check(name) && PyUnicode_CompareWithASCIIString(name, "cpython") == 0;
    Py_XDECREF(name);
    const char *version = Py_GetVersion();
    return is_cpython && strncmp(version, "3.", 2) == 0 ? strtol(version + 2, NULL, 10) : LONG_MAX;
}

static bool passes(bool (*check)(void)) {
    bool holds = check();
    PyErr_Clear();
    return holds;
}

PyObject *use_layouts(PyObject *module, PyObject *wanted) {
    (void)module;
    long minor = wanted == Py_True ? minor_version() : LONG_MAX;
    PyErr_Clear();
    known.strs = false; /* its check changes the sizes */
    known.lists = minor <= LAST_MINOR && passes(check_lists);
    known.strs = minor <= LAST_MINOR && passes(check_strs);
    known.generations = minor <= LAST_MINOR_WITH_GENERATIONS && passes(check_generations);
    return PyLong_FromLong(known.lists + known.strs + known.generations);
}
