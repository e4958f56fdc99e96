"""Speeds up a transformers tokenizer or a tiktoken encoding in place."""

from __future__ import annotations

import operator
from typing import Any, TypeVar

from .._core.errors import UnsupportedTokenizerError, refuse_a_name
from .._core.protocols import Decoder
from .._tiktoken.finding import DEEPEST_ENCODING, held_encoding, is_encoding

T = TypeVar("T", bound=Decoder)


class _Default(int):
    """An int that marks the default `cache_bytes`, so that it can be told from a caller's value."""


DEFAULT_CACHE_BYTES = _Default(256 << 20)


def _patch_around(owner: Any, encoding: Any, cache_bytes: int, resizes: bool) -> None:
    from .backend.prefix_cache import PrefixCache
    from .ranked.encoding import patch_encoding

    cache = patch_encoding(encoding, PrefixCache(cache_bytes), resizes)
    if owner is not encoding:
        for name, method in (("cache_info", cache.info), ("cache_clear", cache.clear)):
            # Never replace the holder's member of this name. Ours is still on the encoding.
            is_ours = isinstance(getattr(getattr(owner, name, None), "__self__", None), PrefixCache)
            if is_ours or not hasattr(owner, name):
                vars(owner)[name] = method
    if hasattr(owner, "tokens_trie"):
        from .ranked.python_tokenizer import patch_python_tokenizer

        patch_python_tokenizer(owner)


def patch_tokenizer(hf: T, *, cache_bytes: int = DEFAULT_CACHE_BYTES) -> T:
    """Speeds up a tokenizer in place, and returns it. Every call gives what it gave before.

    `hf` is a transformers tokenizer, a `tiktoken.Encoding`, or a tokenizer that is built on one.
    It then remembers long texts, so that a text with the same start is encoded only from where it
    differs. `cache_bytes` limits the memory for that, and 0 turns it off. To patch a tokenizer
    again changes nothing, unless you give a new `cache_bytes`.

    If the results could not be kept exact, this raises `UnsupportedTokenizerError` and leaves the
    tokenizer as it was.
    """
    size = int(operator.index(cache_bytes))
    if size < 0:
        raise ValueError(f"cache_bytes must not be negative, but is {size}")

    refuse_a_name(hf, "transformers.AutoTokenizer")
    resizes = cache_bytes is not DEFAULT_CACHE_BYTES
    if encoding := hf if is_encoding(hf) else held_encoding(hf, DEEPEST_ENCODING):
        _patch_around(hf, encoding, size, resizes)
        return hf

    from .._hugging_face.oracle import IS_1

    if IS_1:
        raise UnsupportedTokenizerError("patch_tokenizer needs a version of tokenizers below 1.0")

    from .patching.patched_class import patch

    patch(hf, size, resizes)
    return hf
