/* Reads the vocabulary and the merges of a tokenizer.json, which Python's parser would make into
 * half a million objects. It takes only what is plainly well formed, and words no errors: any other
 * file goes to that parser whole. So does the rest of this one, which is only skipped here. */
#include "python/binding.h"

#include "base/utf8.h"

enum { LARGEST_FILE = 1 << 28, MOST_ID_DIGITS = 8 };
enum { TOKENS, TOKEN_LENGTHS, IDS, MERGES, MERGE_LENGTHS, ARRAYS };

typedef struct {
    const uint8_t *start, *end;
} stretch;

/* The text ends with a NUL, which nothing here reads past. */
typedef struct {
    const uint8_t *at, *end;
    uint8_t *out[ARRAYS]; /* where each goes on */
    stretch vocab, merges;
    bool has_model, spaced_merges;
} reader;

static uint8_t peek(reader *r) {
    while (*r->at == ' ' || *r->at == '\n' || *r->at == '\r' || *r->at == '\t') r->at++;
    return *r->at;
}

static bool take(reader *r, uint8_t wanted) {
    return peek(r) == wanted && r->at++;
}

static void put_word(reader *r, size_t array, uint32_t word) {
    memcpy(r->out[array], &word, sizeof word);
    r->out[array] += sizeof word;
}

/* `\uXXXX` as a number, or NONE. */
static uint32_t read_unit(reader *r) {
    if (r->at[0] != '\\' || r->at[1] != 'u') return NONE;
    uint32_t unit = 0;
    for (size_t i = 2; i < 6; i++) {
        uint32_t digit = r->at[i] - (uint32_t)'0', letter = (r->at[i] | 0x20u) - 'a';
        if (digit > 9 && letter > 5) return NONE;
        unit = 16 * unit + (digit > 9 ? 10 + letter : digit);
    }
    r->at += 6;
    return unit;
}

/* The character of an escape, or NONE. */
static uint32_t read_escape(reader *r) {
    static const char NAMES[] = "\"\\/bfnrt", MEANINGS[] = "\"\\/\b\f\n\r\t";
    const char *named = memchr(NAMES, r->at[1], sizeof NAMES - 1);
    if (named) return r->at += 2, (uint32_t)MEANINGS[named - NAMES];
    uint32_t first = read_unit(r);
    if (first - 0xD800 >= 0x800) return first;
    uint32_t high = first - 0xD800, low = read_unit(r) - 0xDC00;
    return high < 0x400 && low < 0x400 ? 0x10000 + (high << 10) + low : NONE;
}

/* How many of eight bytes come before a quotation mark, a backslash or a control character. */
static uint32_t plain_bytes(uint64_t word) {
    const uint64_t ones = UINT64_C(0x0101010101010101);
    uint64_t below =
        ((word ^ '"' * ones) - ones) | ((word ^ '\\' * ones) - ones) | (word - ' ' * ones);
    uint64_t found = below & ~word & 0x80 * ones;
    return found ? lowest_bit(found) / 8 : 8;
}

/* Writes a string and a NUL to `array`, and its length to the array after that. */
static bool read_string(reader *r, size_t array) {
    if (!take(r, '"')) return false;
    uint8_t *start = r->out[array], *out = start;
    for (;;) {
        for (uint32_t plain = 8; plain == 8 && r->end - r->at >= 8; r->at += plain, out += plain) {
            memcpy(out, r->at, 8);
            plain = plain_bytes(load64(r->at));
        }
        if (*r->at == '"') break;
        if (*r->at < ' ') return false;
        if (*r->at != '\\') {
            *out++ = *r->at++;
            continue;
        }
        uint32_t code = read_escape(r);
        if (code == NONE) return false;
        out += utf8_put(code, out);
    }
    r->at++;
    *out = 0;
    r->out[array] = out + 1;
    put_word(r, array + 1, (uint32_t)(out - start));
    return true;
}

static bool read_entry(reader *r) {
    if (!read_string(r, TOKENS) || !take(r, ':')) return false;
    bool is_zero = peek(r) == '0';
    uint32_t id = 0, digits = 0;
    for (; digits < MOST_ID_DIGITS && *r->at - (uint32_t)'0' <= 9; digits++)
        id = 10 * id + (*r->at++ - (uint32_t)'0');
    put_word(r, IDS, id);
    return is_zero ? digits == 1 : digits > 0;
}

static bool read_merge(reader *r) {
    static const char COMMENT[] = "#version";
    const char *text = (const char *)r->out[MERGES];
    if (r->spaced_merges)
        return read_string(r, MERGES) && strncmp(text, COMMENT, sizeof COMMENT - 1) != 0;
    return take(r, '[') && read_string(r, MERGES) && take(r, ',') && read_string(r, MERGES) &&
           take(r, ']');
}

