/* The whole interface of the C core. The build also hands this file to cffi, without its
 * preprocessor lines, so it holds plain declarations only.
 *
 * A `_new` function copies what it needs from its spec, and `_free` accepts NULL. Engines, models
 * and tokenizers may be shared between threads. So may a stream or session that is only read; where
 * an edit meets any other call, one of them may answer CWBPE_BUSY. A call that fails changes
 * nothing. */
#ifndef CWBPE_H
#define CWBPE_H

#ifdef _MSC_VER
#error "cwbpe cannot be built with MSVC. To get a wheel: python tools/build_wheel.py windows"
#endif

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* One code for each cause. Functions that return a count return one of these when they fail. */
typedef enum {
    CWBPE_OK = 0,
    CWBPE_NO_MEMORY = -1,
    CWBPE_BUSY = -2,
    CWBPE_BAD_ARGUMENT = -3, /* a bug in the caller, never in a user's input */

    /* Of what a session or a stream is given or asked. */
    CWBPE_INVALID_UTF8 = -10,
    CWBPE_NOT_A_CHARACTER = -11, /* a code point that UTF-8 cannot hold, such as a surrogate */
    CWBPE_TEXT_TOO_LONG = -12,
    CWBPE_BAD_LENGTH = -13, /* more bytes than were appended */
    CWBPE_UNKNOWN_ID = -14,
    CWBPE_NO_TOKEN_FOR_BYTE = -15,
    CWBPE_BAD_SEAM = -16,

    /* Of a vocabulary. */
    CWBPE_TOKEN_TOO_LONG = -20,
    CWBPE_VOCABULARY_TOO_LARGE = -21,
    CWBPE_TOO_MANY_CANDIDATES = -22,
    CWBPE_MALFORMED_MERGE = -23,
    CWBPE_UNKNOWN_MERGE = -24,
    CWBPE_REPEATED_ID = -25,
    CWBPE_REPEATED_TOKEN = -26,
    CWBPE_SHORT_STAND_IN = -27, /* merges use an unk or fallback token no longer than the prefix */

    /* Answers that the caller acts on, and that no user sees. */
    CWBPE_NOT_READY = -30,
    CWBPE_NO_BRANCH = -31,
    CWBPE_TABLES_TOO_LARGE = -32,
    CWBPE_EDITED_SINCE = -33,
    CWBPE_BAD_PARTS = -34
} cwbpe_status;

enum {
    CWBPE_MAX_TEXT_BYTES = 0x40000000,
    CWBPE_MAX_TOKEN_BYTES = 0x4000,
    CWBPE_MAX_VOCABULARY_BYTES = 0x4000000,
    CWBPE_MAX_PREFIX_BYTES = 8,
    CWBPE_MAX_SUFFIX_BYTES = 32,
    CWBPE_MAX_IDS = 0x1000000,
    CWBPE_MAX_MERGES = 0x1000000,
    CWBPE_NO_ID = 0x7fffffff
};

typedef struct {
    const uint8_t *data;
    size_t len;
} cwbpe_bytes;

typedef struct {
    const uint32_t *data;
    size_t len;
} cwbpe_words;

/* Strings laid end to end. Each spec says whether `lengths` counts bytes or characters. */
typedef struct {
    cwbpe_bytes joined;
    cwbpe_words lengths;
} cwbpe_strings;

/* A value for every code point: `values[i]` holds from `starts[i]` up to the next start, and 0
 * holds before the first. */
typedef struct {
    cwbpe_words starts;
    cwbpe_words values;
} cwbpe_ranges;

/* Results of unknown size are handed over in a block, which the caller frees. */
typedef struct {
    void *data;
    size_t size;
} cwbpe_block;

void cwbpe_block_free(cwbpe_block *block);
/* Gives the system the memory that was freed, and that the core or the allocator still keeps. */
void cwbpe_trim_heap(void);
/* A checksum. That of a text in several parts takes each result as the next seed. */
uint64_t cwbpe_digest(const uint8_t *data, size_t len, uint64_t seed);

typedef enum {
    CWBPE_UNIT_UTF8,  /* bytes, which are checked */
    CWBPE_UNIT_ASCII, /* bytes that the caller knows to be ASCII, and that cannot change */
    CWBPE_UNIT_8,     /* code points of this many bits, which cannot change */
    CWBPE_UNIT_16,
    CWBPE_UNIT_32
} cwbpe_unit;

