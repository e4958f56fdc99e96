#include "session/input.h"

#include "base/utf8.h"

void input_arrays(input *in, array_visit *visit) {
    VISIT_ARRAY(visit, &in->raw);
    VISIT_ARRAY(visit, &in->repairs);
    VISIT_ARRAY(visit, &in->repaired);
    VISIT_ARRAY(visit, &in->out.cuts);
    VISIT_ARRAY(visit, &in->out.added);
}

/* A validating automaton in which a state is a shift: a byte's row holds, six bits at each state,
 * the state that follows. A step is then one shift, and needs no look-up that waits on the last. */
enum { BAD = 0, READY = 6, NEED1 = 12, NEED2 = 18, NEED3 = 24, E0 = 30, ED = 36, F0 = 42, F4 = 48 };

#define GO(from, to) ((uint64_t)(to) << (from))
#define CONTINUE (GO(NEED1, READY) | GO(NEED2, NEED1) | GO(NEED3, NEED2))
#define TIMES4(row) row, row, row, row
#define TIMES16(row) TIMES4(row), TIMES4(row), TIMES4(row), TIMES4(row)
#define TIMES64(row) TIMES16(row), TIMES16(row), TIMES16(row), TIMES16(row)

/* clang-format off */
static const uint64_t ROWS[256] = {
    /* 00 */ TIMES64(GO(READY, READY)), TIMES64(GO(READY, READY)),
    /* 80 */ TIMES16(CONTINUE | GO(ED, NEED1) | GO(F4, NEED2)),
    /* 90 */ TIMES16(CONTINUE | GO(ED, NEED1) | GO(F0, NEED2)),
    /* A0 */ TIMES16(CONTINUE | GO(E0, NEED1) | GO(F0, NEED2)),
    /* B0 */ TIMES16(CONTINUE | GO(E0, NEED1) | GO(F0, NEED2)),
    /* C0 */ BAD, BAD, GO(READY, NEED1), GO(READY, NEED1),
    /* C4 */ TIMES4(GO(READY, NEED1)), TIMES4(GO(READY, NEED1)), TIMES4(GO(READY, NEED1)),
    /* D0 */ TIMES16(GO(READY, NEED1)),
    /* E0 */ GO(READY, E0),
    /* E1 */ TIMES4(GO(READY, NEED2)), TIMES4(GO(READY, NEED2)), TIMES4(GO(READY, NEED2)),
    /* ED */ GO(READY, ED), GO(READY, NEED2), GO(READY, NEED2),
    /* F0 */ GO(READY, F0), GO(READY, NEED3), GO(READY, NEED3), GO(READY, NEED3), GO(READY, F4),
};
/* clang-format on */

static uint64_t step(uint64_t state, uint8_t byte) {
    return ROWS[byte] >> (state & 63);
}

/* Returns the end of the whole valid characters from `pos` on. `*stop` is the byte that cannot
 * come next, or `len`. */
static uint32_t valid_end(const uint8_t *raw, uint32_t pos, uint32_t len, uint32_t *stop) {
    uint64_t state = READY;
    for (; len - pos >= 16; pos += 16) {
        uint64_t next = state;
        if (state == READY && !((load64(raw + pos) | load64(raw + pos + 8)) & 0x8080808080808080u))
            continue;
        UNROLLED(16)
        for (uint32_t i = 0; i < 16; i++) next = step(next, raw[pos + i]);
        if ((next & 63) == BAD) break;
        state = next & 63;
    }
    for (; pos < len && (step(state, raw[pos]) & 63) != BAD; pos++)
        state = step(state, raw[pos]) & 63;
    *stop = pos;
    return state == READY ? pos : utf8_start(raw, pos - 1);
}

/* Adds `len` bytes of text that stand for the raw bytes up to `decoded`. */
static cwbpe_status add_text(input *in, const uint8_t *text, uint32_t len, uint32_t decoded,
                             bool is_repair) {
    if (len > CWBPE_MAX_TEXT_BYTES - in->out.len) return CWBPE_TEXT_TOO_LONG;
    if (is_repair || in->repaired.len) {
        if ((!in->repaired.len && !bytes_append(&in->repaired, in->raw.data, in->out.len)) ||
            !bytes_append(&in->repaired, text, len) ||
            (is_repair && !vec_push(&in->repairs, (repair){decoded, in->out.len + len})))
            return CWBPE_NO_MEMORY;
    }
    in->out.len += len;
    in->chars += utf8_count(text, 0, len);
    in->decoded = decoded;
    return CWBPE_OK;
}

static cwbpe_status decode(input *in) {
    const uint8_t *raw = in->raw.data;
    for (uint32_t len = in->raw.len;;) {
        uint32_t stop, valid = valid_end(raw, in->decoded, len, &stop);
        TRY(add_text(in, raw + in->decoded, valid - in->decoded, valid, false));
        if (stop == len) return CWBPE_OK;
        if (!in->replaces_errors) return CWBPE_INVALID_UTF8;
        /* Python waits for the third byte of an encoded surrogate before it replaces any. */
        if (len - valid == 2 && raw[valid] == 0xED && utf8_continues(raw[stop])) return CWBPE_OK;
        TRY(add_text(in, (const uint8_t *)"\xEF\xBF\xBD", 3, max32(stop, valid + 1), true));
    }
}

/* Most appends are a few ASCII bytes. */
static bool decode_short_ascii(input *in) {
    uint32_t len = in->raw.len - in->decoded, high = 0;
    if (len > 16 || in->repaired.len) return false;
    for (uint32_t pos = in->decoded; pos < in->raw.len; pos++) high |= in->raw.data[pos];
    if (high & 0x80) return false;
    in->chars += len;
    in->out.len = in->decoded = in->raw.len;
    return true;
}

static void publish(input *in) {
    input_link(in);
    in->out.lead = in->out.len ? utf8_width(in->out.text[0]) : 0;
}

cwbpe_status input_decode(input *in) {
    cwbpe_status status = decode_short_ascii(in) ? CWBPE_OK : decode(in);
    publish(in);
    return status;
}

cwbpe_status input_take_valid(input *in, uint32_t len, uint32_t chars) {
    bool is_plain = in->decoded == in->raw.len && !in->repaired.len;
    in->raw.len += len;
    if (!is_plain) return input_decode(in);
    in->chars += chars;
    in->out.len = in->decoded = in->raw.len;
    publish(in);
    return CWBPE_OK;
}

void input_clear(input *in) {
    in->raw.len = in->repairs.len = in->repaired.len = in->out.cuts.len = in->out.added.len = 0;
    in->decoded = in->chars = in->out.len = in->out.lead = 0;
}

void input_truncate(input *in, uint32_t len) {
    input_link(in);
    in->raw.len = len;
    /* A sequence that reaches past the cut must be decoded again, valid or not. */
    uint32_t restart = min32(len - utf8_unfinished(in->raw.data, len), in->decoded);
    while (in->repairs.len && vec_last(&in->repairs)->raw_end > restart) in->repairs.len--;
    repair last = in->repairs.len ? *vec_last(&in->repairs) : (repair){0};
    uint32_t kept = last.text_end + (restart - last.raw_end);
    in->chars -= utf8_count(in->out.text, kept, in->out.len);
    in->decoded = restart;
    in->repaired.len = min32(in->repaired.len, kept);
    in->out.changed = in->out.len = kept;
}
