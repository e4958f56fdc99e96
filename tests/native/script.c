#include "script.h"

#include "base/utf8.h"
#include "base/vector.h"

enum { MAX_TEXT = TUNED(3000, 500), MAX_IDS = 4 };
typedef enum { APPEND, UPDATE, TRUNCATE, FORK, APPEND_IDS } action;

size_t batch_threads = 1;

cwbpe_status load_sample(const sample *spec, loaded *out) {
    size_t culprit;
    *out = (loaded){0};
    cwbpe_status status = cwbpe_model_new(&spec->model, &out->model, &culprit);
    if (!status) status = cwbpe_tokenizer_new(&spec->tokenizer, out->model, &out->tokenizer);
    cwbpe_tokenizer_spec scalar = spec->tokenizer;
    scalar.portable = true;
    return status ? status : cwbpe_tokenizer_new(&scalar, out->model, &out->scalar);
}

void unload_sample(loaded *sample) {
    cwbpe_tokenizer_free(sample->tokenizer);
    cwbpe_tokenizer_free(sample->scalar);
    cwbpe_model_free(sample->model);
}

void random_script(uint64_t seed, uint8_t *script, size_t len) {
    for (size_t i = 0; i < len; i++) {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        script[i] = (uint8_t)((seed ^ seed >> 29) * 0x9E3779B97F4A7C15u >> 56);
    }
}

/* All that a caller can see of a session. */
typedef struct {
    cwbpe_block appended, text, pending, ids, offsets, details;
    int64_t stable;
} view;

static void view_free(view *seen) {
    cwbpe_block *blocks[] = {&seen->appended, &seen->text,    &seen->pending,
                             &seen->ids,      &seen->offsets, &seen->details};
    for (size_t i = 0; i < 6; i++) cwbpe_block_free(blocks[i]);
}

static cwbpe_status try_view(cwbpe_session *session, view *seen) {
    *seen = (view){0};
    cwbpe_status status = cwbpe_session_text(session, CWBPE_APPENDED, 0, &seen->appended);
    if (!status) status = cwbpe_session_text(session, CWBPE_DECODED, 0, &seen->text);
    if (!status) status = cwbpe_session_text(session, CWBPE_PENDING, 0, &seen->pending);
    if (!status) status = cwbpe_session_ids(session, 0, INT32_MAX, &seen->ids);
    if (!status) status = cwbpe_session_offsets(session, 0, &seen->offsets);
    if (!status) status = cwbpe_session_details(session, 1, &seen->details);
    if (!status && (seen->stable = cwbpe_session_count(session, CWBPE_NUM_STABLE)) < 0)
        status = (cwbpe_status)seen->stable;
    if (status) view_free(seen);
    return status;
}

static uint64_t digest_of(uint64_t digest, const view *seen) {
    const cwbpe_block blocks[] = {seen->text, seen->ids, seen->offsets, seen->details};
    for (size_t i = 0; i < 4; i++)
        for (size_t at = 0; at < blocks[i].size; at++)
            digest = (digest + 1 + ((const uint8_t *)blocks[i].data)[at]) * GOLDEN;
    return mix(digest + (uint64_t)seen->stable, GOLDEN);
}

void print_digest(uint64_t digest) {
    printf("%016llx\n%s vectors\n", (unsigned long long)digest,
           vectors_available() ? "with" : "without");
}

static bool same_block(cwbpe_block a, cwbpe_block b) {
    return a.size == b.size && (!a.size || memcmp(a.data, b.data, a.size) == 0);
}

static void check_shows(cwbpe_session *session, const view *expected) {
    view seen;
    CHECK(try_view(session, &seen) == CWBPE_OK);
    CHECK(same_block(seen.appended, expected->appended));
    CHECK(same_block(seen.text, expected->text));
    CHECK(same_block(seen.pending, expected->pending));
    CHECK(same_block(seen.ids, expected->ids));
    CHECK(same_block(seen.offsets, expected->offsets));
    CHECK(same_block(seen.details, expected->details));
    CHECK(seen.stable == expected->stable);
    view_free(&seen);
}

