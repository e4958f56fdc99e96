"""One state of a backend, compiled, with what the drop-in must know besides the ids."""

from __future__ import annotations

import os
import threading
import weakref
from typing import Any, NamedTuple

from tokenizers import Tokenizer, models

from .._core.errors import UnsupportedTokenizerError
from .._core.native import lib
from .._hugging_face.snapshot import take_snapshot
from .._text.compiled import Compiled, shared_pipeline
from .settings import Settings


class Marks(NamedTuple):
    """What a column holds for the post-processor's tokens, and for each of the text's."""

    before: list[int]
    text: int
    after: list[int]

    def row(self, length: int) -> list[int]:
        row = [self.text] * length
        row[: len(self.before)], row[length - len(self.after) :] = self.before, self.after
        return row


class Frame(NamedTuple):
    type_ids: Marks
    special_tokens_mask: Marks
    n_sequences: int  # A processor after a template counts each of its parts.

    @property
    def margins(self) -> tuple[int, int]:
        """How many tokens come before the text's, and after them."""
        return len(self.type_ids.before), len(self.type_ids.after)


def _frame(post_processor: Any, add_special_tokens: bool) -> Frame:
    """Found by trying it on one token, with an id that it cannot use itself."""
    probe = Tokenizer(models.BPE({"a": lib.CWBPE_MAX_IDS}, []))
    if post_processor is not None:
        probe.post_processor = post_processor
    encoding = probe.encode("a", add_special_tokens=add_special_tokens)
    place = encoding.ids.index(lib.CWBPE_MAX_IDS)
    columns = (encoding.type_ids, encoding.special_tokens_mask)
    types, mask = (Marks(own[:place], own[place], own[place + 1 :]) for own in columns)
    return Frame(types, mask, encoding.n_sequences)


class Version:
    """It does not change, and all backends in the same state share it."""

    def __init__(self, compiled: Compiled, post_processor: Any) -> None:
        self.compiled = compiled
        self.frames = [_frame(post_processor, special) for special in (False, True)]
        self._stock: Any = None
        self._lock, self._process = threading.Lock(), os.getpid()

    def stock_encodings(self, texts: list[str], settings: Settings) -> list[Any]:
        """From a backend of its own, since the live one may have changed, or be in use."""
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
