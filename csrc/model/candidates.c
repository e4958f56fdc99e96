/* Lists the engine's *candidates*: each token as a sequence of atoms.
 *
 * Nearly every token gives one, its characters. But a stand-in such as `<unk>` is an atom of its
 * own, and where merges use it, a token that contains its text can be divided both ways. */
#include "base/utf8.h"
#include "model/model.h"

enum { MAX_CHOICES = 8 };

/* A place in a token where a stand-in's text occurs. */
typedef struct {
    uint32_t from, to, atom;
} choice;

typedef struct {
    const cwbpe_model *model;
    word_vec atoms, bounds, symbols;
    bool *merged; /* by id: whether some merge has it as an operand */
    bool merges_stand_ins;
} candidate_list;

/* Divides `token` by the choices in `taken`, unless that is impossible or gives a single atom. */
static cwbpe_status add_candidate(candidate_list *list, const entry *token, const choice *choices,
                                  uint32_t taken) {
    uint32_t len = list->atoms.len;
    if (len + token->len > 2 * CWBPE_MAX_VOCABULARY_BYTES || list->symbols.len > 2 * CWBPE_MAX_IDS)
        return CWBPE_VOCABULARY_TOO_LARGE;
    if (!vec_reserve(&list->atoms, len + token->len)) return CWBPE_NO_MEMORY;
    for (uint32_t pos = 0, atom; pos < token->len; list->atoms.data[len++] = atom - 1) {
        const choice *next = taken ? &choices[lowest_bit(taken)] : NULL;
        if (next && next->from == pos) {
            atom = next->atom;
            pos = next->to;
            taken &= taken - 1;
        } else if (!(atom = charmap_get(&list->model->char_atoms, utf8_next(token->text, &pos)))) {
            return CWBPE_OK;
        }
    }
    if (taken || len - list->atoms.len < 2) return CWBPE_OK;
    list->atoms.len = len;
    return vec_push(&list->bounds, len) && vec_push(&list->symbols, token->id) ? CWBPE_OK
                                                                               : CWBPE_NO_MEMORY;
}

/* The token of a stand-in that merges use and that is not simply a character, or NULL. */
static const entry *merged_stand_in(const candidate_list *list, uint32_t atom) {
    if (!atom) return NULL;
    const entry *token =
        vocabulary_by_id(&list->model->vocab, list->model->atom_ids.data[atom - 1]);
    if (!list->merged[token->id]) return NULL;
    bool is_char =
        token->len && charmap_get(&list->model->char_atoms, utf8_at(token->text, 0)) == atom;
    return is_char ? NULL : token;
}

static cwbpe_status add_candidates(candidate_list *list, const entry *token) {
    choice choices[MAX_CHOICES];
    uint32_t count = 0;
    for (uint32_t pos = 0; list->merges_stand_ins && pos < token->len; pos++) {
        uint32_t byte = fallback_byte(token->text + pos, token->len - pos);
        uint32_t atoms[2] = {list->model->unk_atom,
                             byte == NONE ? 0 : list->model->fallback_atoms[byte]};
        for (uint32_t i = atoms[0] == atoms[1]; i < 2; i++) {
            const entry *stand_in = merged_stand_in(list, atoms[i]);
            if (!stand_in || stand_in->len > token->len - pos ||
                memcmp(token->text + pos, stand_in->text, stand_in->len) != 0)
                continue;
            if (count == MAX_CHOICES) return CWBPE_TOO_MANY_CANDIDATES;
            choices[count++] = (choice){pos, pos + stand_in->len, atoms[i]};
        }
    }
    for (uint32_t taken = 0; taken < 1u << count; taken++)
        TRY(add_candidate(list, token, choices, taken));
    return CWBPE_OK;
}

static cwbpe_status list_candidates(candidate_list *list, const word_vec *merges, size_t *culprit) {
    const cwbpe_model *model = list->model;
    for (uint32_t i = 0; i < merges->len; i += 3)
        list->merged[merges->data[i]] = list->merged[merges->data[i + 1]] = true;
    list->merges_stand_ins = merged_stand_in(list, model->unk_atom);
    for (uint32_t byte = 0; byte < 256; byte++)
        list->merges_stand_ins |= merged_stand_in(list, model->fallback_atoms[byte]) != NULL;

    size_t bytes = 0;
    for (uint32_t id = 0; id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        bytes += token ? token->len : 0;
    }
    if (!vec_expect(&list->atoms, bytes) || !vec_push(&list->bounds, 0)) return CWBPE_NO_MEMORY;
    for (uint32_t atom = 0; atom < model->atom_ids.len; atom++)
        if (!vec_push(&list->atoms, atom) || !vec_push(&list->bounds, atom + 1) ||
            !vec_push(&list->symbols, model->atom_ids.data[atom]))
            return CWBPE_NO_MEMORY;
    for (uint32_t id = 0; id < model->vocab.id_limit; id++) {
        const entry *token = vocabulary_by_id(&model->vocab, id);
        *culprit = id;
        if (token) TRY(add_candidates(list, token));
    }
    return CWBPE_OK;
}

/* A token is whole when its characters are its atoms, and those merge into it. */
static void mark_tokens(cwbpe_model *model, const candidate_list *list, const bool *canonical) {
    for (uint32_t i = 0; i < list->symbols.len; i++) {
        if (!canonical[i]) continue;
        entry *token = vocabulary_by_id(&model->vocab, list->symbols.data[i]);
        token->reachable = true;
        if (i >= model->atom_ids.len && !list->merges_stand_ins) {
            token->whole = true;
            continue;
        }
        uint32_t pos = 0, at = list->bounds.data[i];
        while (pos < token->len && at < list->bounds.data[i + 1] &&
               charmap_get(&model->char_atoms, utf8_next(token->text, &pos)) ==
                   list->atoms.data[at] + 1)
            at++;
        token->whole |= at == list->bounds.data[i + 1];
    }
}

cwbpe_status model_build_engine(cwbpe_model *model, const word_vec *merges, size_t *culprit) {
    candidate_list list = {.model = model,
                           .merged = memory_zeroed(model->vocab.id_limit, sizeof(bool))};
    cwbpe_status status = list.merged ? list_candidates(&list, merges, culprit) : CWBPE_NO_MEMORY;
    bool *canonical = status == CWBPE_OK ? memory_zeroed(list.symbols.len, sizeof(bool)) : NULL;
    if (canonical) {
        dictionary words = {
            .atoms = list.atoms.data,
            .bounds = list.bounds.data,
            .symbols = list.symbols.data,
            .atom_count = model->atom_ids.len,
            .candidate_count = list.symbols.len,
            .symbol_count = model->vocab.id_limit,
            .merges = merges->data,
            .merge_count = merges->len / 3,
            .search = CWBPE_SEARCH_HYBRID,
            .seed = model->vocab.seed,
        };
        status = engine_new(&words, canonical, &model->engine);
        if (status == CWBPE_OK) mark_tokens(model, &list, canonical);
    } else if (status == CWBPE_OK) {
        status = CWBPE_NO_MEMORY;
    }
    free(canonical);
    free(list.merged);
    vec_free(&list.atoms);
    vec_free(&list.bounds);
    vec_free(&list.symbols);
    return status;
}