typedef struct {
    const uint8_t *script;
    size_t left;
    const cwbpe_tokenizer *tokenizer;
    uint32_t options;
    cwbpe_session *session;
    view now;
    injector inject;
    long failures;
    char next[MAX_TEXT]; /* the bytes that the session should hold after the edit */
    size_t next_len;
    uint32_t ids[MAX_IDS];
    size_t id_count;
} runner;

static size_t take(runner *r) {
    return r->left ? (r->left--, *r->script++) : 0;
}

/* Fragments, runs of one fragment, and single bytes of any value. */
static void add_text(runner *r) {
    for (size_t parts = 1 + take(r) % 6; parts > 0; parts--) {
        size_t kind = take(r), times = kind >= 240 ? take(r) : 1;
        uint8_t byte = (uint8_t)take(r);
        cwbpe_bytes part = kind < 6 ? (cwbpe_bytes){&byte, 1} : FRAGMENTS[byte % FRAGMENT_COUNT];
        for (; times > 0 && r->next_len + part.len <= MAX_TEXT; times--, r->next_len += part.len)
            memcpy(r->next + r->next_len, part.data, part.len);
    }
}

/* Appends valid text as code points. */
static int64_t append_code_points(cwbpe_session *session, const cwbpe_block *text,
                                  cwbpe_receipt *receipt) {
    uint32_t codes[3 * MAX_TEXT], count = 0;
    for (uint32_t pos = 0; pos < text->size;) codes[count++] = utf8_next(text->data, &pos);
    return cwbpe_session_append_source(session, &(cwbpe_source){codes, count, CWBPE_UNIT_32},
                                       receipt);
}

static bool is_valid(const cwbpe_block *text) {
    const uint8_t *bytes = text->data;
    for (uint32_t pos = 0, from = 0; pos < text->size; from = pos) {
        uint8_t again[4];
        if (pos + utf8_width(bytes[pos]) > text->size) return false;
        uint32_t code = utf8_next(bytes, &pos);
        if (code >= CODE_POINTS || code - 0xD800 < 0x800 || utf8_put(code, again) != pos - from ||
            memcmp(again, bytes + from, pos - from) != 0)
            return false;
    }
    return true;
}

static int64_t attempt(runner *r, action kind, cwbpe_receipt *receipt) {
    size_t held = r->now.appended.size;
    cwbpe_block added = {r->next + held, r->next_len - held};
    if (kind == APPEND && added.size % 2 && is_valid(&added))
        return append_code_points(r->session, &added, receipt);
    if (kind == APPEND)
        return cwbpe_session_append(r->session, r->next + held, r->next_len - held, receipt);
    if (kind == UPDATE) return cwbpe_session_update(r->session, r->next, r->next_len, receipt);
    if (kind == TRUNCATE) return cwbpe_session_truncate(r->session, r->next_len, receipt);
    if (kind == APPEND_IDS)
        return cwbpe_session_append_ids(r->session, r->ids, r->id_count, receipt);
    cwbpe_session *copy;
    cwbpe_status status = cwbpe_session_fork(r->session, &copy);
    if (status) return status;
    cwbpe_session_free(r->session);
    r->session = copy;
    return cwbpe_session_append(copy, "", 0, receipt);
}

static int64_t perform(runner *r, action kind) {
    for (long allocation = 0; r->inject; allocation++) {
        r->inject(allocation);
        int64_t result = attempt(r, kind, NULL);
        if (!r->inject(-1)) return result;
        CHECK(result == CWBPE_NO_MEMORY);
        r->failures++;
        if (allocation % 2) cwbpe_session_trim(r->session);
        /* The readers allocate too, and the first of them has to mend the session. */
        view seen;
        for (long later = 0;; later += 1 + later / 2, r->failures++) {
            r->inject(later);
            cwbpe_status status = try_view(r->session, &seen);
            if (!r->inject(-1)) break;
            CHECK(status == CWBPE_NO_MEMORY);
        }
        view_free(&seen);
        check_shows(r->session, &r->now);
    }
    return attempt(r, kind, NULL);
}