/* A text of `len` units, read where it is. */
typedef struct {
    const void *data;
    uint32_t len;
    cwbpe_unit unit;
} cwbpe_source;

/* The engine: BPE over continuous bytes. */

typedef struct cwbpe_engine cwbpe_engine;
typedef struct cwbpe_stream cwbpe_stream;

typedef enum { CWBPE_SEARCH_HYBRID, CWBPE_SEARCH_WEIGHTED, CWBPE_SEARCH_BINARY } cwbpe_search;

typedef struct {
    cwbpe_strings tokens; /* in bytes; the first 256 are the single bytes, in order */
    cwbpe_words merges;   /* left, right and product, as indices of tokens, in rank order */
    cwbpe_search search;
} cwbpe_engine_spec;

typedef struct {
    uint32_t canonical_tokens, improper_tokens, longest_token, states, intervals;
    size_t retained_bytes;
} cwbpe_engine_facts;

/* One component of a centroid decomposition, as tests see it. Its `degree` branches are the
 * components from `first` on; the component above, if there is one, follows them. */
typedef struct {
    uint32_t centroid, top, low, high, first, degree, weight;
} cwbpe_component;

typedef struct {
    uint32_t searches, probes, comparisons, degree;
} cwbpe_counts;

cwbpe_status cwbpe_engine_new(const cwbpe_engine_spec *spec, cwbpe_engine **engine);
void cwbpe_engine_free(cwbpe_engine *engine);
cwbpe_engine_facts cwbpe_engine_describe(const cwbpe_engine *engine);
/* The components of a canonical token's suffix tree. The first is the whole tree. */
cwbpe_status cwbpe_engine_components(const cwbpe_engine *engine, uint32_t token, cwbpe_block *out);
/* The branch of a component whose interval holds `number`, or CWBPE_NO_BRANCH. */
int64_t cwbpe_engine_locate(const cwbpe_engine *engine, uint32_t token, uint32_t component,
                            uint32_t number, cwbpe_counts *counts);

/* The engine must outlive the stream. */
cwbpe_status cwbpe_stream_new(const cwbpe_engine *engine, cwbpe_stream **stream);
void cwbpe_stream_free(cwbpe_stream *stream);
cwbpe_status cwbpe_stream_append(cwbpe_stream *stream, const uint8_t *data, size_t len);
cwbpe_status cwbpe_stream_truncate(cwbpe_stream *stream, size_t len);
int64_t cwbpe_stream_length(cwbpe_stream *stream);
/* The last `limit` tokens of the first `len` bytes, or of all bytes if `len` is negative. */
cwbpe_status cwbpe_stream_tokens(cwbpe_stream *stream, int64_t len, size_t limit, cwbpe_block *out);
/* Repeats the last byte's update with counters on, so that appends never pay for counting. */
cwbpe_status cwbpe_stream_count(cwbpe_stream *stream, cwbpe_counts *counts);

/* The model: a vocabulary and its engine. */

typedef struct cwbpe_model cwbpe_model;

typedef struct {
    cwbpe_strings tokens; /* in characters */
    cwbpe_words ids;
    cwbpe_strings merges;   /* in characters; two strings a merge, unless `spaced_merges` */
    bool spaced_merges;     /* one string a merge, with a space between its two tokens */
    bool terminated;        /* all lengths are in bytes instead, and a NUL follows each string */
    bool ids_are_ranks;     /* as in tiktoken; the merges are derived from them, and not read */
    cwbpe_words byte_chars; /* the character that stands for each byte; empty unless byte-level */
    uint32_t unk_id;        /* or CWBPE_NO_ID, also if no character needs it */
    uint32_t space_as;      /* 0, or the character that a space is read as; no token may hold one */
    /* The *affixes*: what a token has before each character of a piece but the first, and what it
     * has after the last. */
    cwbpe_bytes prefix, suffix;
    bool fuse_unk, byte_fallback, ignore_merges;
    bool drops;    /* whether some character may get no token at all */
    uint64_t seed; /* keeps a hostile vocabulary from choosing its hash collisions */
} cwbpe_model_spec;

/* On a fault in one token or merge, `*culprit` is its index. */
cwbpe_status cwbpe_model_new(const cwbpe_model_spec *spec, cwbpe_model **model, size_t *culprit);
/* The same in two steps. The first reads the tokens, the merges, the prefix and the seed, and the
 * second all else. Until that has succeeded, which it may try once, the model serves only `find`
 * and `free`.
 */
