/* Extends a text's prefixes, and follows their back pointers. */
#include "base/utf8.h"
#include "engine/search.h"

ALWAYS_INLINE uint32_t step_atom(const cwbpe_engine *engine, uint32_t state, uint32_t atom) {
    if (!engine->wide || atom < 0x80) return automaton_step(&engine->matcher, state, atom);
    uint8_t code[4];
    uint32_t width = utf8_put(atom, code);
    for (uint32_t i = 0; i < width; i++) state = automaton_step(&engine->matcher, state, code[i]);
    return state;
}

void engine_extend(const cwbpe_engine *engine, prefix *at, const uint32_t *atoms, uint32_t count) {
    /* The automaton runs ahead, so that its waits for memory overlap with those for the tokens. */
    for (uint32_t i = 0, state = at->state; i < count; i++) {
        state = step_atom(engine, state, atoms[i]);
        at[i + 1] = (prefix){engine->matcher.states[state].longest, state};
        PREFETCH(&engine->tokens[at[i + 1].last]);
    }
    for (uint32_t i = 1; i <= count; i++)
        at[i].last = search_last_token(engine, &at[i], at[i].last, NULL);
}

uint32_t engine_meet(const cwbpe_engine *engine, const prefix *prefixes, uint32_t a, uint32_t b) {
    while (a != b) {
        if (a > b)
            a = engine_back(engine, prefixes, a);
        else
            b = engine_back(engine, prefixes, b);
    }
    return a;
}

uint32_t engine_stable(const cwbpe_engine *engine, const prefix *prefixes, uint32_t len) {
    /* Any token that reaches past the end starts within the automaton's depth of it. */
    uint32_t depth = engine->matcher.depths[prefixes[len].state], stable = len;
    for (uint32_t back = 1; back <= depth; back++)
        stable = engine_meet(engine, prefixes, stable, len - back);
    return stable;
}

uint32_t engine_count(const cwbpe_engine *engine, const prefix *prefixes, uint32_t from,
                      uint32_t to) {
    uint32_t count = 0;
    for (; to > from; to = engine_back(engine, prefixes, to)) count++;
    return count;
}
