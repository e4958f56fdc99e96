"""Finds the methods that a Hugging Face tokenizer overrides with custom Python code."""

from types import FunctionType, MethodType
from typing import Any

import tokenizers

from .private_names import ENCODING_METHODS, MORE_ENCODING_METHODS_IN_4

# Where the methods that only hand a text to the backend are defined.
_STOCK_MODULES = (
    "transformers.tokenization_utils_",
    "tokenizers.implementations.base_tokenizer",
    "cwbpe_hf.",
)
# In transformers 4, GPT-2's class and others wrap a method only to refuse split words. Such a guard
# uses no other names.
_NAMES_OF_A_GUARD = {
    "get",
    "add_prefix_space",
    "super",
    "__class__",
    "__name__",
    "Exception",
    "ValueError",
}


def home_of(method: Any) -> str:
    """Returns the name of the module that defines a plain function or method, and otherwise "".

    It reads the function's globals, because `functools.wraps` copies `__module__` but not those. A
    proxy forwards even the globals, so the exact type is checked too. The decorators of
    transformers are looked through."""
    function = method.__func__ if type(method) is MethodType else method
    home: str = function.__globals__.get("__name__", "") if type(function) is FunctionType else ""
    wrapped = getattr(function, "__wrapped__", None)
    return home_of(wrapped) if wrapped and home.startswith("transformers.utils.") else home


def is_stock(method: object) -> bool:
    """Returns whether `method` is from Hugging Face's base tokenizers or from this package."""
    return home_of(method).startswith(_STOCK_MODULES)


def is_overridden(hf: Any, name: str) -> bool:
    """Returns whether the method `name` of the tokenizer `hf` was replaced by custom code.

    The class, a proxy or the instance may have replaced it."""
    method = getattr(hf, name, None)
    if method is None or isinstance(getattr(method, "__self__", None), tokenizers.Tokenizer):
        return False
    if home_of(method).startswith("transformers.models."):
        names = set(method.__code__.co_names) - {name}
        return not ("add_prefix_space" in names and names <= _NAMES_OF_A_GUARD)
    return not is_stock(method)


def own_encoding(hf: Any) -> str:
    """Returns "Class.method" for the first encoding method that `hf` overrides, or "" if none."""
    is_in_4 = hasattr(hf, MORE_ENCODING_METHODS_IN_4[0])
    methods = ENCODING_METHODS + MORE_ENCODING_METHODS_IN_4 * is_in_4
    return next((f"{type(hf).__name__}.{name}" for name in methods if is_overridden(hf, name)), "")
