/* Lists the engine's *candidates*: each token as a sequence of atoms.
 *
 * Nearly every token gives one, its characters. But a stand-in such as `<unk>` is an atom of its
 * own, and where merges use it, a token that contains its text can be divided both ways.
 * So can a token that starts or ends with the text of an affix. */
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
    bool *merged;                            /* by id: whether some merge has it as an operand */
    uint32_t stand_ins[257], stand_in_count; /* those that merges use */
} candidate_list;

/* Whether the atoms after the last candidate are those of an earlier one of this token. */
static bool is_listed(const candidate_list *list, uint32_t id, uint32_t end) {
    const uint32_t *atoms = list->atoms.data, *bounds = list->bounds.data, start = list->atoms.len;
    for (uint32_t i = list->symbols.len; i-- > 0 && list->symbols.data[i] == id;)
        if (bounds[i + 1] - bounds[i] == end - start &&
            memcmp(atoms + bounds[i], atoms + start, (end - start) * sizeof *atoms) == 0)
            return true;
    return false;
}

/* Divides `token` by the choices in `taken`, unless that is impossible or gives a single atom.
 * `form` has the affixes that are taken for such, and not for characters. */
static cwbpe_status add_candidate(candidate_list *list, const entry *token, uint32_t form,
                                  const choice *choices, uint32_t taken) {
    uint32_t len = list->atoms.len;
    cwbpe_bytes inner = entry_text(token);
    if (form && !model_strip_affixes(list->model, form, &inner)) return CWBPE_OK;
    if (len + token->len > 2 * CWBPE_MAX_VOCABULARY_BYTES || list->symbols.len > 2 * CWBPE_MAX_IDS)
        return CWBPE_VOCABULARY_TOO_LARGE;
    if (!vec_reserve(&list->atoms, len + token->len)) return CWBPE_NO_MEMORY;
    uint32_t pos = (uint32_t)(inner.data - token->text), end = pos + (uint32_t)inner.len;
    for (uint32_t atom; pos < end; list->atoms.data[len++] = atom - 1) {
        const choice *next = taken ? &choices[lowest_bit(taken)] : NULL;
        if (next && next->from == pos) {
            if (form & WITH_SUFFIX && next->to >= end) return CWBPE_OK;
            if (pos && len == list->atoms.len) return CWBPE_OK; /* it has no prefix to take */
            atom = next->atom;
            pos = next->to;
            taken &= taken - 1;
            continue;
        }
        uint32_t before = pos ? WITH_PREFIX : 0, code = utf8_next(token->text, &pos);
        atom = model_char_atom(list->model, code, before | (pos == end ? form & WITH_SUFFIX : 0));
        if (!atom) return CWBPE_OK;
    }
    if (taken || len - list->atoms.len < 2 || is_listed(list, token->id, len)) return CWBPE_OK;
    list->atoms.len = len;
    return vec_push(&list->bounds, len) && vec_push(&list->symbols, token->id) ? CWBPE_OK
                                                                               : CWBPE_NO_MEMORY;
}

static const entry *token_of(const cwbpe_model *model, uint32_t atom) {
    return vocabulary_by_id(&model->vocab, model->atom_ids.data[atom - 1]);
}

/* Notes a stand-in if merges use it, and it is not simply a character. */
static cwbpe_status note_stand_in(candidate_list *list, uint32_t atom) {
    const cwbpe_model *model = list->model;
    const entry *token = atom ? token_of(model, atom) : NULL;
    if (!token || !list->merged[token->id]) return CWBPE_OK;
    if (token->len <= model->prefix.len) return CWBPE_SHORT_STAND_IN;
    if (model_char_atom(model, utf8_at(token->text, 0), WITH_PREFIX) != atom || model->prefix.len)
        list->stand_ins[list->stand_in_count++] = atom;
    return CWBPE_OK;
}

static cwbpe_status add_candidates(candidate_list *list, const entry *token) {
    const cwbpe_model *model = list->model;
    choice choices[MAX_CHOICES];
    uint32_t count = 0;
    for (uint32_t pos = 0; list->stand_in_count && pos < token->len; pos++) {
        /* A merge cuts as many bytes from its right token as the prefix has, whatever they are. */
        uint32_t cut = pos ? model->prefix.len : 0;
        for (uint32_t i = 0; i < list->stand_in_count; i++) {
            const entry *stand_in = token_of(model, list->stand_ins[i]);
            uint32_t len = stand_in->len - cut;
            if (len > token->len - pos || stand_in->text[cut] != token->text[pos] ||
                memcmp(token->text + pos, stand_in->text + cut, len) != 0)
                continue;
            if (count == MAX_CHOICES) return CWBPE_TOO_MANY_CANDIDATES;
            choices[count++] = (choice){pos, pos + len, list->stand_ins[i]};
        }
    }
    uint32_t affixes =
        (model->prefix.len ? WITH_PREFIX : 0u) | (model->suffix.len ? WITH_SUFFIX : 0u);
    for (uint32_t form = 0; form <= affixes; form++)
        for (uint32_t taken = 0; !(form & ~affixes) && taken < 1u << count; taken++)
            TRY(add_candidate(list, token, form, choices, taken));
    return CWBPE_OK;
}

static cwbpe_status list_candidates(candidate_list *list, const word_vec *merges, size_t *culprit) {
    const cwbpe_model *model = list->model;
    for (uint32_t i = 0; i < merges->len; i += 3)
        list->merged[merges->data[i]] = list->merged[merges->data[i + 1]] = true;
    TRY(note_stand_in(list, model->unk_atom));
    for (uint32_t byte = 0; byte < 256; byte++)
        if (model->fallback_atoms[byte] != model->unk_atom)
            TRY(note_stand_in(list, model->fallback_atoms[byte]));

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
        if (model->has_affixes) continue;
        if (i >= model->atom_ids.len && !list->stand_in_count) {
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
            .has_idle_merges = model->has_affixes,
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
