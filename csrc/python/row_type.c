/* The base class of the drop-in's `Encoding`: the look-ups between tokens, words and characters.
 * Programs make one for each token or character, so a step in Python would cost more than all of
 * Hugging Face's. The subclass's `_placement` says where the row's texts lie, on first use. */
#include "python/binding.h"

#include "base/base.h"

/* The window of a text's tokens that the row holds. */
typedef struct {
    PyObject *block; /* the text's details, which `columns` points into */
    const uint32_t *columns;
    uint32_t count, start, stop;
    uint32_t place; /* of `start` in the row */
} slot;

typedef struct {
    uint32_t id, low, high;
} sequence;

enum { MOST_SLOTS = 2 };

typedef struct {
    uint32_t length, slot_count, sequence_count;
    slot slots[MOST_SLOTS];
    sequence sequences[]; /* with none, the whole row is sequence 0 */
} placement;

typedef struct {
    PyObject base;
    _Atomic(placement *) placed; /* It is set once, and then never changes. */
} row_object;

static void free_placement(placement *row) {
    for (uint32_t i = 0; row && i < row->slot_count; i++) Py_DECREF(row->slots[i].block);
    PyMem_Free(row);
}

static bool add_slot(placement *row, PyObject *given) {
    slot window = {0};
    if (!PyArg_Parse(given, "(SIII)", &window.block, &window.start, &window.stop, &window.place))
        return false;
    size_t words = (size_t)PyBytes_GET_SIZE(window.block) / sizeof(uint32_t);
    window.columns = (const uint32_t *)(const void *)PyBytes_AS_STRING(window.block) + 1;
    if (!words || (window.count = window.columns[-1]) > (words - 1) / CWBPE_DETAIL_COLUMNS ||
        window.start > window.stop || window.stop > window.count || row->slot_count == MOST_SLOTS)
        return PyErr_Format(PyExc_ValueError, "this encoding is damaged");
    Py_INCREF(window.block);
    row->slots[row->slot_count++] = window;
    return true;
}

/* Reads (length, tuple of (block, start, stop, place), tuple of (id, low, high)). */
static placement *read_placement(PyObject *given) {
    unsigned int length;
    PyObject *slots, *sequences;
    if (!PyArg_Parse(given, "(IO!O!)", &length, &PyTuple_Type, &slots, &PyTuple_Type, &sequences))
        return NULL;
    size_t count = (size_t)PyTuple_GET_SIZE(sequences);
    placement *row = PyMem_Calloc(1, sizeof *row + count * sizeof(sequence));
    bool ok = row || PyErr_NoMemory();
    if (ok) row->length = length;
    for (Py_ssize_t i = 0; ok && i < PyTuple_GET_SIZE(slots); i++)
        ok = add_slot(row, PyTuple_GET_ITEM(slots, i));
    for (Py_ssize_t i = 0; ok && i < (Py_ssize_t)count; i++) {
        sequence *range = &row->sequences[row->sequence_count++];
        ok = PyArg_Parse(PyTuple_GET_ITEM(sequences, i), "(III)", &range->id, &range->low,
                         &range->high);
    }
    if (!ok) free_placement(row);
    return ok ? row : NULL;
}

/* NULL with an exception. */
static const placement *placement_of(PyObject *self) {
    _Atomic(placement *) *placed = &((row_object *)self)->placed;
    placement *first = atomic_load_explicit(placed, memory_order_acquire);
    if (first) return first;
    PyObject *given = PyObject_CallMethod(self, "_placement", NULL);
    placement *made = given ? read_placement(given) : NULL;
    Py_XDECREF(given);
    if (!made || atomic_compare_exchange_strong(placed, &first, made)) return made;
    free_placement(made); /* Another thread was faster. */
    return first;
}

static const uint32_t *column(const slot *window, size_t which) {
    return window->columns + which * window->count;
}

static const uint32_t *span_in(const slot *window, uint32_t token) {
    size_t which = token == window->start ? CWBPE_DETAIL_SPANS_AS_FIRST : CWBPE_DETAIL_SPANS;
    return column(window, which) + 2 * (size_t)token;
}