cwbpe_status cwbpe_model_read(const cwbpe_model_spec *spec, cwbpe_model **model, size_t *culprit);
cwbpe_status cwbpe_model_build(const cwbpe_model_spec *spec, cwbpe_model *model, size_t *culprit);
/* The id of the token that the file spells so, or CWBPE_NO_ID. */
uint32_t cwbpe_model_find(const cwbpe_model *model, const char *text, size_t len);
void cwbpe_model_free(cwbpe_model *model);
cwbpe_engine_facts cwbpe_model_describe(const cwbpe_model *model);
uint32_t cwbpe_model_id_limit(const cwbpe_model *model);
/* The ids of the vocabulary that merges never produce. */
cwbpe_status cwbpe_model_unreachable(const cwbpe_model *model, cwbpe_block *out);

enum { CWBPE_MODEL_PARTS = 15, CWBPE_PART_ALIGNMENT = 64 };

/* Shows the memory of a built model, as CWBPE_MODEL_PARTS parts. No encoded text is in them. */
void cwbpe_model_parts(const cwbpe_model *model, cwbpe_bytes *parts);
/* Makes a model of aligned copies of those, which it only reads and which must outlive it. They
 * must come from this very build, undamaged: only their sizes and alignment are checked. */
cwbpe_status cwbpe_model_from_parts(const cwbpe_bytes *parts, cwbpe_model **model);

/* The tokenizer: the stages that turn text into pieces for a model. */

typedef struct cwbpe_tokenizer cwbpe_tokenizer;

enum {
    CWBPE_ADDED_LSTRIP = 1,
    CWBPE_ADDED_RSTRIP = 2,
    CWBPE_ADDED_SINGLE_WORD = 4,
    CWBPE_ADDED_SPECIAL = 8,
    CWBPE_ADDED_FLAG_BITS = 8
};

typedef struct {
    cwbpe_strings patterns; /* in bytes; distinct and not empty */
    cwbpe_words entries;    /* id << CWBPE_ADDED_FLAG_BITS | flags */
    /* Search again from the second character of a match that `single_word` rejects, and from the
     * end of what `rstrip` swallows. */
    bool searches_anew;
} cwbpe_added_spec;

/* A character's properties are its combining class in the low byte, these flags, and above them
 * one more than the index of its expansion, or 0. */
enum {
    CWBPE_FORM_UNSETTLED = 0x100, /* may change, or change the character before it */
    CWBPE_FORM_SPACED = 0x200,    /* gets a space on each side */
    CWBPE_FORM_INDEX_SHIFT = 10
};

/* A Unicode normal form, or a mapping such as lowercasing: an expansion with no marks to order. */
typedef struct {
    cwbpe_ranges properties;
    cwbpe_words expansion_ends;
    cwbpe_words expansions;
    cwbpe_words compositions; /* first, second and composite, sorted; empty if it never composes */
    bool hangul;
} cwbpe_form_spec;

typedef struct {
    cwbpe_bytes pattern; /* empty to replace nothing */
    cwbpe_bytes content;
    cwbpe_bytes prefix;        /* put before each segment */
    cwbpe_words prefix_unless; /* but not before these characters */
    bool prefix_first_only;    /* and only at the start of the original text */
    bool first_by_position;    /* or rather of this stage's input, whatever was removed before */
} cwbpe_replace_spec;

/* SentencePiece's table, which must have been checked: see cwbpe_hf/_compile/charsmap.py. */
typedef struct {
    cwbpe_words units;
    cwbpe_bytes texts;
} cwbpe_charsmap_spec;

/* A look stage gives each character a *mark*: its class, with the answers of the look-arounds at
 * its place. The next stage reads the marks in place of the text, so they are UTF-8 of the same
 * widths. A mark is its own code in one byte, and `(0x80 + mark) << 6 * (width - 2)` in more.
 *
 * `transitions` has a row for each state and a column for each class. An entry is where the next
 * state's row starts, above the mark. State 0 is the start: of the text for look-behind, and its
 * end for look-ahead, which reads backwards. */
enum { CWBPE_MARK_BITS = 8, CWBPE_MARK_DOUBTFUL = 0x80 };

