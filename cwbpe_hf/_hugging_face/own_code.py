"""Finds the methods in which a tokenizer runs Python code of its own."""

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
    """The module whose code runs, or nothing unless it is a plain function or method.

    `functools.wraps` copies `__module__` but not the globals, and a proxy shows even those, but not
    as its type. The decorators of transformers are looked through."""
    function = method.__func__ if type(method) is MethodType else method
    home: str = function.__globals__.get("__name__", "") if type(function) is FunctionType else ""
    wrapped = getattr(function, "__wrapped__", None)
    return home_of(wrapped) if wrapped and home.startswith("transformers.utils.") else home


def is_stock(method: object) -> bool:
    return home_of(method).startswith(_STOCK_MODULES)


def is_overridden(hf: Any, name: str) -> bool:
    """Whether the class, a proxy or the instance has put its own code in a method's place."""
    method = getattr(hf, name, None)
    if method is None or isinstance(getattr(method, "__self__", None), tokenizers.Tokenizer):
        return False
    if home_of(method).startswith("transformers.models."):
        names = set(method.__code__.co_names) - {name}
        return not ("add_prefix_space" in names and names <= _NAMES_OF_A_GUARD)
    return not is_stock(method)


def own_encoding(hf: Any) -> str:
    """The class and method that encode in Python, if any do."""
    is_in_4 = hasattr(hf, MORE_ENCODING_METHODS_IN_4[0])
    methods = ENCODING_METHODS + MORE_ENCODING_METHODS_IN_4 * is_in_4
    return next((f"{type(hf).__name__}.{name}" for name in methods if is_overridden(hf, name)), "")
