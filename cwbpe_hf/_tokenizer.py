"""A compiled tokenizer."""

from __future__ import annotations

import operator
import os
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from . import _bridge, _pickling
from ._compile.pipeline import Pipeline
from ._errors import InvalidTokenizerError, UnsupportedTokenizerError
from ._native import ffi, lib

if TYPE_CHECKING:
    from ._interop.chat import ChatRenderer
    from ._interop.oracle import Oracle
    from ._session import IncrementalSession

# Unpickling many sessions, or wrapping one live tokenizer many times, compiles it only once.
_shared_pipelines: weakref.WeakValueDictionary[bytes, Pipeline] = weakref.WeakValueDictionary()


def _shared_pipeline(definition: bytes) -> Pipeline:
    return _shared_pipelines.get(definition) or _shared_pipelines.setdefault(
        definition, Pipeline(definition)
    )


class IncrementalTokenizer:
    """A BPE tokenizer, compiled for incremental use. Make one with a `from_` method.

    It is immutable, can be shared between threads and across `fork`, and pickles.
    """

    __slots__ = ("__weakref__", "_chat", "_oracles", "_pipeline", "_renderer", "_split_special")

    _pipeline: Pipeline
    _split_special: bool
    _chat: dict[str, Any]
    _oracles: dict[bool, Oracle]
    _renderer: ChatRenderer | None

    def __init__(self) -> None:
        raise TypeError("use from_pretrained, from_file, from_str or from_tokenizer")

    def _set_up(
        self, pipeline: Pipeline, split_special: bool = False, chat: dict[str, Any] | None = None
    ) -> IncrementalTokenizer:
        self._pipeline = pipeline
        self._split_special = split_special
        self._chat = chat or {}
        self._oracles = {}
        self._renderer = None
        return self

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
            return cls.__new__(cls)._set_up(Pipeline(definition))
        except InvalidTokenizerError as error:
            raise InvalidTokenizerError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_str(cls, json: str) -> IncrementalTokenizer:
        """Loads the text of a `tokenizer.json`, as `tokenizers.Tokenizer.from_str` does."""
        if not isinstance(json, str):
            raise TypeError(f"expected str, not {type(json).__name__}")
        return cls.__new__(cls)._set_up(Pipeline(json.encode(errors="surrogatepass")))

    @classmethod
    def from_tokenizer(cls, hf: Any) -> IncrementalTokenizer:
        """Takes a snapshot of a `tokenizers.Tokenizer` or of a transformers tokenizer.

        Tokens added so far are included; later changes to `hf` are not.
        """
        from ._interop.loading import take_snapshot

        snapshot = take_snapshot(hf)
        pipeline = _shared_pipeline(snapshot.definition)
        if pipeline.added_tokens != snapshot.added_tokens:
            raise UnsupportedTokenizerError(
                "added_tokens: their ids would change if this tokenizer were saved and loaded;"
                " add tokens after the model is set or trained"
            )
        return cls.__new__(cls)._set_up(pipeline, snapshot.split_special_tokens, snapshot.chat)

    def session(self, text: str | _bridge.BytesLike = "", **options: Any) -> IncrementalSession:
        """A new session. The options are those of `IncrementalSession`."""
        from ._session import IncrementalSession

        return IncrementalSession(self, text, **options)

    def encode(
        self, text: str | _bridge.BytesLike, *, add_special_tokens: bool = True
    ) -> list[int]:
        """The ids of a whole text, given as `str` or as UTF-8."""
        session = self.session(text, add_special_tokens=add_special_tokens)
        if not isinstance(text, str) and session.pending:
            bytes(text).decode()  # raises, with the position of the unfinished character
        return session.ids

    def token_bytes(self, id: int) -> bytes:
        """The bytes that a generated token adds to the text."""
        return self._spell([id])

    def _spell(self, ids: Iterable[int]) -> bytes:
        listed = list(ids)
        try:
            return self._spell_known(listed)
        except (OverflowError, ValueError):
            for token in listed:
                try:
                    self._spell_known([token])
                except (OverflowError, ValueError):
                    raise ValueError(f"no token has the id {operator.index(token)}") from None
            raise

    def _spell_known(self, ids: list[int]) -> bytes:
        packed = ffi.from_buffer("uint32_t[]", _bridge.words(ids))
        return _bridge.read_bytes(
            lib.cwbpe_tokenizer_spell, self._pipeline.handle, packed, len(ids)
        )

    def _oracle(self, split_special: bool) -> Oracle:
        from ._interop.oracle import Oracle

        if split_special not in self._oracles:
            self._oracles[split_special] = Oracle(self._pipeline.definition, split_special)
        return self._oracles[split_special]

    def _render_chat(self, messages: Any, kwargs: dict[str, Any]) -> str:
        from ._interop.chat import ChatRenderer

        self._renderer = self._renderer or ChatRenderer(self._chat)
        return self._renderer.render(messages, kwargs)

    def __copy__(self) -> IncrementalTokenizer:
        return self

    def __deepcopy__(self, memo: object) -> IncrementalTokenizer:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return _pickling.stamp(
            definition=self._pipeline.definition,
            split_special_tokens=self._split_special,
            chat=self._chat,
        )

    def __setstate__(self, stored: object) -> None:
        state = _pickling.upgrade(stored)
        pipeline = _shared_pipeline(state["definition"])
        self._set_up(pipeline, state["split_special_tokens"], state["chat"])
