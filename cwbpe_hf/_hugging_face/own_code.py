"""Finds the methods in which a tokenizer runs Python code of its own."""

from typing import Any

import tokenizers

# Where the methods that only hand a text to the backend are defined.
_STOCK_MODULES = (
    "transformers.tokenization_utils_",
    "tokenizers.implementations.base_tokenizer",
    "cwbpe_hf.",
)
_ENCODING_METHODS = ("__call__", "encode", "_encode_plus", "_batch_encode_plus")
_MORE_IN_TRANSFORMERS_4 = ("_call_one", "encode_plus", "batch_encode_plus")
# There GPT-2's class and others wrap a method only to refuse split words. They use no other names.
_NAMES_OF_A_GUARD = {
    "get",
    "add_prefix_space",
    "super",
    "__class__",
    "__name__",
    "Exception",
    "ValueError",
}


def is_overridden(hf: Any, name: str) -> bool:
    """Whether the class, a proxy or the instance has put its own code in a method's place."""
    method = getattr(hf, name, None)
    if method is None or isinstance(getattr(method, "__self__", None), tokenizers.Tokenizer):
        return False
    # `functools.wraps` copies a function's `__module__`, but not its globals.
    function = getattr(method, "__func__", None)
    module = getattr(function, "__globals__", {}).get("__name__", "")
    if function and module.startswith("transformers.models."):
        names = set(function.__code__.co_names) - {name}
        return not ("add_prefix_space" in names and names <= _NAMES_OF_A_GUARD)
    return not module.startswith(_STOCK_MODULES)


def own_encoding(hf: Any) -> str:
    """The class and method that encode in Python, if any do."""
    methods = _ENCODING_METHODS + _MORE_IN_TRANSFORMERS_4 * hasattr(hf, "_call_one")
    return next((f"{type(hf).__name__}.{name}" for name in methods if is_overridden(hf, name)), "")