typedef struct {
    cwbpe_ranges classes;
    cwbpe_words transitions;
    bool bytewise; /* each byte is a character, as after ByteLevel */
    /* For look-ahead: the rows from here on stand for sets of states, and the first for all. Where
     * their members differ on the mark, it is CWBPE_MARK_DOUBTFUL. */
    uint32_t first_doubt;
} cwbpe_look_spec;

/* The roles of characters in the *common pattern*, which cwbpe_hf/_compile/regex/roles.py spells
 * out. A role is one of the first four, with some of the rest. */
enum {
    CWBPE_ROLE_LETTER = 0,
    CWBPE_ROLE_DIGIT = 1,
    CWBPE_ROLE_BLANK = 2,
    CWBPE_ROLE_SIGN = 3,
    CWBPE_ROLE_PREFIX = 4,   /* a blank or a sign that joins the letters after it */
    CWBPE_ROLE_UPPER = 8,    /* a letter that starts a new piece after a small one */
    CWBPE_ROLE_TRAILS = 8,   /* a newline, or a sign that may follow one at a piece's end */
    CWBPE_ROLE_SPACE = 16,   /* the blank that joins the signs after it */
    CWBPE_ROLE_PAIRED = 16,  /* such a sign before such a letter is doubtful, as in "it's" */
    CWBPE_ROLE_INSIDE = 9,   /* a later byte of a character */
    CWBPE_ROLE_DOUBTFUL = 17 /* the regex may treat it in any way */
};

/* How many digits make a piece. With the last, blanks before a digit stay whole, as they do if an
 * earlier split has cut the digits out. */
typedef enum {
    CWBPE_DIGITS_ALL,
    CWBPE_DIGITS_ONE,
    CWBPE_DIGITS_THREE,
    CWBPE_DIGITS_THREE_FIRST
} cwbpe_digits;

/* `transitions` has a row for each state and a column for each class, then one for the end of the
 * text. An entry is the next state times two, plus one if a match ends before the character.
 * State 0 is dead and state 1 is the start. */
typedef struct {
    cwbpe_ranges classes;
    uint32_t class_count;
    cwbpe_words transitions;
    uint32_t search_start, text_start; /* the start where \G holds, and where \A does too */
    bool bytewise;
    bool matches_often; /* in ordinary text; this affects speed only */
    /* If the regex is the common pattern, the role of each class, and which variant it is. */
    cwbpe_words roles;
    cwbpe_digits digits;
    bool joins_last_blanks; /* the blanks that end a text are one piece, newlines or not */
    bool cut_gap_match, cut_match_gap, cut_match_match;
    bool drop_gaps, drop_matches;
} cwbpe_split_spec;

typedef enum {
    CWBPE_STAGE_ADDED,
    CWBPE_STAGE_FORM,
    CWBPE_STAGE_REPLACE,
    CWBPE_STAGE_BYTE_CHARS,
    CWBPE_STAGE_LOOK_BEHIND,
    CWBPE_STAGE_LOOK_AHEAD,
    CWBPE_STAGE_SPLIT,
    CWBPE_STAGE_FILL,
    CWBPE_STAGE_CHARSMAP
} cwbpe_stage_kind;

/* Only the member that `kind` names is read. */
typedef struct {
    cwbpe_stage_kind kind;
    cwbpe_added_spec added;
    cwbpe_form_spec form;
    cwbpe_replace_spec replace;
    cwbpe_words byte_chars;
    cwbpe_look_spec look;
    cwbpe_split_spec split;
    cwbpe_bytes filling; /* what takes the place of each match that the split before has dropped */
    cwbpe_charsmap_spec charsmap;
} cwbpe_stage_spec;

/* 1 if a split stage would take large texts by its fast way, 0 if not, or a status. */
int32_t cwbpe_split_is_fast(const cwbpe_stage_spec *spec);

enum { CWBPE_CHAR_SPACE = 1, CWBPE_CHAR_WORD = 2 };
enum { CWBPE_TRIM_KEEPS_FIRST_SPACE = 1, CWBPE_TRIM_AFTER_PREFIX = 2 };

typedef struct {
    const cwbpe_stage_spec *data;
    size_t len;
} cwbpe_stage_specs;

/* Where a segment starts. */
typedef enum {
    CWBPE_AT_START,
    CWBPE_AFTER_ADDED,
    CWBPE_AFTER_NORMALIZED,
    CWBPE_PLACES
} cwbpe_place;