/* With `inject`, memory runs out at some point of it, which may only make it give back less. */
static void trim(runner *r) {
    if (r->inject) r->inject((long)take(r) % 8);
    cwbpe_session_trim(r->session);
    if (r->inject) r->failures += r->inject(-1);
}

/* An undo must succeed even if no allocation does, and only once. */
static void try_and_undo(runner *r, action kind) {
    cwbpe_seam before, after;
    cwbpe_receipt receipt = {0};
    CHECK(cwbpe_session_get_seam(r->session, &before) == CWBPE_OK);
    if (attempt(r, kind, &receipt) < 0) return;
    CHECK(cwbpe_session_count(r->session, CWBPE_NUM_STABLE) >= 0);
    if (r->inject) r->inject(0);
    CHECK(cwbpe_session_undo(r->session, &receipt) == CWBPE_OK);
    if (r->inject) r->failures += r->inject(-1);
    CHECK(cwbpe_session_undo(r->session, &receipt) == CWBPE_EDITED_SINCE);
    cwbpe_block_free(&receipt.removed);
    if (take(r) % 2) trim(r);
    check_shows(r->session, &r->now);
    CHECK(cwbpe_session_get_seam(r->session, &after) == CWBPE_OK);
    CHECK(memcmp(&before, &after, sizeof before) == 0);
}

static void check_keep(const runner *r, const view *after, int64_t result, action kind) {
    const uint32_t *old = r->now.ids.data, *ids = after->ids.data;
    size_t count = after->ids.size / 4, keep = 0;
    while (keep < count && keep < r->now.ids.size / 4 && old[keep] == ids[keep]) keep++;
    CHECK(result == (int64_t)keep);
    uint32_t changed[16];
    int64_t copied = cwbpe_session_copy_ids(r->session, result, INT32_MAX, changed, 16);
    CHECK(copied == (int64_t)(count - keep));
    CHECK(copied > 16 || memcmp(changed, ids + keep, (count - keep) * 4) == 0);
    CHECK(kind != APPEND || (r->now.stable <= (int64_t)keep && r->now.stable <= after->stable));
}

static cwbpe_status encode_one_shot(const runner *r, bool as_code_points) {
    cwbpe_session *session;
    cwbpe_words ids;
    cwbpe_status status = cwbpe_one_shot_borrow(r->tokenizer, r->options, &session);
    if (status) return status;
    int64_t result = as_code_points
                         ? append_code_points(session, &r->now.text, NULL)
                         : cwbpe_session_append(session, r->now.text.data, r->now.text.size, NULL);
    CHECK(result < 0 || cwbpe_one_shot_ids(session, &ids) == CWBPE_OK);
    CHECK(result < 0 || same_block((cwbpe_block){(void *)ids.data, ids.len * 4}, r->now.ids));
    cwbpe_block details = {0};
    if (result >= 0) result = cwbpe_session_details(session, 1, &details);
    CHECK(result < 0 || same_block(details, r->now.details));
    cwbpe_block_free(&details);
    cwbpe_one_shot_return(session);
    cwbpe_source word = {r->now.text.data, (uint32_t)r->now.text.size, CWBPE_UNIT_UTF8};
    if (result >= 0)
        result = cwbpe_details_of_words(r->tokenizer, r->options, (cwbpe_source[]){word, word}, 2,
                                        1, &details);
    CHECK(result < 0 || details.size == 2 * r->now.details.size - sizeof(uint32_t));
    cwbpe_block_free(&details);
    return result < 0 ? (cwbpe_status)result : CWBPE_OK;
}