/* The first index in `[low, high)` whose value is at least `value`, or else `high`. */
static uint32_t first_at_least(const uint32_t *values, uint32_t low, uint32_t high,
                               uint64_t value) {
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (values[middle] < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The first token whose offsets hold that character, or NONE. */
static uint32_t token_in(const slot *window, uint32_t at) {
    for (uint32_t token = window->start; token < window->stop; token++) {
        if (token == window->start + 1)
            token =
                first_at_least(column(window, CWBPE_DETAIL_REACH), token, window->stop, at + 1ull);
        if (token == window->stop) break;
        const uint32_t *span = span_in(window, token);
        if (span[0] <= at && at < span[1]) return token;
        if (token > window->start && column(window, CWBPE_DETAIL_FLOOR)[token] > at) break;
    }
    return NONE;
}

/* From here on, a token is a place in the row, and NONE stands for None. */

static uint32_t sequence_of(const placement *row, uint32_t token) {
    if (!row->sequence_count) return token <= row->length ? 0 : NONE;
    for (const sequence *range = row->sequences; range < row->sequences + row->sequence_count;
         range++)
        if (range->low <= token && token < range->high) return range->id;
    return NONE;
}

/* A sequence that the row does not have stands for the whole row. */
static bool is_in_sequence(const placement *row, const slot *text, uint32_t id) {
    for (const sequence *range = row->sequences; range < row->sequences + row->sequence_count;
         range++)
        if (range->id == id) return range->low <= text->place && text->place < range->high;
    return true;
}

static const slot *slot_of(const placement *row, uint32_t token) {
    for (const slot *window = row->slots; window < row->slots + row->slot_count; window++)
        if (token >= window->place && token - window->place < window->stop - window->start)
            return window;
    return NULL;
}

static const uint32_t *span_of(const placement *row, uint32_t token) {
    static const uint32_t NOWHERE[2] = {0, 0};
    const slot *window = slot_of(row, token);
    return window ? span_in(window, token - window->place + window->start) : NOWHERE;
}

static uint32_t word_of(const placement *row, uint32_t token) {
    const slot *window = slot_of(row, token);
    if (!window || sequence_of(row, token) == NONE) return NONE;
    return column(window, CWBPE_DETAIL_WORDS)[token - window->place + window->start];
}

static uint32_t token_at(const placement *row, uint32_t at, uint32_t id) {
    for (const slot *window = row->slots; window < row->slots + row->slot_count; window++) {
        uint32_t token = is_in_sequence(row, window, id) ? token_in(window, at) : NONE;
        if (token != NONE) return token - window->start + window->place;
    }
    return NONE;
}

/* Hugging Face reads on, also into the next text, until it meets a later word. */
static bool find_word(const placement *row, uint32_t word, uint32_t id, uint32_t *tokens) {
    bool is_found = false;
    for (const slot *window = row->slots; window < row->slots + row->slot_count; window++) {
        if (!is_in_sequence(row, window, id)) continue;
        const uint32_t *words = column(window, CWBPE_DETAIL_WORDS);
        uint32_t low = first_at_least(words, window->start, window->stop, word);
        uint32_t high = first_at_least(words, low, window->stop, word + 1ull);
        if (low < high) {
            if (!is_found) tokens[0] = low - window->start + window->place;
            tokens[1] = high - window->start + window->place;
            is_found = true;
        }
        if (high < window->stop) break;
    }
    return is_found;
}

static PyObject *number(uint32_t value) {
    return value == NONE ? Py_NewRef(Py_None) : PyLong_FromUnsignedLong(value);
}

/* Each answer takes the look-up's index, and its `sequence_index`. */
typedef PyObject *answer(const placement *row, uint32_t index, uint32_t id);

static PyObject *token_to_sequence(const placement *row, uint32_t token, uint32_t unused) {
    (void)unused;
    return number(sequence_of(row, token));
}

static PyObject *token_to_chars(const placement *row, uint32_t token, uint32_t unused) {
    (void)unused;
    if (token >= row->length || sequence_of(row, token) == NONE) Py_RETURN_NONE;
    return new_pair(span_of(row, token));
}

static PyObject *token_to_word(const placement *row, uint32_t token, uint32_t unused) {
    (void)unused;
    return number(word_of(row, token));
}

static PyObject *char_to_token(const placement *row, uint32_t at, uint32_t id) {
    return number(token_at(row, at, id));
}

static PyObject *char_to_word(const placement *row, uint32_t at, uint32_t id) {
    return number(word_of(row, token_at(row, at, id)));
}

static PyObject *word_to_tokens(const placement *row, uint32_t word, uint32_t id) {
    uint32_t tokens[2] = {0};
    return find_word(row, word, id, tokens) ? new_pair(tokens) : Py_NewRef(Py_None);
}

static PyObject *word_to_chars(const placement *row, uint32_t word, uint32_t id) {
    uint32_t tokens[2] = {0};
    if (!find_word(row, word, id, tokens)) Py_RETURN_NONE;
    return new_pair((uint32_t[]){span_of(row, tokens[0])[0], span_of(row, tokens[1] - 1)[1]});
}

typedef struct {
    const char *name, *parameters[2]; /* the second is NULL if it takes no sequence */
    answer *find;
} look_up;

/* False unless the arguments are well named, and small indices. One that is too large becomes NONE,
 * which no row has. */
static bool read_indices(const look_up *how, PyObject *const *args, Py_ssize_t count,
                         PyObject *names, uint32_t *indices) {
    Py_ssize_t all = count + (names ? PyTuple_GET_SIZE(names) : 0);
    bool is_plain = all == 1 || (all == 2 && how->parameters[1]), is_given[2] = {false, false};
    for (Py_ssize_t i = 0; i < all && i < 2; i++) {
        size_t which = (size_t)i;
        if (i >= count) {
            PyObject *name = PyTuple_GET_ITEM(names, i - count);
            which = PyUnicode_CompareWithASCIIString(name, how->parameters[0]) != 0;
            if (which && (!how->parameters[1] ||
                          PyUnicode_CompareWithASCIIString(name, how->parameters[1]) != 0))
                return false;
        }
        Py_ssize_t index = PyNumber_AsSsize_t(args[i], NULL);
        if (index < 0) return false;
        is_plain &= index < NONE;
        is_given[which] = true;
        indices[which] = index < NONE ? (uint32_t)index : NONE;
    }
    return is_plain && is_given[0] && is_given[1] == (all == 2);
}

/* An empty encoding of Hugging Face's words the error of an unusual call, if it has one. */
static bool is_taken(PyObject *self, const char *name, PyObject *const *args, Py_ssize_t count,
                     PyObject *names) {
    PyErr_Clear();
    PyObject *method = PyObject_CallMethod(self, "_look_up_in_nothing", "s", name);
    PyObject *result = method ? PyObject_Vectorcall(method, args, (size_t)count, names) : NULL;
    Py_XDECREF(method);
    Py_XDECREF(result);
    return result;
}

static PyObject *run(const look_up *how, PyObject *self, PyObject *const *args, Py_ssize_t count,
                     PyObject *names) {
    uint32_t indices[2] = {0};
    if (!read_indices(how, args, count, names, indices) &&
        !is_taken(self, how->name, args, count, names))
        return NULL;
    const placement *row = placement_of(self);
    return row ? how->find(row, indices[0], indices[1]) : NULL;
}

#define LOOK_UP(name, ...)                                                                         \
    static PyObject *call_##name(PyObject *self, PyObject *const *args, Py_ssize_t count,          \
                                 PyObject *names) {                                                \
        return run(&(look_up){#name, {__VA_ARGS__}, name}, self, args, count, names);              \
    }

LOOK_UP(token_to_sequence, "token_index")
LOOK_UP(token_to_chars, "token_index")
LOOK_UP(token_to_word, "token_index")
LOOK_UP(char_to_token, "char_pos", "sequence_index")
LOOK_UP(char_to_word, "char_pos", "sequence_index")
LOOK_UP(word_to_tokens, "word_index", "sequence_index")
LOOK_UP(word_to_chars, "word_index", "sequence_index")

#define LISTED(name, parameters)                                                                   \
    {#name, METHOD(call_##name), METH_FASTCALL | METH_KEYWORDS,                                    \
     #name "($self, /, " parameters ")\n--\n\nAs in `tokenizers.Encoding`."}

static PyMethodDef METHODS[] = {
    LISTED(token_to_sequence, "token_index"),
    LISTED(token_to_chars, "token_index"),
    LISTED(token_to_word, "token_index"),
    LISTED(char_to_token, "char_pos, sequence_index=0"),
    LISTED(char_to_word, "char_pos, sequence_index=0"),
    LISTED(word_to_tokens, "word_index, sequence_index=0"),
    LISTED(word_to_chars, "word_index, sequence_index=0"),
    {0},
};

static void row_dealloc(PyObject *self) {
    free_placement(atomic_load(&((row_object *)self)->placed));
    free_instance(self);
}

static PyType_Slot SLOTS[] = {
    {Py_tp_methods, METHODS},
    {Py_tp_dealloc, SLOT(row_dealloc)},
    {0, NULL},
};

PyType_Spec ROW_TYPE = {"cwbpe_hf._stored.Row", sizeof(row_object), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, SLOTS};