/* An *opening* is what the pipeline puts before a segment, as the model reads it. */
typedef enum {
    CWBPE_OPENING_ALWAYS,
    /* Only if the text lacks it. The ids are the same either way, so it is kept as text. */
    CWBPE_OPENING_OPTIONAL,
    /* The same, but as text it could become part of an added token. */
    CWBPE_OPENING_CONTESTED
} cwbpe_opening_rule;

enum {
    CWBPE_SPELLED_SPECIAL = 1,
    CWBPE_SPELLED_NORMALIZED = 2,
    CWBPE_SPELLED_JOINS_SPACE = 4 /* with a space after it, it is another added token */
};

/* What it takes to turn ids back into text. */
typedef struct {
    cwbpe_words added_entries;    /* sorted: id << CWBPE_ADDED_FLAG_BITS | CWBPE_SPELLED_ flags */
    cwbpe_strings added_texts;    /* in bytes */
    uint32_t normalized_lead;     /* how much of a normalized token's text is an opening */
    cwbpe_bytes space_substitute; /* what stands for a space in tokens, or empty */
    cwbpe_strings openings;       /* in bytes: one for each place, or none */
    cwbpe_words opening_rules;
    bool spaces_words; /* where the affixes show the end of a word, it is spelled as a space */
} cwbpe_spelling_spec;

typedef struct {
    cwbpe_stage_specs stages;
    uint32_t stages_for_speed; /* the last ones, whose cuts change no id and end no word */
    cwbpe_ranges char_flags;   /* CWBPE_CHAR_ flags, for added tokens and for trimming offsets */
    cwbpe_words prefix_ids, suffix_ids;
    cwbpe_words trims; /* CWBPE_TRIM_ flags of each processor that trims offsets */
    cwbpe_spelling_spec spelling;
    bool portable; /* use no vector instructions */
} cwbpe_tokenizer_spec;

/* The model must outlive the tokenizer. Without one, it serves `cwbpe_tokenizer_rewrite` alone. */
cwbpe_status cwbpe_tokenizer_new(const cwbpe_tokenizer_spec *spec, cwbpe_model *model,
                                 cwbpe_tokenizer **tokenizer);
void cwbpe_tokenizer_free(cwbpe_tokenizer *tokenizer);
/* The bytes of `ids`, each without its context. An id that no token has gets the length -1. */
cwbpe_status cwbpe_tokenizer_spell(const cwbpe_tokenizer *tokenizer, const uint32_t *ids,
                                   size_t len, int32_t *lengths, cwbpe_block *out);
/* An id's token as the file has it. Its data is NULL if no token has the id, and for an added
 * token, which shows the text that it has matched. */
cwbpe_bytes cwbpe_tokenizer_token(const cwbpe_tokenizer *tokenizer, uint32_t id);
/* Each of `texts` (valid UTF-8, in bytes) as the last stage leaves it, without what is dropped, and
 * followed by a byte 0xFF. */
cwbpe_status cwbpe_tokenizer_rewrite(const cwbpe_tokenizer *tokenizer, const cwbpe_strings *texts,
                                     cwbpe_block *out);

/* The session: a text and its ids. */

typedef struct cwbpe_session cwbpe_session;

enum { CWBPE_ADD_SPECIAL_TOKENS = 1, CWBPE_SPLIT_SPECIAL_TOKENS = 2, CWBPE_REPLACE_ERRORS = 4 };

typedef enum {
    CWBPE_NUM_IDS,
    CWBPE_NUM_BYTES,
    CWBPE_NUM_DECODED_BYTES,
    CWBPE_NUM_STABLE,
    CWBPE_NUM_RETAINED_BYTES
} cwbpe_quantity;

typedef enum { CWBPE_APPENDED, CWBPE_DECODED, CWBPE_PENDING } cwbpe_text;

enum { CWBPE_MAX_DOUBTFUL = 3 };

/* What appended ids leave open for the next ones. Any other edit clears it. */
typedef struct {
    uint32_t opening_taken; /* bytes of an opening that ids have spelled, with no text after them */
    /* The ids from byte `doubt_start` on were taken for added tokens, but may begin a character. */
    uint32_t doubt_start, doubt_count, doubtful[CWBPE_MAX_DOUBTFUL];
    uint32_t inside_word; /* 1 if the last id lacks the suffix that would end its word */
} cwbpe_seam;

/* The tokenizer must outlive the session. */
cwbpe_status cwbpe_session_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                               cwbpe_session **session);
cwbpe_status cwbpe_session_fork(cwbpe_session *session, cwbpe_session **copy);
void cwbpe_session_free(cwbpe_session *session);

