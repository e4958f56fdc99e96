"""One state of a backend, compiled, with what the drop-in must know besides the ids."""

from __future__ import annotations

import copy
import os
import threading
import weakref
from typing import Any

from tokenizers import Tokenizer, models, pre_tokenizers

from .._core.errors import UnsupportedTokenizerError
from .._hugging_face.snapshot import take_snapshot
from .._text.compiled import Compiled, shared_pipeline
from .frames import Layout, find_layout
from .settings import NotOurs, Settings

_MOST_KNOWN_TOKENS = 1 << 19


def _stops_early() -> bool:
    probe = Tokenizer(models.BPE({"a": 0}, []))
    probe.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    probe.enable_truncation(1)
    return not probe.encode("a a").overflowing


# tokenizers 0.23.1 and 0.23.2 drop the words beyond `max_length` before they truncate. That changes
# overflow, word ids and the shares of a pair, so under truncation those are left to them.
STOPS_EARLY = _stops_early()


class Version:
    """It does not change, and all backends in the same state share it."""

    def __init__(self, compiled: Compiled, post_processor: Any) -> None:
        self.compiled = compiled
        self.handle = compiled.pipeline.handle
        # By id, as `tokenize` meets them.
        self.known_tokens: list[str | None] = [None] * min(
            compiled.pipeline.id_limit, _MOST_KNOWN_TOKENS
        )
        self._post_processor = copy.deepcopy(post_processor)  # The live one can change in place.
        self._layouts: dict[tuple[int, bool], Layout | None] = {}
        self._stock: Any = None
        self._lock, self._process = threading.Lock(), os.getpid()

    def layout(self, sequences: int, add_special_tokens: bool) -> Layout:
        key = sequences, add_special_tokens
        if key not in self._layouts:
            self._layouts[key] = find_layout(self._post_processor, *key)
        layout = self._layouts[key]
        if layout is None:
            raise NotOurs
        return layout

    def stock_encodings(self, texts: list[str], settings: Settings) -> list[Any]:
        """For `STOPS_EARLY`, from a backend of its own: the live one may have changed."""
        if self._process != os.getpid():
            self._stock, self._lock, self._process = None, threading.Lock(), os.getpid()
        with self._lock:
            if self._stock is None:
                self._stock = Tokenizer.from_buffer(self.compiled.pipeline.definition)
            settings.apply(self._stock)
            encodings: list[Any] = self._stock.encode_batch(
                texts, add_special_tokens=settings.add_special_tokens
            )
            return encodings


_versions: weakref.WeakValueDictionary[bytes, Version] = weakref.WeakValueDictionary()


def _without_call_settings(definition: bytes) -> bytes:
    """Truncation and padding, which come first, are whatever the last call left."""
    return (
        b'{"version":"1.0","truncation":null,"padding":null,'
        + definition[definition.index(b'"added_tokens"') :]
    )


def version_of(backend: Any, once_special: set[str]) -> Version:
    snapshot = take_snapshot(backend, once_special)
    definition = _without_call_settings(snapshot.definition)
    version = _versions.get(definition)
    pipeline = version.compiled.pipeline if version else shared_pipeline(definition)
    snapshot.check_added_tokens(pipeline.added_tokens)
    for caveat in snapshot.caveats(pipeline.vocabulary_size):
        raise UnsupportedTokenizerError(caveat)
    return version or _versions.setdefault(
        pipeline.definition, Version(Compiled(pipeline), backend.post_processor)
    )
