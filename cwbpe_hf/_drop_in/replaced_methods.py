"""Refuses a tokenizer for which a program has replaced a method that patching would bypass."""

from __future__ import annotations

from collections.abc import Iterable
from types import FunctionType
from typing import Any

import transformers
from transformers import PreTrainedTokenizerFast

from .._core.errors import UnsupportedTokenizerError

IN_4 = transformers.__version__.startswith("4.")
# The patched class has its own. Those of a subclass or of the tokenizer itself still run first.
_LAST_STEPS = ("_encode_plus", "_batch_encode_plus") if IN_4 else ("_encode_plus",)
# The steps of transformers' `_encode_plus` that ours does without.
_SKIPPED_STEPS = ("_convert_encoding", "set_truncation_and_padding")


def _home(method: object) -> str | None:
    """The module whose code runs. `functools.wraps` copies `__module__` but not the globals, and a
    proxy shows even those, but not as its type."""
    return method.__globals__.get("__name__") if type(method) is FunctionType else None


def _is_stock(function: object) -> bool:
    home = _home(function) or ""
    return home.startswith(("transformers.tokenization_utils_", "transformers.utils."))


def stock_function(name: str) -> object:
    """That of the common class. If it has been replaced, this equals no function."""
    function = getattr(PreTrainedTokenizerFast, name, None)
    return function if _is_stock(function) else object()


def _refuse_if_replaced(name: str, holders: Iterable[Any]) -> None:
    holder = next((own for own in holders if name in vars(own)), None)
    if holder is None:
        return
    method = vars(holder)[name]
    function = method if isinstance(holder, type) else getattr(method, "__func__", method)
    if _is_stock(function):
        return
    home = _home(function)
    place = f"the class {holder.__name__}" if isinstance(holder, type) else "this tokenizer"
    code = f"code from {home}" if home else f"a {type(method).__name__}"
    raise UnsupportedTokenizerError(
        f"{name} has been replaced on {place} by {code}, which a patched tokenizer would not run"
    )


def refuse_replaced_methods(hf: Any) -> None:
    for name in _SKIPPED_STEPS:
        _refuse_if_replaced(name, (hf, *type(hf).__mro__))
    for name in _LAST_STEPS:
        _refuse_if_replaced(name, [PreTrainedTokenizerFast])