/* What follows the opening of an object or a list. */
static bool read_items(reader *r, bool (*read_item)(reader *), uint8_t closing) {
    if (take(r, closing)) return true;
    do {
        if (!read_item(r)) return false;
    } while (take(r, ','));
    return take(r, closing);
}

static bool skip_string(reader *r) {
    for (r->at++; *r->at != '"'; r->at++) {
        r->at += *r->at == '\\';
        if (!*r->at) return false;
    }
    return r->at++;
}

/* Stops at the comma or the brace after a value. */
static bool skip_value(reader *r) {
    for (size_t depth = 0; *r->at;) {
        uint8_t next = *r->at;
        if (!depth && (next == ',' || next == '}' || next == ']')) return true;
        depth += next == '{' || next == '[';
        depth -= next == '}' || next == ']';
        if (next == '"' ? !skip_string(r) : !r->at++) return false;
    }
    return false;
}

/* Goes on to the value. A name with an escape could spell any other. */
static bool read_name(reader *r, stretch *name) {
    if (peek(r) != '"') return false;
    name->start = r->at + 1;
    if (!skip_string(r)) return false;
    name->end = r->at - 1;
    return !memchr(name->start, '\\', (size_t)(name->end - name->start)) && take(r, ':') && peek(r);
}

static bool is_named(stretch name, const char *wanted) {
    return (size_t)(name.end - name.start) == strlen(wanted) &&
           memcmp(name.start, wanted, strlen(wanted)) == 0;
}

static bool read_model_member(reader *r) {
    stretch name;
    if (!read_name(r, &name)) return false;
    bool is_vocab = is_named(name, "vocab");
    if (!is_vocab && !is_named(name, "merges")) return skip_value(r);
    stretch *table = is_vocab ? &r->vocab : &r->merges;
    if (table->start || !take(r, is_vocab ? '{' : '[')) return false;
    table->start = r->at;
    if (!is_vocab) r->spaced_merges = peek(r) == '"';
    if (!(is_vocab ? read_items(r, read_entry, '}') : read_items(r, read_merge, ']'))) return false;
    table->end = r->at - 1;
    return true;
}

static bool read_root_member(reader *r) {
    stretch name;
    if (!read_name(r, &name)) return false;
    if (!is_named(name, "model")) return skip_value(r);
    if (r->has_model) return false;
    r->has_model = true;
    return take(r, '{') && read_items(r, read_model_member, '}');
}

/* A string takes at least two bytes of the file. Pages that are never written cost nothing. */
static bool make_arrays(reader *r, PyObject **arrays) {
    for (size_t i = 0; i < ARRAYS; i++) {
        Py_ssize_t size = (i == TOKENS || i == MERGES ? 1 : 2) * (r->end - r->at) + 8;
        if (!(arrays[i] = PyByteArray_FromStringAndSize(NULL, size))) return false;
        r->out[i] = (uint8_t *)PyByteArray_AsString(arrays[i]);
    }
    return true;
}

static PyObject *read_file(reader *r, PyObject **arrays) {
    const uint8_t *file = r->at;
    PyThreadState *released = PyEval_SaveThread();
    bool is_plain = take(r, '{') && read_items(r, read_root_member, '}');
    PyEval_RestoreThread(released);
    if (!is_plain || !r->vocab.start || !r->merges.start) Py_RETURN_NONE;
    for (size_t i = 0; i < ARRAYS; i++)
        if (PyByteArray_Resize(arrays[i], (char *)r->out[i] - PyByteArray_AsString(arrays[i])) < 0)
            return NULL;
    return Py_BuildValue("[(nn)(nn)](OO)O(OO)O", r->vocab.start - file, r->vocab.end - file,
                         r->merges.start - file, r->merges.end - file, arrays[TOKENS],
                         arrays[TOKEN_LENGTHS], arrays[IDS], arrays[MERGES], arrays[MERGE_LENGTHS],
                         r->spaced_merges ? Py_True : Py_False);
}

PyObject *read_json_tables(PyObject *module, PyObject *definition) {
    (void)module;
    if (!PyBytes_Check(definition) || PyBytes_Size(definition) > LARGEST_FILE) Py_RETURN_NONE;
    reader r = {.at = (const uint8_t *)PyBytes_AsString(definition)};
    r.end = r.at + PyBytes_Size(definition);
    PyObject *arrays[ARRAYS] = {0};
    PyObject *tables = make_arrays(&r, arrays) ? read_file(&r, arrays) : NULL;
    for (size_t i = 0; i < ARRAYS; i++) Py_XDECREF(arrays[i]);
    return tables;
}
