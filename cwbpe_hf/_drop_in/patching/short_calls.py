"""Provides fast paths for `encode` and `tokenize` of one text without options.

For such a call, transformers' Python code would take several times as long as the encoding. For
anything unusual a fast path returns None, and the call takes the full path through transformers.
"""

from __future__ import annotations

import operator
from typing import Any

from tokenizers import Tokenizer

from ..._core import objects
from ..._core.native import lib
from ..._hugging_face.private_names import LENGTH_WARNING
from ..backend.compiled import CompiledBackend
from ..backend.prefix_cache import SHORTEST_TEXT
from ..encodings.token_table import TokenTable
from .skipped_code import LAST_STEP, steps_from, stock_function

_STOCK_ENCODE, _STOCK_TOKENIZE = stock_function("encode"), stock_function("tokenize")

_ADD, _SPLIT = lib.CWBPE_ADD_SPECIAL_TOKENS, lib.CWBPE_SPLIT_SPECIAL_TOKENS

_STEPS = [*steps_from("encode", "tokenize", up_to=[LAST_STEP, LENGTH_WARNING]), LENGTH_WARNING]
_steps_of = operator.attrgetter(*(f"{name}.__func__" for name in (*_STEPS, LAST_STEP)))
_plain_steps: tuple[object, ...] = ()


def set_patched_class(patched: type) -> None:
    """Records which methods the fast paths of `encode` and `tokenize` skip in the class `patched`.

    A fast path is taken only while a tokenizer still has exactly those methods.
    """
    global _plain_steps
    _plain_steps = (*map(stock_function, _STEPS), getattr(patched, LAST_STEP))


def _ready_compiled(
    hf: Any, method: Any, expected: object, split: object
) -> CompiledBackend | None:
    """Returns the compiled backend if a call can take the fast path, or else None.

    That requires the backend to be unchanged since the last call on the full path. It must have no
    truncation or padding set, and its `encode_special_tokens` must be `split`, since the fast path
    does not update those settings. `method`, with which the full path starts, must be the function
    `expected`, and the other skipped methods must not have been replaced.
    """
    try:
        backend = hf.backend_tokenizer
        watch = backend._cwbpe_watch
        if (
            method.__func__ is expected
            and _steps_of(hf) == _plain_steps
            and type(backend) is Tokenizer
            and backend.truncation is None
            and backend.padding is None
            and backend.encode_special_tokens is split
        ):
            compiled: CompiledBackend | None = watch.current(backend)
            return compiled if compiled is watch.last else None
    except AttributeError:
        pass
    return None


def _adds_special_tokens(options: dict[str, Any]) -> bool | None:
    """Returns the bool `add_special_tokens` if it is the only one of `options`, or else None."""
    add = options.get("add_special_tokens")
    return add if len(options) == 1 and type(add) is bool else None


def encode(hf: Any, method: Any, text: object, options: dict[str, Any]) -> list[int] | None:
    """Returns `hf.encode(text)` by a fast path, or None if `method` must be called."""
    add, split = _adds_special_tokens(options) if options else True, hf.split_special_tokens
    if type(text) is not str or add is None:
        return None
    compiled = _ready_compiled(hf, method, _STOCK_ENCODE, split)
    if compiled is None:
        return None
    try:
        if len(text) >= SHORTEST_TEXT and hf._cwbpe_cache.wants(text):
            ids: list[int] = hf._cwbpe_cache.read(compiled, (add, split), text)
        else:
            flags = (_ADD if add else 0) | (_SPLIT if split else 0)
            ids = objects.encode_text(compiled.handle, text, flags)
    except (AttributeError, ValueError):  # no cache yet, a lone surrogate, or over the limit
        return None
    if len(ids) > hf.model_max_length:
        hf._eventual_warn_about_too_long_sequence(ids, None, True)
    return ids


def tokenize(hf: Any, method: Any, text: object, options: dict[str, Any]) -> list[str] | None:
    """Returns `hf.tokenize(text)` by a fast path, or None if `method` must be called."""
    # The post-processor has its own names for its tokens, which the ids do not tell.
    if type(text) is not str or (options and _adds_special_tokens(options) is not False):
        return None
    split = hf.split_special_tokens
    compiled = _ready_compiled(hf, method, _STOCK_TOKENIZE, split)
    if compiled is None:
        return None
    handle, flags = compiled.handle, _SPLIT if split else 0
    try:
        row: list[Any] = objects.encode_text(handle, text, flags)
    except ValueError:
        return None
    if len(row) > hf.model_max_length:
        hf._eventual_warn_about_too_long_sequence(row, None, True)
    if objects.ids_to_tokens(handle, row, compiled.known_tokens):
        return row
    table = TokenTable(objects.describe_text(handle, text, flags, 0))
    return table.tokens(0, table.count())
