"""Every private name of another library that this package relies on, and what happens without it.

tests/project/test_private_names.py fails if the source uses one that is not listed here, or if the
installed library has lost one.
"""

# Methods of transformers' tokenizers. The "last step" is the one that calls the backend. A patched
# class overrides it, and calls the method that warns of a long sequence.
# Patching is refused if one is missing, or if _drop_in/patching/trial.py finds a difference.
LAST_STEP, LAST_STEP_IN_4 = "_encode_plus", "_batch_encode_plus"
LENGTH_WARNING = "_eventual_warn_about_too_long_sequence"
# A session warns if a class overrides one of these methods, and would miss a renamed one.
# Chat rendering replaces the last steps, and refuses if its replacement was not called.
ENCODING_METHODS = ("__call__", "encode", LAST_STEP, LAST_STEP_IN_4)
MORE_ENCODING_METHODS_IN_4 = ("_call_one", "encode_plus", "batch_encode_plus")
# The tables that transformers 5 keeps beside the backend. If they are renamed, hashing a patched
# tokenizer is as slow as hashing an unpatched one.
VOCABULARY, MERGES = "_vocab", "_merges"

# Names in `chat_template_utils`, and a tokenizer's method that it calls. If any is missing,
# `sanitize_control_tokens` is refused.
SANITIZING = ("encode_marked_chat", "_CONTROL_TOKEN_START", "_CONTROL_TOKEN_END")
SANITIZING_CALLS = "_encode_without_added_tokens"
# A function of `chat_template_utils`. Without it, transformers renders every chat.
TEMPLATE_COMPILER = "_compile_jinja_template"
# A method of transformers' tokenizers. Without it, transformers renders every sanitized chat.
CONTROL_TOKENS = "_get_control_tokens"
# A keyword that Jinja passes to each call in a loop, and that its sandbox takes away again. If it
# does not, _templates/trial.py fails, and transformers renders every chat.
OF_JINJA = ("_loop_vars",)

# Attributes of tiktoken's `Encoding`. An encoding is refused if one is missing, or if sample texts
# get other ids.
OF_ENCODINGS = ("_pat_str", "_mergeable_ranks", "_special_tokens", "_core_bpe")
# A method of some tokenizers that hold an `Encoding`, which cuts long runs of spaces or of other
# characters. It is replaced only if a test shows that it leaves short runs whole.
RUN_CUTTER = "_split_whitespaces_or_nonwhitespaces"

# Attributes of models. Without the first, `GenerationLoop` lets the model make its KV cache.
# Without the second, it tests every model before it reuses a cache.
TAKES_DYNAMIC_CACHE, TAKES_FLASH_ATTENTION = (
    "_supports_default_dynamic_cache",
    "_supports_flash_attn",
)

# The backend of the wrappers in `tokenizers.implementations`, and what `GenerationLoop` reads of
# torch's modules and tensors to notice a change. Without one of these, the call raises.
OTHERS = ("_tokenizer", "_modules", "_parameters", "_buffers", "_version")
