"""`encode` and `tokenize` of one text without options, where transformers' Python would take
several times as long as the encoding. They leave whatever is unusual to the long way, with None."""

from __future__ import annotations

import operator
from typing import Any

from tokenizers import Tokenizer
from transformers import PreTrainedTokenizerFast

from .._core import objects
from .details import Details
from .ids import FLAGS
from .prefix_cache import SHORTEST_TEXT
from .replaced_methods import IN_4, stock_function
from .version import Version

STOCK_ENCODE, STOCK_TOKENIZE = stock_function("encode"), stock_function("tokenize")

_STOCK_STEPS = ["_get_padding_truncation_strategies", "_eventual_warn_about_too_long_sequence"]
_STOCK_STEPS += ["encode_plus"] * IN_4
_OUR_STEPS = ["_encode_plus", *["_batch_encode_plus"] * IN_4]
_steps_of = operator.attrgetter(*(f"{name}.__func__" for name in _STOCK_STEPS + _OUR_STEPS))
_plain_steps: tuple[object, ...] = ()


def set_patched_base(base: type[PreTrainedTokenizerFast]) -> None:
    """The short way is taken only while every step that it skips is the one it stands for."""
    global _plain_steps
    ours = (getattr(base, name) for name in _OUR_STEPS)
    _plain_steps = (*map(stock_function, _STOCK_STEPS), *ours)


def _ready_version(hf: Any, split: object) -> Version | None:
    """The version of the last call, if this call would leave the backend as it is."""
    try:
        backend = hf._tokenizer
        watch = backend._cwbpe_watch
        if _steps_of(hf) != _plain_steps or type(backend) is not Tokenizer:
            return None
    except AttributeError:
        return None
    if backend.truncation or backend.padding or backend.encode_special_tokens is not split:
        return None
    version: Version | None = watch.current(backend)
    return version if version is watch.last else None


def _adds_special_tokens(options: dict[str, Any]) -> bool | None:
    """None unless that is the only option."""
    add = options.get("add_special_tokens")
    return add if len(options) == 1 and type(add) is bool else None


def encode(hf: Any, text: str, options: dict[str, Any]) -> list[int] | None:
    add, split = _adds_special_tokens(options) if options else True, hf.split_special_tokens
    if add is None or not (version := _ready_version(hf, split)):
        return None
    try:
        cache = hf._cwbpe_cache if len(text) >= SHORTEST_TEXT else None
        if cache and cache.wants(text):
            ids: list[int] = cache.read(version, (add, split), text)
        else:
            ids = objects.encode_text(version.handle, text, FLAGS[add, split])
    except (AttributeError, ValueError):  # no cache yet, a lone surrogate, or over the limit
        return None
    if len(ids) > hf.model_max_length:
        hf._eventual_warn_about_too_long_sequence(ids, None, True)
    return ids


def tokenize(hf: Any, text: str, options: dict[str, Any]) -> list[str] | None:
    split = hf.split_special_tokens
    # The post-processor has its own names for its tokens, which the ids do not tell.
    if options and _adds_special_tokens(options) is not False:
        return None
    if not (version := _ready_version(hf, split)):
        return None
    handle, flags = version.handle, FLAGS[False, split]
    try:
        row: list[Any] = objects.encode_text(handle, text, flags)
    except ValueError:
        return None
    if len(row) > hf.model_max_length:
        hf._eventual_warn_about_too_long_sequence(row, None, True)
    if objects.ids_to_tokens(handle, row, version.known_tokens):
        return row
    details = Details(objects.describe_text(handle, text, flags, 0))
    return details.tokens(0, details.count())
