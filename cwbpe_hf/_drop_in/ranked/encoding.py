"""Defines the class that a patched `tiktoken.Encoding` takes on.

A call that would raise, or that is rare, goes to tiktoken and is counted as delegated.
"""

from __future__ import annotations

import contextlib
import functools
import re
from typing import Any

import tiktoken

from ..._core import objects
from ..._core.bridge import words
from ..._core.errors import UnsupportedTokenizerError, warn
from ..._core.names import stored
from ..._core.sequences import common_length
from ..._text import whole_texts
from ..._text.compiled import Compiled, encoding_pipeline, option_flags
from ..backend.prefix_cache import CacheInfo, PrefixCache
from ..patching.class_swap import CACHE, cache_of, derive_class, stock_class_of
from .runs import may_have_run_over

# tiktoken's regex engine raises on a run of about twice this length, so such texts are left to it.
_LONGEST_RUN = 500_000
# A call here does little but encode, so the prefix cache pays only on longer texts than elsewhere.
_SHORTEST_CACHED = 8192
_NOTHING: set[str] = set()
_SETS = (set, frozenset)
_FLAGS = {splits: option_flags(False, splits) for splits in (False, True)}


class _Encoder(Compiled):
    """Holds the compiled form of a tiktoken encoding, and applies its rules for special tokens."""

    def __init__(self, encoding: Any) -> None:
        super().__init__(encoding_pipeline(encoding))
        self.handle, self.core = self.pipeline.handle, encoding._core_bpe
        self._special = frozenset(encoding.special_tokens_set)
        # Most texts lack even the start that all special tokens share.
        first = min(self._special, default="")
        self._start = first[: common_length(first, max(self._special, default=""))]

    @functools.cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile("|".join(map(re.escape, self._special)))

    def _special_in(self, text: str) -> set[str]:
        """Returns the special tokens that occur in `text`, including any that overlap another.

        No special token is a prefix of another, so one match at each position is enough.
        """
        found, start = set(), 0
        while match := self._pattern.search(text, start):
            found.add(match[0])
            start = match.start() + 1
        return found

    def _are_special(self, names: Any, kinds: tuple[type, ...]) -> bool:
        """Returns whether `names` has one of the types `kinds`, and holds only special tokens."""
        special = self._special
        return type(names) in kinds and all(type(name) is str and name in special for name in names)

    def splits(self, text: str, allowed: Any, disallowed: Any) -> bool | None:
        """Returns whether tiktoken would encode the special tokens in `text` as plain text.

        False means that they get their special ids. If the text has none, either may be returned.
        Returns None if tiktoken must answer the call: if only some of the special tokens in the
        text are allowed, if one is disallowed, or if an argument is unusual.
        """
        allows_all = type(allowed) is str and allowed == "all"
        forbids_rest = type(disallowed) is str and disallowed == "all"
        if not (allows_all or allowed is _NOTHING or self._are_special(allowed, _SETS)):
            return None
        if not (forbids_rest or self._are_special(disallowed, (tuple, list, *_SETS))):
            return None
        if allows_all and (forbids_rest or not disallowed):
            return False
        if not (allowed or disallowed) or not self._special or self._start not in text:
            return True
        found = self._special_in(text)
        permitted = found if allows_all else found & allowed
        if found - permitted if forbids_rest else found.intersection(disallowed):
            return None
        return True if not permitted else False if permitted == found else None


