"""Every private name of another library that this package relies on, and what happens without it.

tests/project/test_private_names.py fails if the source uses one that is not listed here, or if the
installed library has lost one.
"""

# Of transformers' tokenizers. A patched class has a last step of its own, and calls the warning.
# Patching is refused if one is missing, or if _drop_in/patching/trial.py finds a difference.
LAST_STEP, LAST_STEP_IN_4 = "_encode_plus", "_batch_encode_plus"
LENGTH_WARNING = "_eventual_warn_about_too_long_sequence"
# A session warns of a class that has its own code in one of these, and would not for a new name.
# Rendering puts its own in the place of the last steps, and refuses if that was not called.
ENCODING_METHODS = ("__call__", "encode", LAST_STEP, LAST_STEP_IN_4)
MORE_ENCODING_METHODS_IN_4 = ("_call_one", "encode_plus", "batch_encode_plus")
# What transformers 5 keeps beside the backend. Under other names, hashing is as slow as stock.
VOCABULARY, MERGES = "_vocab", "_merges"

# Of `chat_template_utils`, and a method of tokenizers that it calls. Without all of them,
# `sanitize_control_tokens` is refused.
SANITIZING = ("encode_marked_chat", "_CONTROL_TOKEN_START", "_CONTROL_TOKEN_END")
SANITIZING_CALLS = "_encode_without_added_tokens"
# Of `chat_template_utils`. Without it, transformers renders every chat.
TEMPLATE_COMPILER = "_compile_jinja_template"
# Of tokenizers. Without it, transformers renders every chat that is sanitized.
CONTROL_TOKENS = "_get_control_tokens"
# A keyword that Jinja passes to each call in a loop, and that its sandbox takes away again. If it
# does not, _templates/trial.py fails, and transformers renders every chat.
OF_JINJA = ("_loop_vars",)

# Of tiktoken's `Encoding`, which is refused if one is missing, or if a trial finds a difference.
OF_ENCODINGS = ("_pat_str", "_mergeable_ranks", "_special_tokens", "_core_bpe")
# Of some classes that hold one. It is replaced only if it leaves short runs whole in a trial.
RUN_CUTTER = "_split_whitespaces_or_nonwhitespaces"

# Of models. Without the first, the loop leaves the making of a cache to the model. Without the
# second, it tries every model before it reuses a cache.
TAKES_DYNAMIC_CACHE, TAKES_FLASH_ATTENTION = (
    "_supports_default_dynamic_cache",
    "_supports_flash_attn",
)

# The backend of the wrappers in `tokenizers.implementations`, and what the loop reads of torch's
# modules and tensors to notice a change. Without one of these, the call raises.
OTHERS = ("_tokenizer", "_modules", "_parameters", "_buffers", "_version")
