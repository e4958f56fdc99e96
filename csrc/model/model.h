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
/* A byte can fall back to the two bytes of its character, and an unknown may be waiting. */
#define MAX_ATOMS(bytes) (2 * (bytes) + 1)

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
    charmap char_atoms;
    uint32_t byte_atoms[256];
    uint32_t fallback_atoms[256];
    uint32_t unk_atom;

    uint32_t space_as; /* as in the spec */
    bool byte_level, fuse_unk, byte_fallback, drops;
    bool has_every_byte; /* byte-level, with an atom for each */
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
/* Writes the piece that a token spells and returns its length, or NONE if no piece is so spelled.
 */
uint32_t model_piece_of(const cwbpe_model *model, const entry *token, uint8_t *text);

/* Writes the atoms of `text[from, to)` and returns how many. An unknown character waits in
 * `*unk_width` for the next known one, as it does in Hugging Face, or for `model_end_atoms`.
 * `widths`, if given, receives the bytes that each atom covers in the file's text of a token. */
uint32_t model_atoms(const cwbpe_model *model, const uint8_t *text, uint32_t from, uint32_t to,
                     uint32_t *unk_width, uint32_t *atoms, uint32_t *widths);

static inline uint32_t model_end_atoms(const cwbpe_model *model, uint32_t unk_width,
                                       uint32_t *atoms, uint32_t *widths) {
    if (!unk_width) return 0;
    *atoms = model->unk_atom - 1;
    if (widths) *widths = unk_width;
    return 1;
}

static inline uint32_t model_piece_atoms(const cwbpe_model *model, const uint8_t *text,
                                         uint32_t len, uint32_t *atoms) {
    if (model->has_every_byte) {
        for (uint32_t i = 0; i < len; i++) atoms[i] = model->byte_atoms[text[i]] - 1;
        return len;
    }
    uint32_t unk_width = 0, count = model_atoms(model, text, 0, len, &unk_width, atoms, NULL);
    return count + model_end_atoms(model, unk_width, atoms + count, NULL);
}

/* The id of a piece that is one token only through `ignore_merges`, or NONE. */
uint32_t model_unmerged(const cwbpe_model *model, const uint8_t *text, uint32_t len);
/* Encodes up to PIECE_LIMIT bytes into at most MAX_ATOMS(len) ids, and returns how many. */
uint32_t model_encode(const cwbpe_model *model, const uint8_t *text, uint32_t len, uint32_t *ids);
/* The last step of that, once the engine has run on the piece's `atoms`. */
uint32_t model_piece_ids(const cwbpe_model *model, const uint8_t *text, uint32_t len,
                         const prefix *prefixes, uint32_t atoms, uint32_t *ids);

#endif