/* What it takes to undo an edit. The caller zeroes it before, and frees `removed` afterwards. */
typedef struct {
    uint64_t edit_number;
    uint32_t kept_bytes, old_len;
    cwbpe_block removed; /* empty unless they were overwritten */
    cwbpe_seam old_seam;
    bool was_repaired;
    bool oversized; /* `cwbpe_session_trim` now has memory to give back */
} cwbpe_receipt;

/* These return `keep`. `receipt` may be NULL. */
int64_t cwbpe_session_append(cwbpe_session *session, const char *data, size_t len,
                             cwbpe_receipt *receipt);
int64_t cwbpe_session_append_source(cwbpe_session *session, const cwbpe_source *text,
                                    cwbpe_receipt *receipt);
int64_t cwbpe_session_update(cwbpe_session *session, const char *data, size_t len,
                             cwbpe_receipt *receipt);
int64_t cwbpe_session_truncate(cwbpe_session *session, size_t len, cwbpe_receipt *receipt);
/* An id that no token has is CWBPE_UNKNOWN_ID, or adds nothing with CWBPE_REPLACE_ERRORS. */
int64_t cwbpe_session_append_ids(cwbpe_session *session, const uint32_t *ids, size_t len,
                                 cwbpe_receipt *receipt);

/* These two wait for readers, and cannot fail for lack of memory. */

/* Takes back an edit that succeeded. CWBPE_EDITED_SINCE after another, or after a trim. */
cwbpe_status cwbpe_session_undo(cwbpe_session *session, const cwbpe_receipt *receipt);
/* Gives memory back if the session has several times what it needs, and is not being edited. */
void cwbpe_session_trim(cwbpe_session *session);

cwbpe_status cwbpe_session_get_seam(cwbpe_session *session, cwbpe_seam *seam);
cwbpe_status cwbpe_session_set_seam(cwbpe_session *session, const cwbpe_seam *seam);
/* Ids for what was appended but is not in the ids yet: an unfinished character, and an opening
 * that no text follows. CWBPE_NO_TOKEN_FOR_BYTE if the vocabulary lacks one. */
cwbpe_status cwbpe_session_unshown_ids(cwbpe_session *session, cwbpe_block *out);

int64_t cwbpe_session_count(cwbpe_session *session, cwbpe_quantity quantity);
/* How many bytes begin both the appended ones and `data`, of which the first `known` do. Sets
 * `*is_lower` if the appended ones come first in the order of bytes. */
int64_t cwbpe_session_compare(cwbpe_session *session, const char *data, size_t len, size_t known,
                              bool *is_lower);
/* `start` and `stop` count from the end when negative and are clamped, as in a Python slice. */
cwbpe_status cwbpe_session_text(cwbpe_session *session, cwbpe_text which, int64_t start,
                                cwbpe_block *out);
cwbpe_status cwbpe_session_ids(cwbpe_session *session, int64_t start, int64_t stop,
                               cwbpe_block *out);
/* The same into `ids`. Returns how many there are, and copies none if that is more than `room`. */
int64_t cwbpe_session_copy_ids(cwbpe_session *session, int64_t start, int64_t stop, uint32_t *ids,
                               size_t room);
/* The ids that `cwbpe_session_truncate` to `len` would leave. Returns how many there are, and hands
 * them over unless `out` is NULL. */
int64_t cwbpe_session_ids_at(cwbpe_session *session, size_t len, cwbpe_block *out);
/* The first and one past the last character of each id from `start` on. */
cwbpe_status cwbpe_session_offsets(cwbpe_session *session, int64_t start, cwbpe_block *out);

/* The *details* of a text's own tokens: a word that holds their number, these columns of as many
 * words, and then each token's text, followed by a byte 0xFF. Pickles hold this layout. */
enum {
    CWBPE_DETAIL_IDS = 0,
    CWBPE_DETAIL_WORDS = 1,
    /* Offsets do not always ascend, but these do: the highest end so far, and the lowest start
     * from here on. */
    CWBPE_DETAIL_REACH = 2,
    CWBPE_DETAIL_FLOOR = 3,
    CWBPE_DETAIL_SPANS = 4,          /* the offsets, as pairs, in the room of two columns */
    CWBPE_DETAIL_SPANS_AS_FIRST = 6, /* the same for a token that truncation has left first */
    CWBPE_DETAIL_COLUMNS = 8
};

