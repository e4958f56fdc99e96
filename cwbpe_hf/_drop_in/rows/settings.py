"""What one call asks for, once it is known to be a call that the core answers as Hugging Face does.

Anything odd is left to Hugging Face, and so are the errors that it raises for it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import tokenizers
from transformers.tokenization_utils_base import PaddingStrategy, TruncationStrategy

_SIDES = ("left", "right")
_WHOLE, _UNPADDED = TruncationStrategy.DO_NOT_TRUNCATE, PaddingStrategy.DO_NOT_PAD
_LARGEST = 1 << 31
# These drop the words beyond `max_length` before they truncate, which changes overflow, word ids
# and the shares of a pair. So they answer every call with truncation themselves.
_TRUNCATES_OTHERWISE = tokenizers.__version__ in ("0.23.1", "0.23.2")


@dataclass(slots=True)
class Settings:
    add_special_tokens: bool
    split_special_tokens: bool
    truncation: dict[str, Any] | None  # the arguments of the backend's `enable_truncation`
    padding: dict[str, Any] | None  # and those of `enable_padding`

    def apply(self, backend: Any) -> None:
        backend.encode_special_tokens = self.split_special_tokens
        if self.truncation:
            backend.enable_truncation(**self.truncation)
        else:
            backend.no_truncation()
        if self.padding:
            backend.enable_padding(**self.padding)
        else:
            backend.no_padding()


@dataclass(slots=True)
class Wanted:
    """What the result holds besides the ids, in transformers' order. Each counts by its truth."""

    type_ids: object = False
    attention_mask: object = False
    special_tokens_mask: object = False
    offsets: object = False
    length: object = False
    overflow: object = False


class NotOurs(Exception):
    """Hugging Face must answer this call."""


def _count(value: object) -> int:
    if type(value) is not int or not 0 <= value < _LARGEST:
        raise NotOurs
    return value


def _side(value: object) -> object:
    if value not in _SIDES:
        raise NotOurs
    return value


def truncation_of(hf: Any, strategy: Any, max_length: Any, stride: Any) -> dict[str, Any] | None:
    if strategy is _WHOLE:
        return None
    if type(strategy) is not TruncationStrategy or _TRUNCATES_OTHERWISE:
        raise NotOurs
    return {
        "max_length": _count(max_length),
        "stride": _count(stride),
        "strategy": strategy.value,
        "direction": _side(hf.truncation_side),
    }


def padding_of(
    hf: Any, strategy: Any, max_length: Any, multiple: Any, side: Any
) -> dict[str, Any] | None:
    if strategy is _UNPADDED:
        return None
    if type(strategy) is not PaddingStrategy or type(token := hf.pad_token) is not str:
        raise NotOurs
    return {
        "length": _count(max_length) if strategy is PaddingStrategy.MAX_LENGTH else None,
        "direction": _side(hf.padding_side if side is None else side),
        "pad_id": _count(hf.pad_token_id),
        "pad_token": token,
        "pad_type_id": _count(hf.pad_token_type_id),
        "pad_to_multiple_of": None if multiple is None else _count(multiple),
    }
