"""Speeds up a transformers tokenizer in place."""

from __future__ import annotations

import operator
from typing import TypeVar

from .._core.errors import UnsupportedTokenizerError

T = TypeVar("T")


class _Default(int):
    """Tells a size that was left out from one that was given."""


DEFAULT_CACHE_BYTES = _Default(256 << 20)


def patch_tokenizer(hf: T, *, cache_bytes: int = DEFAULT_CACHE_BYTES) -> T:
    """Makes a transformers tokenizer encode on this core, and returns it.

    Every call gives what it gave before. `cache_bytes` bounds the prefix cache, and 0 turns it
    off; patching again changes nothing but a size that is given. Raises
    `UnsupportedTokenizerError`, and changes nothing, if the tokenizer cannot be made exact.
    """
    size = int(operator.index(cache_bytes))
    if size < 0:
        raise ValueError(f"cache_bytes must not be negative, but is {size}")

    from .._hugging_face.oracle import IS_1

    if IS_1:
        raise UnsupportedTokenizerError("patch_tokenizer needs a version of tokenizers below 1.0")

    from .patching.patched_class import patch

    patch(hf, size, resizes=cache_bytes is not DEFAULT_CACHE_BYTES)
    return hf