static cwbpe_status encode_batch(const runner *r) {
    enum { TEXTS = 9 };
    cwbpe_source text = {r->now.text.data, (uint32_t)r->now.text.size, CWBPE_UNIT_UTF8};
    cwbpe_source texts[TEXTS] = {text, {0}, text, text, text, text, text, text, text};
    cwbpe_batch *batch = NULL;
    cwbpe_status status =
        cwbpe_batch_new(r->tokenizer, r->options, texts, TEXTS, batch_threads, &batch);
    for (size_t done = 0; !status && done < 3;) { /* the last ones are given up */
        cwbpe_parcel parcel = {0};
        if ((status = cwbpe_batch_collect(batch, &parcel)) == CWBPE_NOT_READY) {
            cwbpe_batch_work(batch, 1);
            status = CWBPE_OK;
            continue;
        }
        CHECK(parcel.first == done);
        for (size_t i = 0, start = 0; !status && i < parcel.ends.len; done++) {
            size_t count = parcel.ends.data[i++] - start;
            cwbpe_block ids = {count ? (void *)(parcel.ids.data + start) : "", count * 4};
            CHECK(done == 1 || same_block(ids, r->now.ids));
            start += count;
        }
    }
    cwbpe_batch_free(batch);
    return status;
}

/* Every other way to encode the session's text must give its ids. */
static void check_whole_text(runner *r) {
    size_t way = take(r) % 3;
    for (long allocation = 0;; allocation++, r->failures++) {
        if (r->inject) r->inject(allocation);
        cwbpe_status status = way == 2 ? encode_batch(r) : encode_one_shot(r, way);
        bool failed = r->inject && r->inject(-1);
        CHECK(status == (failed ? CWBPE_NO_MEMORY : CWBPE_OK));
        if (!failed) return;
    }
}

/* The ids of an earlier length must be those of a session that has only that much. */
static void check_earlier(runner *r, size_t len) {
    cwbpe_session *fresh;
    cwbpe_block expected, seen = {0};
    CHECK(cwbpe_session_new(r->tokenizer, r->options, &fresh) == CWBPE_OK);
    CHECK(cwbpe_session_append(fresh, r->now.appended.data, len, NULL) >= 0);
    CHECK(cwbpe_session_ids(fresh, 0, INT32_MAX, &expected) == CWBPE_OK);
    for (long allocation = 0;; allocation++, r->failures++) {
        if (r->inject) r->inject(allocation);
        int64_t count = cwbpe_session_ids_at(r->session, len, &seen);
        bool failed = r->inject && r->inject(-1);
        CHECK(count == (failed ? CWBPE_NO_MEMORY : (int64_t)expected.size / 4));
        if (!failed) break;
    }
    CHECK(same_block(seen, expected));
    CHECK(cwbpe_session_ids_at(r->session, len, NULL) == (int64_t)expected.size / 4);
    cwbpe_block_free(&seen);
    cwbpe_block_free(&expected);
    cwbpe_session_free(fresh);
}

/* The text is given in two parts, and again after each pause. */
static int64_t find_chunk(const runner *r, cwbpe_fit fit, uint32_t first_part, cwbpe_chunk *chunk) {
    cwbpe_session *session = NULL;
    int64_t result = cwbpe_session_new(r->tokenizer, r->options, &session);
    for (size_t len = first_part; !result; len = r->now.text.size) {
        fit.after = len < r->now.text.size ? CWBPE_MORE_MAY_FIT : CWBPE_TEXT_ENDS;
        result = cwbpe_session_fit(session, r->now.text.data, len, &fit, chunk, 1);
    }
    cwbpe_session_free(session);
    return result;
}