@stored
class AcceleratedEncoding(tiktoken.Encoding):
    _cwbpe_encoder: _Encoder | None = None  # stays None if the patched class made the instance

    def _encoder_for(self, text: object) -> _Encoder | None:
        """Returns our compiled encoder if it is up to date and can take `text`, or else None."""
        encoder = self._cwbpe_encoder
        if encoder is None or encoder.core is not self._core_bpe or type(text) is not str:
            return None
        return (
            None if len(text) > _LONGEST_RUN and may_have_run_over(text, _LONGEST_RUN) else encoder
        )

    def _ids(self, text: str, allowed: Any, disallowed: Any) -> list[int] | None:
        """Returns the ids of `text`, or None if tiktoken must answer, which is counted."""
        encoder = self._encoder_for(text)
        if encoder and (splits := encoder.splits(text, allowed, disallowed)) is not None:
            try:
                if len(text) >= _SHORTEST_CACHED and (cache := cache_of(self)).wants(text):
                    return cache.read(encoder, (False, splits), text)
                return objects.encode_text(encoder.handle, text, _FLAGS[splits])
            except ValueError:  # a lone surrogate, or a text over the limit
                pass
        cache_of(self).count_delegated()
        return None

    def _batch(self, method: str, texts: Any, threads: Any, *rules: Any) -> list[list[int]] | None:
        """Encodes `texts` as one batch and returns each text's ids, or None if tiktoken must do it.

        `method` names the method that tiktoken's own batch code would call for each text; None is
        returned if other code has replaced it. `rules` are the allowed and the disallowed special
        tokens.
        """
        ours = getattr(AcceleratedEncoding, method)
        is_replaced = getattr(getattr(self, method), "__func__", None) is not ours
        has_threads = type(threads) is int and threads >= 1
        if is_replaced or not has_threads or type(texts) not in (list, tuple):
            return None
        ways = {
            encoder.splits(text, *rules) if (encoder := self._encoder_for(text)) else None
            for text in texts
        }
        if self._cwbpe_encoder and ways in ({False}, {True}):
            threads = min(threads, whole_texts.usable_cores())
            with contextlib.suppress(ValueError):
                return whole_texts.encode_batch(
                    self._cwbpe_encoder.pipeline, texts, _FLAGS[True in ways], threads
                )
        return None

    def encode(
        self, text: str, *, allowed_special: Any = _NOTHING, disallowed_special: Any = "all"
    ) -> list[int]:
        if (ids := self._ids(text, allowed_special, disallowed_special)) is not None:
            return ids
        return super().encode(
            text, allowed_special=allowed_special, disallowed_special=disallowed_special
        )

    def encode_ordinary(self, text: str) -> list[int]:
        ids = self._ids(text, _NOTHING, ())
        return super().encode_ordinary(text) if ids is None else ids

    def encode_batch(
        self,
        text: list[str],
        *,
        num_threads: int = 8,
        allowed_special: Any = _NOTHING,
        disallowed_special: Any = "all",
    ) -> list[list[int]]:
        rules = {"allowed_special": allowed_special, "disallowed_special": disallowed_special}
        rows = self._batch("encode", text, num_threads, *rules.values())
        return rows or super().encode_batch(text, num_threads=num_threads, **rules)

    def encode_ordinary_batch(self, text: list[str], *, num_threads: int = 8) -> list[list[int]]:
        rows = self._batch("encode_ordinary", text, num_threads, _NOTHING, ())
        return rows or super().encode_ordinary_batch(text, num_threads=num_threads)

    if hasattr(tiktoken.Encoding, "encode_to_numpy"):

        def encode_to_numpy(
            self, text: str, *, allowed_special: Any = _NOTHING, disallowed_special: Any = "all"
        ) -> Any:
            import numpy

            if (ids := self._ids(text, allowed_special, disallowed_special)) is not None:
                return numpy.frombuffer(words(ids).tobytes(), numpy.uint32)
            return super().encode_to_numpy(
                text, allowed_special=allowed_special, disallowed_special=disallowed_special
            )

    @functools.wraps(tiktoken.Encoding.encode_with_unstable, ["__doc__"])
    def encode_with_unstable(self, *args: Any, **options: Any) -> Any:
        cache_of(self).count_delegated()
        return super().encode_with_unstable(*args, **options)

    def cache_info(self) -> CacheInfo:
        """Returns the prefix cache's hits and misses, the calls that tiktoken answered, the bytes
        of text that were not encoded again, and the bytes that the cache holds.
        """
        return cache_of(self).info()

    def cache_clear(self) -> None:
        """Empties the prefix cache, and sets its counts to zero."""
        cache_of(self).clear()

    def __reduce__(self) -> Any:
        return restore_encoding, (stock_class_of(self), self.__getstate__(), cache_of(self))


@stored
@functools.cache
def new_encoding_class(stock: type) -> type:
    """Returns the patched subclass of the tiktoken encoding class `stock`."""
    return derive_class(stock, AcceleratedEncoding, new_encoding_class)


def patch_encoding(encoding: Any, cache: PrefixCache, resizes: bool = False) -> PrefixCache:
    """Patches a tiktoken encoding in place, and returns its prefix cache.

    An encoding that already has a cache keeps it, and with `resizes` takes only the limit of
    `cache`.
    """
    attributes = vars(encoding)
    if (
        "_cwbpe_encoder" not in attributes
        or attributes["_cwbpe_encoder"].core is not encoding._core_bpe
    ):
        attributes["_cwbpe_encoder"] = _Encoder(encoding)
    if not isinstance(encoding, AcceleratedEncoding):
        encoding.__class__ = new_encoding_class(encoding.__class__)
    kept: PrefixCache = attributes.setdefault(CACHE, cache)
    if resizes and kept.limit != cache.limit:  # in place: tokenizers refer to this cache
        kept.limit = cache.limit
        kept.clear()
    return kept


@stored
def restore_encoding(stock: type, state: object, cache: PrefixCache) -> Any:
    """Rebuilds a tiktoken encoding from a pickle and patches it, or warns if that fails."""
    encoding: Any = object.__new__(stock)
    encoding.__setstate__(state)
    try:
        patch_encoding(encoding, cache)
    except UnsupportedTokenizerError as error:  # This process has another version of tiktoken.
        warn(f"this encoding is not patched again: {error}")
    return encoding
