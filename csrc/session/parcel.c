/* A short text spends more time starting and ending each stage than in it, so short ones are
 * *joined*: they go through the stages as one text, with an added token after each. Stages treat
 * the text between two added tokens as they do a whole one, unless they act on the start alone. */
#include "session/parcel.h"

#include "base/source.h"

/* The id of that token. A vocabulary may have it too, which shows when they are counted. */
enum { SEPARATOR = CWBPE_MAX_IDS - 1 };
/* Texts are joined up to this mean length. */
enum { JOINED_LEN = TUNED(2048, 100) };

static void put_words(word_vec *to, const uint32_t *words, size_t count) {
    if (count) memcpy(to->data + to->len, words, count * sizeof *words);
    to->len += (uint32_t)count;
}

static cwbpe_status encode_each(parcel *group, cwbpe_session *session, uint32_t options) {
    group->ids.len = group->ends.len = 0;
    for (uint32_t i = 0; i < group->count; i++) {
        session_clear(session, options);
        int64_t result = cwbpe_session_append_source(session, &group->texts[i], NULL);
        if (result < 0) return (cwbpe_status)result;
        cwbpe_words ids;
        TRY(cwbpe_one_shot_ids(session, &ids));
        if (!vec_reserve(&group->ids, group->ids.len + ids.len)) return CWBPE_NO_MEMORY;
        put_words(&group->ids, ids.data, ids.len);
        group->ends.data[group->ends.len++] = group->ids.len;
    }
    return CWBPE_OK;
}

static bool set_bit(plane *bits, uint32_t pos) {
    if (!vec_reserve(bits, pos / 64 + 1)) return false;
    while (bits->len <= pos / 64) bits->data[bits->len++] = 0;
    bits->data[pos / 64] |= UINT64_C(1) << pos % 64;
    return true;
}

/* The separator's text is one ASCII byte, so no character can reach from one text to the next. */
static cwbpe_status join(const parcel *group, cwbpe_session *session) {
    input *in = &session->in;
    bool is_valid = true;
    for (const cwbpe_source *text = group->texts; text < group->texts + group->count; text++) {
        uint32_t start = in->raw.len;
        if (!vec_reserve(&in->raw, start + 4 * (size_t)text->len + 1 + TEXT_PADDING))
            return CWBPE_NO_MEMORY;
        int64_t len = source_write(text, in->raw.data + start, session->tokenizer->vectors);
        if (len < 0) return (cwbpe_status)len;
        uint32_t end = start + (uint32_t)len;
        in->raw.data[end] = '\n';
        in->raw.len = end + 1;
        is_valid &= text->unit != CWBPE_UNIT_UTF8;
        if ((start && !set_bit(&in->out.cuts, start)) || (end && !set_bit(&in->out.cuts, end)) ||
            !set_bit(&in->out.added, end))
            return CWBPE_NO_MEMORY;
    }
    in->out.changed = 0;
    if (!is_valid) return input_decode(in);
    uint32_t len = in->raw.len;
    in->raw.len = 0;
    return input_take_valid(in, len, 0); /* a one-shot session has no use for the count */
}

/* Copies ids up to the next separator, and returns how many. It reads and writes whole groups. */
static uint32_t copy_to_separator(uint32_t *restrict to, const uint32_t *restrict from) {
    enum { GROUP = 8 };
    uint32_t done = 0;
    for (uint32_t found = 0;; done += GROUP) {
        memcpy(to + done, from + done, GROUP * sizeof *to);
        for (size_t i = 0; i < GROUP; i++) found |= (from + done)[i] == SEPARATOR;
        if (found) break;
    }
    while (from[done] != SEPARATOR) done++;
    return done;
}

/* CWBPE_NOT_READY if there are too many separators. */
static cwbpe_status divide(parcel *group, cwbpe_session *session, uint32_t options) {
    enum { SLACK = 8 };
    const word_vec *before = &session->tokenizer->prefix_ids;
    const word_vec *after = &session->tokenizer->suffix_ids;
    word_vec *joined = &session->last.ids;
    bool adds = options & CWBPE_ADD_SPECIAL_TOKENS && before->len + after->len;
    size_t special = adds ? (size_t)group->count * (before->len + after->len) : 0;
    if (!vec_reserve(joined, joined->len + SLACK) ||
        !vec_reserve(&group->ids, joined->len + special + SLACK))
        return CWBPE_NO_MEMORY;
    uint32_t read = 0;
    for (; group->ends.len < group->count; group->ends.data[group->ends.len++] = group->ids.len) {
        if (adds) put_words(&group->ids, before->data, before->len);
        uint32_t count = copy_to_separator(group->ids.data + group->ids.len, joined->data + read);
        group->ids.len += count;
        read += count + 1;
        if (adds) put_words(&group->ids, after->data, after->len);
    }
    return read == joined->len ? CWBPE_OK : CWBPE_NOT_READY;
}

static cwbpe_status encode_joined(parcel *group, cwbpe_session *session, uint32_t options) {
    uint32_t entries[PARCEL_TEXTS];
    for (uint32_t i = 0; i < group->count; i++)
        entries[i] = (uint32_t)SEPARATOR << CWBPE_ADDED_FLAG_BITS;
    session_clear(session, options & ~(uint32_t)CWBPE_ADD_SPECIAL_TOKENS);
    TRY(join(group, session));
    session->in.out.entries = entries;
    cwbpe_status status = session_update_stages(session);
    session->in.out.entries = NULL;
    return status == CWBPE_OK ? divide(group, session, options) : status;
}

cwbpe_status parcel_encode(parcel *group, cwbpe_session *session, uint32_t options) {
    size_t len = 0;
    for (uint32_t i = 0; i < group->count; i++) len += group->texts[i].len;
    if (!vec_reserve(&group->ends, group->count)) return CWBPE_NO_MEMORY;
    if (group->count > 1 && len <= (size_t)JOINED_LEN * group->count &&
        !session->tokenizer->marks_start) {
        cwbpe_status status = encode_joined(group, session, options);
        if (status == CWBPE_NO_MEMORY) group->ends.len = 0;
        /* Any other fault is one text's, or comes from the joining. */
        if (status == CWBPE_OK || status == CWBPE_NO_MEMORY) return status;
    }
    if (group->count > 1 && !vec_reserve(&group->ids, len / 4)) return CWBPE_NO_MEMORY;
    return encode_each(group, session, options);
}

void parcel_free(parcel *group) {
    vec_free(&group->ids);
    vec_free(&group->ends);
    *group = (parcel){0};
}
