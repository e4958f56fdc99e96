/* Hugging Face's BPE model: how a piece of text becomes atoms, and those become ids. The engine's
 * symbols are the ids. */
#ifndef CWBPE_MODEL_H
#define CWBPE_MODEL_H

#include "base/charmap.h"
#include "base/guard.h"
#include "engine/engine.h"
#include "model/vocabulary.h"

/* A piece up to this many bytes is encoded at once. Longer ones keep their engine state. */
enum { PIECE_LIMIT = TUNED(256, 20) };
/* A byte can fall back to the two bytes of its character, and an unknown may be waiting. This holds
 * unless the model `spells_affixes`. */
#define MAX_ATOMS(bytes) (2 * (bytes) + 1)
/* These hold for every model: what the end of a piece can add, and what a short one can have. */
enum { MAX_END_ATOMS = 2 + CWBPE_MAX_PREFIX_BYTES + 4 + CWBPE_MAX_SUFFIX_BYTES };
enum { MAX_PIECE_ATOMS = (CWBPE_MAX_PREFIX_BYTES + 2) * PIECE_LIMIT + MAX_END_ATOMS };

/* A character's *form* says which affixes it has at its place in a piece. */
enum { WITH_PREFIX = 1, WITH_SUFFIX = 2, FORMS = 4 };

typedef struct {
    uint32_t len;
    uint8_t text[CWBPE_MAX_SUFFIX_BYTES];
} affix;

enum { CACHES = 16, BYTE_CHAR_LIMIT = 512, FILTER_BITS = 1 << 15 };

typedef struct piece_cache piece_cache;

typedef struct {
    guard busy;
    piece_cache *cache;        /* made on first use */
    char own_cache_lines[112]; /* processors fetch them in pairs */
} cache_slot;

/* A new table here, in the vocabulary or in the engine must be listed in parts.c. */
struct cwbpe_model {
    vocabulary vocab;
    cwbpe_engine *engine;
    word_vec atom_ids;
    word_vec merges;     /* until the engine is built */
    bool borrows_tables; /* from the parts that it was made of */

    /* Each of these holds an atom plus one, or 0 for none. */
    charmap char_atoms; /* but with affixes, where the character's forms start in `form_atoms` */
    word_vec form_atoms;
    uint32_t byte_atoms[256];
    uint32_t fallback_atoms[256];
    uint32_t unk_atom;

    uint32_t space_as; /* as in the spec */
    bool byte_level, fuse_unk, byte_fallback, drops;
    affix prefix, suffix;
    bool has_affixes;
    bool spells_affixes; /* a character that falls back to bytes does so with its affixes */
    bool has_every_byte; /* byte-level, with an atom for each, and no affixes */
    uint16_t byte_chars[256];
    uint16_t char_bytes[BYTE_CHAR_LIMIT]; /* the byte plus one, or 0 */

    /* With `ignore_merges`, a piece that is a token stays whole. That matters only for tokens
     * that merges do not make, which are few, so a bit for each hash rules most pieces out. */
    uint32_t longest_unmerged;
    uint8_t unmerged_filter[FILTER_BITS / 8];

    cache_slot *caches; /* the only part that changes after loading */
};

cwbpe_status model_choose_atoms(cwbpe_model *model, const cwbpe_model_spec *spec);
cwbpe_status model_build_engine(cwbpe_model *model, const word_vec *merges, size_t *culprit);

enum { FALLBACK_LEN = sizeof "<0x0A>" - 1 };
/* The byte that a token such as `<0x0A>` at the start of `text` stands for, or NONE. */
uint32_t fallback_byte(const uint8_t *text, uint32_t len);
/* Writes the piece that a token's text spells and returns its length, or NONE if it spells none. */
uint32_t model_piece_of(const cwbpe_model *model, cwbpe_bytes token, uint8_t *text);
/* Removes the affixes of a form from a text. False if it lacks one, or has nothing else. */
bool model_strip_affixes(const cwbpe_model *model, uint32_t form, cwbpe_bytes *text);

/* A character's atom plus one, or 0 for none. */
static inline uint32_t model_char_atom(const cwbpe_model *model, uint32_t code, uint32_t form) {
    uint32_t value = charmap_get(&model->char_atoms, code);
    return model->has_affixes ? model->form_atoms.data[value + form] : value;
}

/* The most atoms that so many more bytes of a piece can add, together with its end. */
static inline size_t model_most_atoms(const cwbpe_model *model, size_t bytes) {
    return (2 + (model->spells_affixes ? model->prefix.len : 0)) * bytes + MAX_END_ATOMS;
}

/* The part of a piece whose atoms are not yet written. It starts as zeros. */
typedef struct {
    uint32_t unk_width; /* an unknown character waits for the next known one, as in Hugging Face */
    /* With affixes, each character waits for the next: its code plus one, times FORMS, plus its
     * form so far. */
    uint32_t last_char;
} waiting_text;

/* Writes the atoms of `text[from, to)` and returns how many. `widths`, if given, receives the bytes
 * that Hugging Face counts for each atom. */
uint32_t model_atoms(const cwbpe_model *model, const uint8_t *text, uint32_t from, uint32_t to,
                     waiting_text *waiting, uint32_t *atoms, uint32_t *widths);
/* The same for what is waiting, if the piece ends here. */
uint32_t model_end_atoms(const cwbpe_model *model, waiting_text waiting, uint32_t *atoms,
                         uint32_t *widths);

static inline uint32_t model_piece_atoms(const cwbpe_model *model, const uint8_t *text,
                                         uint32_t len, uint32_t *atoms) {
    if (model->has_every_byte) {
        for (uint32_t i = 0; i < len; i++) atoms[i] = model->byte_atoms[text[i]] - 1;
        return len;
    }
    waiting_text waiting = {0};
    uint32_t count = model_atoms(model, text, 0, len, &waiting, atoms, NULL);
    return count + model_end_atoms(model, waiting, atoms + count, NULL);
}

/* The id of a piece that is one token only through `ignore_merges`, or NONE. */
uint32_t model_unmerged(const cwbpe_model *model, const uint8_t *text, uint32_t len);
/* Encodes up to PIECE_LIMIT bytes, and returns the number of ids. */
uint32_t model_encode(const cwbpe_model *model, const uint8_t *text, uint32_t len, uint32_t *ids);
/* The last step of that, once the engine has run on the piece's `atoms`. */
uint32_t model_piece_ids(const cwbpe_model *model, const uint8_t *text, uint32_t len,
                         const prefix *prefixes, uint32_t atoms, uint32_t *ids);

#endif