/* The chunk, from the end and the count of every prefix. */
static uint32_t plain_chunk(const uint8_t *text, const uint32_t *ends, const int64_t *counts,
                            uint32_t chars, const cwbpe_fit *fit) {
    uint32_t head = chars;
    while (head && counts[head] > fit->budget) head--;
    const uint8_t *separator = fit->separators.joined.data;
    for (size_t i = 0; head < chars && i < fit->separators.lengths.len; i++) {
        uint32_t len = fit->separators.lengths.data[i], at = head;
        while (ends[at] >= ends[head / 2] + len && memcmp(text + ends[at] - len, separator, len))
            at--;
        if (ends[at] >= ends[head / 2] + len && counts[at] <= fit->budget) return at;
        separator += len;
    }
    return head;
}

/* The search for a budget must find what trying every prefix does. */
static void check_chunk(runner *r) {
    const uint8_t *text = r->now.text.data;
    uint32_t ends[3 * MAX_TEXT + 1] = {0}, chars = 0, lengths[3];
    cwbpe_chunk chunk;
    int64_t counts[3 * MAX_TEXT + 1], budget = (int64_t)(r->now.ids.size / 4 * take(r) / 200);
    cwbpe_session *session;
    CHECK(cwbpe_session_new(r->tokenizer, r->options, &session) == CWBPE_OK);
    for (uint32_t pos = 0; pos < r->now.text.size; ends[chars] = pos += utf8_width(text[pos])) {
        CHECK(cwbpe_session_append(session, (char *)text + pos, utf8_width(text[pos]), NULL) >= 0);
        counts[++chars] = cwbpe_session_count(session, CWBPE_NUM_IDS);
    }
    cwbpe_session_free(session);

    uint8_t joined[3 * 8];
    size_t count = take(r) % 4, len = 0;
    for (size_t i = 0; i < count; len += lengths[i++]) { /* one or two characters of the text */
        uint32_t first = (uint32_t)take(r) * chars / 256, more = take(r) % 2;
        lengths[i] = ends[min32(first + 1 + more, chars)] - ends[first];
        memcpy(joined + len, text + ends[first], lengths[i]);
    }
    cwbpe_fit fit = {.budget = budget, .separators = {{joined, len}, {lengths, count}}};
    fit.patience = budget + (int64_t)take(r) % 4;
    fit.bytes_per_id = (double)(take(r) % 9);
    fit.overlap = budget / 2 * ((int64_t)count % 2);
    uint32_t first_part = ends[min32(chars, (uint32_t)take(r) * chars / 128)];
    for (long allocation = 0;; allocation += 1 + allocation / 4, r->failures++) {
        if (r->inject) r->inject(allocation);
        int64_t result = find_chunk(r, fit, first_part, &chunk);
        bool failed = r->inject && r->inject(-1);
        CHECK(result == (failed ? CWBPE_NO_MEMORY : 1));
        if (!failed) break;
    }
    CHECK(chunk.length == plain_chunk(text, ends, counts, chars, &fit));
    CHECK(chunk.step == chunk.length || (fit.overlap && chunk.step && chunk.step < chunk.length));
}

/* Chooses ids, and learns from a fork which bytes they should lead to. False if they are refused.
 */
static bool choose_ids(runner *r) {
    r->id_count = 1 + take(r) % MAX_IDS;
    for (size_t i = 0; i < r->id_count; i++) r->ids[i] = (uint32_t)(take(r) + take(r));
    cwbpe_session *trial;
    cwbpe_block bytes, unshown = {0};
    CHECK(cwbpe_session_fork(r->session, &trial) == CWBPE_OK);
    int64_t result = cwbpe_session_append_ids(trial, r->ids, r->id_count, NULL);
    CHECK(result >= 0 || !(r->options & CWBPE_REPLACE_ERRORS));
    cwbpe_status status = cwbpe_session_unshown_ids(trial, &unshown);
    CHECK(status == CWBPE_OK || status == CWBPE_NO_TOKEN_FOR_BYTE);
    CHECK(cwbpe_session_text(trial, CWBPE_APPENDED, 0, &bytes) == CWBPE_OK);
    bool taken = result >= 0 && bytes.size <= MAX_TEXT;
    if (taken) memcpy(r->next, bytes.data, r->next_len = bytes.size);
    if (result < 0) check_shows(trial, &r->now);
    cwbpe_block_free(&bytes);
    cwbpe_block_free(&unshown);
    cwbpe_session_free(trial);
    return taken;
}

