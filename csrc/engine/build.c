/* Builds an engine from a dictionary. */
#include "engine/build.h"
#include "base/trie.h"
#include "base/utf8.h"

static cwbpe_status build_matcher(cwbpe_engine *engine, const dictionary *words,
                                  const uint32_t *candidates, uint32_t *shorter) {
    uint32_t count = engine->facts.canonical_tokens, len = 0;
    uint8_t *codes = memory_table(words->bounds[words->candidate_count], engine->wide ? 4 : 1);
    uint32_t *bounds = memory_table((size_t)count + 1, sizeof *bounds);
    cwbpe_status status = CWBPE_NO_MEMORY;
    if (codes && bounds) {
        for (uint32_t i = 0; i < count; bounds[++i] = len) {
            PREFETCH(&words->bounds[candidates[min32(i + 16, count - 1)]]);
            PREFETCH(&words->atoms[words->bounds[candidates[min32(i + 8, count - 1)]]]);
            const uint32_t *atoms = words->atoms + words->bounds[candidates[i]];
            for (uint32_t at = 0; at < engine->tokens[i].len; at++) {
                if (engine->wide)
                    len += utf8_put(atoms[at], codes + len);
                else
                    codes[len++] = (uint8_t)atoms[at];
            }
        }
        status = automaton_init(&engine->matcher, codes, bounds, count, engine->wide, shorter);
    }
    memory_free_table(codes);
    memory_free_table(bounds);
    return status;
}

static cwbpe_status build(cwbpe_engine *engine, const dictionary *words, bool *canonical,
                          derivation *derivations, uint32_t *candidates, uint32_t *shorter) {
    cwbpe_engine_facts *facts = &engine->facts;
    engine->wide = words->atom_count > 256;
    engine->search = words->search;
    TRY(derive_candidates(words, derivations));
    for (uint32_t i = 0; i < words->candidate_count; i++) {
        if (canonical) canonical[i] = derivations[i].rank != NONE;
        if (derivations[i].rank == NONE) continue;
        facts->canonical_tokens++;
        facts->improper_tokens += derivations[i].peak != derivations[i].rank;
        facts->longest_token = max32(facts->longest_token, candidate_len(words, i));
    }
    TRY(number_forest(engine, words, derivations, candidates));
    TRY(build_matcher(engine, words, candidates, shorter));
    TRY(decompose_trees(engine, shorter));

    const automaton *matcher = &engine->matcher;
    facts->states = matcher->state_count;
    uint32_t count = facts->canonical_tokens;
    facts->retained_bytes = matcher->state_count * sizeof *matcher->depths +
                            memory_table_bytes(matcher->state_count, sizeof *matcher->states) +
                            memory_table_bytes(matcher->row_words, sizeof *matcher->rows) +
                            memory_table_bytes(count, sizeof *engine->tokens) +
                            memory_table_bytes(count + 1, sizeof *engine->trees) +
                            memory_table_bytes(engine->trees[count], sizeof *engine->components);
    return CWBPE_OK;
}

cwbpe_status engine_new(const dictionary *words, bool *canonical, cwbpe_engine **engine) {
    cwbpe_engine *made = memory_zeroed(1, sizeof *made);
    derivation *derivations = memory_table(words->candidate_count, sizeof *derivations);
    uint32_t *candidates = memory_table(words->candidate_count, sizeof *candidates);
    uint32_t *shorter = memory_table(words->candidate_count, sizeof *shorter);
    cwbpe_status status = made && derivations && candidates && shorter
                              ? build(made, words, canonical, derivations, candidates, shorter)
                              : CWBPE_NO_MEMORY;
    memory_free_table(derivations);
    memory_free_table(candidates);
    memory_free_table(shorter);
    if (status == CWBPE_OK)
        *engine = made;
    else
        cwbpe_engine_free(made);
    return status;
}

cwbpe_status cwbpe_engine_new(const cwbpe_engine_spec *spec, cwbpe_engine **engine) {
    const cwbpe_strings *tokens = &spec->tokens;
    if (tokens->joined.len > CWBPE_MAX_VOCABULARY_BYTES || tokens->lengths.len > CWBPE_MAX_IDS ||
        spec->merges.len / 3 > CWBPE_MAX_MERGES)
        return CWBPE_VOCABULARY_TOO_LARGE;
    uint32_t count = (uint32_t)tokens->lengths.len;
    for (uint32_t i = 0; i < count; i++)
        if (tokens->lengths.data[i] > CWBPE_MAX_TOKEN_BYTES) return CWBPE_TOKEN_TOO_LONG;

    uint32_t *atoms = memory_zeroed(tokens->joined.len, sizeof *atoms);
    uint32_t *symbols = memory_zeroed(count, sizeof *symbols);
    uint32_t *bounds = strings_bounds(tokens);
    cwbpe_status status = CWBPE_NO_MEMORY;
    if (atoms && symbols && bounds) {
        for (size_t i = 0; i < tokens->joined.len; i++) atoms[i] = tokens->joined.data[i];
        for (uint32_t i = 0; i < count; i++) symbols[i] = i;
        dictionary words = {
            .atoms = atoms,
            .bounds = bounds,
            .symbols = symbols,
            .atom_count = 256,
            .candidate_count = count,
            .symbol_count = count,
            .merges = spec->merges.data,
            .merge_count = (uint32_t)(spec->merges.len / 3),
            .search = spec->search,
            .seed = mix((uintptr_t)atoms, GOLDEN),
        };
        status = engine_new(&words, NULL, engine);
    }
    free(atoms);
    free(symbols);
    free(bounds);
    return status;
}

void cwbpe_engine_free(cwbpe_engine *engine) {
    if (!engine) return;
    automaton_free(&engine->matcher);
    memory_free_table(engine->tokens);
    memory_free_table(engine->trees);
    memory_free_table(engine->components);
    free(engine);
}