/* `kept_spaces` is how many of the post-processor's trims leave a first token its space. */
cwbpe_status cwbpe_session_details(cwbpe_session *session, uint32_t kept_spaces, cwbpe_block *out);
/* The same for a text that is given as words. Each is encoded by itself, and has its own offsets.
 */
cwbpe_status cwbpe_details_of_words(const cwbpe_tokenizer *tokenizer, uint32_t options,
                                    const cwbpe_source *words, size_t count, uint32_t kept_spaces,
                                    cwbpe_block *out);

typedef enum { CWBPE_MORE_MAY_FIT, CWBPE_NO_MORE_FITS, CWBPE_TEXT_ENDS } cwbpe_sequel;

/* A search for the chunks of a text. Each is the longest prefix of what remains that has at most
 * `budget` ids. Unless that is all, it is cut back to after one of `separators`: see fit.c. */
typedef struct {
    int64_t budget;
    int64_t patience;         /* at least `budget`: the search pauses at more ids than this */
    int64_t overlap;          /* the most ids that a chunk repeats of the one before */
    cwbpe_strings separators; /* in bytes; an empty one occurs everywhere */
    cwbpe_sequel after;       /* what follows the text that a call is given */
    /* Of the chunk that is not yet found. All may start as 0. */
    double bytes_per_id;
    uint32_t read;         /* in characters */
    uint32_t head_bytes;   /* the most that has fitted */
    uint32_t ids;          /* of that text, or of what is left once it is cut back */
    uint32_t shared_bytes; /* how much of its start the chunk before has too */
    int64_t allowed;       /* the overlap that this was found for */
} cwbpe_fit;

/* In characters from the chunk's start: its end, and the start of the next. */
typedef struct {
    uint32_t length, step;
} cwbpe_chunk;

/* Writes up to `room` chunks of valid UTF-8, and returns how many. One that ends where the one
 * before does is an attempt that failed, and the search stops after one with no step. The next
 * call's text begins after the last step, and has all that is shared or was `read`. The session is
 * scratch space, so no other thread may use it, and a failure ends the search. */
int64_t cwbpe_session_fit(cwbpe_session *session, const char *text, size_t len, cwbpe_fit *fit,
                          cwbpe_chunk *chunks, size_t room);

/* The length, in characters, of a suffix of valid UTF-8 that has at most `budget` ids, and would
 * have more with one more character. The empty text must fit. Unless `is_whole`, this is only the
 * end of a text, and CWBPE_NOT_READY asks for more of it. */
int64_t cwbpe_tokenizer_tail(const cwbpe_tokenizer *tokenizer, uint32_t options, const char *text,
                             size_t len, bool is_whole, uint32_t budget);

/* Whole texts. */

/* An empty session that takes exactly one append, and then only `cwbpe_session_details` and the
 * two calls below. */
cwbpe_status cwbpe_one_shot_borrow(const cwbpe_tokenizer *tokenizer, uint32_t options,
                                   cwbpe_session **session);
/* Valid until the session is returned. CWBPE_INVALID_UTF8 if the text ends inside a character. */
cwbpe_status cwbpe_one_shot_ids(const cwbpe_session *session, cwbpe_words *ids);
void cwbpe_one_shot_return(cwbpe_session *session);

typedef struct cwbpe_batch cwbpe_batch;

/* The ids of the texts from `first` on, end to end, and where each text's ids end. */
typedef struct {
    size_t first;
    cwbpe_words ends, ids;
} cwbpe_parcel;

/* Starts encoding on up to `threads` threads, the caller's included. The tokenizer and the texts
 * must outlive the batch, whose calls must come one at a time. */
cwbpe_status cwbpe_batch_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                             const cwbpe_source *texts, size_t count, size_t threads,
                             cwbpe_batch **batch);
/* Encodes about `budget` bytes, or waits for the other threads if no text is left to take. */
void cwbpe_batch_work(cwbpe_batch *batch, size_t budget);
/* Shows the next parcel, until this is called again. CWBPE_NOT_READY if it needs more work. Any
 * other failure is that of the first text that has no end. */
cwbpe_status cwbpe_batch_collect(cwbpe_batch *batch, cwbpe_parcel *parcel);
/* Gives up the texts that no thread has begun. */
void cwbpe_batch_free(cwbpe_batch *batch);

#endif