static void step(runner *r) {
    static const action actions[] = {APPEND,   APPEND,   APPEND, APPEND,     UPDATE,
                                     TRUNCATE, TRUNCATE, FORK,   APPEND_IDS, APPEND_IDS};
    action kind = actions[take(r) % (sizeof actions / sizeof *actions)];
    r->next_len = r->now.appended.size;
    memcpy(r->next, r->now.appended.data, r->next_len);
    if (kind == UPDATE || kind == TRUNCATE) {
        size_t back = take(r);
        r->next_len -= (back < 224 ? back % 8 : (back - 224) * 29) % (r->next_len + 1);
    }
    if (kind == APPEND || kind == UPDATE) add_text(r);
    if (kind == APPEND_IDS && !choose_ids(r)) return;

    cwbpe_session *fresh;
    CHECK(cwbpe_session_new(r->tokenizer, r->options, &fresh) == CWBPE_OK);
    int64_t expected = cwbpe_session_append(fresh, r->next, r->next_len, NULL);
    if (take(r) % 3 == 0) try_and_undo(r, kind);
    int64_t result = perform(r, kind);
    if (expected < 0) {
        CHECK(expected == CWBPE_INVALID_UTF8 && result == expected);
    } else {
        view after;
        CHECK(try_view(fresh, &after) == CWBPE_OK);
        check_keep(r, &after, result, kind);
        view_free(&r->now);
        r->now = after;
    }
    if (take(r) % 2) trim(r);
    check_shows(r->session, &r->now);
    cwbpe_session_free(fresh);
    check_whole_text(r);
    check_earlier(r, r->now.appended.size * take(r) / 255);
    if (r->now.text.size && take(r) % 2) check_chunk(r);
}

static cwbpe_block details_of(const cwbpe_tokenizer *tokenizer, const char *text, size_t len) {
    cwbpe_session *session;
    cwbpe_block details;
    CHECK(cwbpe_session_new(tokenizer, 0, &session) == CWBPE_OK);
    CHECK(cwbpe_session_append(session, text, len, NULL) >= 0);
    CHECK(cwbpe_session_details(session, 1, &details) == CWBPE_OK);
    cwbpe_session_free(session);
    return details;
}

/* Vectors must give what scalar code does, wherever in a word of 64 bytes the text starts. */
static void check_every_alignment(const loaded *sample, const cwbpe_block *text) {
    char shifted[64 + 3 * MAX_TEXT];
    for (size_t shift = 0; text->size && shift < 64; shift++) {
        memset(shifted, 'a', shift);
        memcpy(shifted + shift, text->data, text->size);
        cwbpe_block seen = details_of(sample->tokenizer, shifted, shift + text->size);
        cwbpe_block expected = details_of(sample->scalar, shifted, shift + text->size);
        CHECK(same_block(seen, expected));
        cwbpe_block_free(&seen);
        cwbpe_block_free(&expected);
    }
}

void run_script(const loaded *sample, const uint8_t *script, size_t len, injector inject,
                outcome *total) {
    const cwbpe_tokenizer *tokenizer = sample->tokenizer;
    runner r = {.script = script, .left = len, .tokenizer = tokenizer, .inject = inject};
    r.options = take(&r) % 8;
    CHECK(cwbpe_session_new(tokenizer, r.options, &r.session) == CWBPE_OK);
    CHECK(try_view(r.session, &r.now) == CWBPE_OK);
    while (r.left) {
        step(&r);
        total->digest = digest_of(total->digest, &r.now);
    }
    check_every_alignment(sample, &r.now.text);
    view_free(&r.now);
    cwbpe_session_free(r.session);
    total->failures += r.failures;
}
