/* A model as plain memory, which can be kept in a file. Its tables hold indices and no pointers, so
 * they work wherever they are mapped. */
#include "model/cache.h"

enum { MODEL_PART, ENGINE_PART, FIRST_TABLE, TABLES = CWBPE_MODEL_PARTS - FIRST_TABLE };

typedef struct {
    const void *field; /* the address of the pointer to it */
    size_t bytes;
} table;

#define TABLE(pointer, count) {&(pointer), (size_t)(count) * sizeof *(pointer)}

/* The piece caches are not among these: they hold what was encoded. */
static void list_tables(const cwbpe_model *model, table *tables) {
    const vocabulary *vocab = &model->vocab;
    const cwbpe_engine *engine = model->engine;
    const automaton *matcher = &engine->matcher;
    const table all[] = {
        TABLE(matcher->states, matcher->state_count),
        TABLE(matcher->rows, matcher->row_words),
        TABLE(engine->tokens, engine->facts.canonical_tokens),
        TABLE(engine->trees, (size_t)engine->facts.canonical_tokens + 1),
        TABLE(engine->components, engine->component_count),
        TABLE(matcher->depths, matcher->state_count),
        TABLE(vocab->entries, vocab->entry_words),
        TABLE(vocab->places, vocab->id_limit),
        TABLE(vocab->slots, (size_t)vocab->slot_mask + 1),
        TABLE(model->form_atoms.data, model->form_atoms.len),
        TABLE(model->atom_ids.data, model->atom_ids.len),
        TABLE(model->char_atoms.blocks, CODE_POINTS / CHARMAP_BLOCK),
        TABLE(model->char_atoms.values.data, model->char_atoms.values.len),
    };
    _Static_assert(sizeof all == TABLES * sizeof *all, "CWBPE_MODEL_PARTS is out of date");
    memcpy(tables, all, sizeof all);
}

void cwbpe_model_parts(const cwbpe_model *model, cwbpe_bytes *parts) {
    parts[MODEL_PART] = (cwbpe_bytes){(const uint8_t *)model, sizeof *model};
    parts[ENGINE_PART] = (cwbpe_bytes){(const uint8_t *)model->engine, sizeof *model->engine};
    table tables[TABLES];
    list_tables(model, tables);
    for (size_t i = 0; i < TABLES; i++) {
        cwbpe_bytes *part = &parts[FIRST_TABLE + i];
        memcpy(&part->data, tables[i].field, sizeof part->data);
        part->len = tables[i].bytes;
    }
}

static cwbpe_status borrow_tables(cwbpe_model *model, const cwbpe_bytes *parts) {
    table tables[TABLES];
    list_tables(model, tables);
    for (size_t i = 0; i < TABLES; i++) {
        const cwbpe_bytes *part = &parts[FIRST_TABLE + i];
        if (part->len != tables[i].bytes || (uintptr_t)part->data % CWBPE_PART_ALIGNMENT)
            return CWBPE_BAD_PARTS;
        memcpy((void *)tables[i].field, &part->data, sizeof part->data);
    }
    return caches_init(model);
}

cwbpe_status cwbpe_model_from_parts(const cwbpe_bytes *parts, cwbpe_model **model) {
    if (parts[MODEL_PART].len != sizeof(cwbpe_model) ||
        parts[ENGINE_PART].len != sizeof(cwbpe_engine))
        return CWBPE_BAD_PARTS;
    cwbpe_model *made = memory_copy(parts[MODEL_PART].data, 1, sizeof *made);
    if (!made) return CWBPE_NO_MEMORY;
    made->borrows_tables = true;
    made->caches = NULL;
    made->engine = memory_copy(parts[ENGINE_PART].data, 1, sizeof *made->engine);
    cwbpe_status status = made->engine ? borrow_tables(made, parts) : CWBPE_NO_MEMORY;
    if (status == CWBPE_OK)
        *model = made;
    else
        cwbpe_model_free(made);
    return status;
}
