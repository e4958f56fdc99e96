"""A compiled tokenizer."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from . import _bridge, _objects, _pickling, _whole_texts
from ._compile.pipeline import Pipeline
from ._compiled import Compiled, HoldsCompiled
from ._errors import InvalidTokenizerError
from ._native import lib
from ._session import IncrementalSession


class IncrementalTokenizer(HoldsCompiled):
    """A BPE tokenizer, compiled for incremental use. Make one with a `from_` method.

    It is immutable, can be shared between threads and across `fork`, and pickles.
    """

    __slots__ = ("__weakref__",)

    def __init__(self) -> None:
        raise TypeError("use from_pretrained, from_file, from_str or from_tokenizer")

    @classmethod
    def _holding(cls, compiled: Compiled) -> IncrementalTokenizer:
        tokenizer = cls.__new__(cls)
        tokenizer._take(compiled)
        return tokenizer

    @classmethod
    def from_pretrained(
        cls, name_or_path: str | os.PathLike[str], **kwargs: Any
    ) -> IncrementalTokenizer:
        """Loads a Hub id or a folder, as `AutoTokenizer.from_pretrained` does with `kwargs`."""
        from ._interop.loading import load_pretrained

        return cls.from_tokenizer(load_pretrained(name_or_path, kwargs))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> IncrementalTokenizer:
        """Loads a `tokenizer.json`, as `tokenizers.Tokenizer.from_file` does."""
        with open(os.fspath(path), "rb") as file:
            definition = file.read()
        try:
            return cls._holding(Compiled(Pipeline(definition)))
        except InvalidTokenizerError as error:
            raise InvalidTokenizerError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_str(cls, json: str) -> IncrementalTokenizer:
        """Loads the text of a `tokenizer.json`, as `tokenizers.Tokenizer.from_str` does."""
        if not isinstance(json, str):
            raise TypeError(f"expected str, not {type(json).__name__}")
        return cls._holding(Compiled(Pipeline(json.encode(errors="surrogatepass"))))

    @classmethod
    def from_tokenizer(cls, hf: Any) -> IncrementalTokenizer:
        """Takes a snapshot of a `tokenizers.Tokenizer` or of a transformers tokenizer.

        Tokens added so far are included; later changes to `hf` are not.
        """
        return cls._holding(Compiled.of(hf))

    def session(self, text: str | _bridge.BytesLike = "", **options: Any) -> IncrementalSession:
        """A new session. The options are those of `IncrementalSession`."""
        try:
            return IncrementalSession(self, text, **options)
        finally:
            del text  # It may be a view: see _bridge.py.

    def _encode(self, text: object, *, add_special_tokens: bool = True) -> list[int]:
        """What the base class's `encode` leaves: see csrc/python/tokenizer_type.c."""
        compiled = self._compiled
        try:
            options = compiled.options(add_special_tokens)
            return _objects.encode_text(compiled.pipeline.handle, text, options)
        finally:
            del text

    def encode_batch(
        self,
        texts: Iterable[str | _bridge.BytesLike],
        *,
        add_special_tokens: bool = True,
        num_threads: int | None = None,
    ) -> list[list[int]]:
        """The ids of each text, in order. `num_threads=None` uses the cores that the process may
        use. A bad text raises an error that gives its index."""
        options = self._compiled.options(add_special_tokens)
        try:
            return _whole_texts.encode_batch(self._compiled.pipeline, texts, options, num_threads)
        finally:
            del texts

    def token_bytes(self, id: int) -> bytes:
        """The bytes that a generated token adds to the text."""
        [spelled] = self._compiled.spell([id])
        if spelled is None:
            raise _bridge.error_for(lib.CWBPE_UNKNOWN_ID, id)
        return spelled

    def __copy__(self) -> IncrementalTokenizer:
        return self

    def __deepcopy__(self, memo: object) -> IncrementalTokenizer:
        return self

    def __getstate__(self) -> dict[str, Any]:
        attributes = _pickling.subclass_attributes(self, IncrementalTokenizer)
        return _pickling.stamp(**self._compiled.state(), attributes=attributes)

    def __setstate__(self, stored: object) -> None:
        state = _pickling.upgrade(stored)
        self._take(Compiled.from_state(state))
        _pickling.set_attributes(self, state["attributes"])
