"""Validates and holds the settings of one tokenizer call.

Only a call that the core answers exactly as Hugging Face does gets through. Any unusual argument is
left to Hugging Face, which then also raises its own errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import tokenizers
from transformers.tokenization_utils_base import PaddingStrategy, TruncationStrategy

_SIDES = ("left", "right")
_WHOLE, _UNPADDED = TruncationStrategy.DO_NOT_TRUNCATE, PaddingStrategy.DO_NOT_PAD
_LARGEST = 1 << 31
# These versions drop the words beyond `max_length` before they truncate, which changes overflow,
# word ids and how a pair shares the room. So every call with truncation is left to them.
_TRUNCATES_OTHERWISE = tokenizers.__version__ in ("0.23.1", "0.23.2")


@dataclass(slots=True)
class Settings:
    """Holds one call's options for special tokens, truncation and padding."""

    add_special_tokens: bool
    split_special_tokens: bool
    truncation: dict[str, Any] | None  # the arguments of the backend's `enable_truncation`
    padding: dict[str, Any] | None  # the arguments of the backend's `enable_padding`

    def apply(self, backend: Any) -> None:
        """Sets truncation, padding and `encode_special_tokens` on a `tokenizers` backend."""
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
    """Says which columns a result must hold besides the ids, in transformers' order.

    A field need not be a bool: any true value asks for its column.
    """

    type_ids: object = False
    attention_mask: object = False
    special_tokens_mask: object = False
    offsets: object = False
    length: object = False
    overflow: object = False


class NotOurs(Exception):
    """Signals that cwbpe-hf cannot answer a call, so Hugging Face must."""


def _count(value: object) -> int:
    """Returns `value` if it is a non-negative int below 2**31, and otherwise raises `NotOurs`."""
    if type(value) is not int or not 0 <= value < _LARGEST:
        raise NotOurs
    return value


def _side(value: object) -> object:
    """Returns `value` if it is "left" or "right", and otherwise raises `NotOurs`."""
    if value not in _SIDES:
        raise NotOurs
    return value


def truncation_of(hf: Any, strategy: Any, max_length: Any, stride: Any) -> dict[str, Any] | None:
    """Returns the arguments of `enable_truncation` for a call, or None if it does not truncate.

    Raises `NotOurs` if Hugging Face must answer the call.
    """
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
    """Returns the arguments of `enable_padding` for a call, or None if it does not pad.

    Raises `NotOurs` if Hugging Face must answer the call.
    """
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
