"""Holds `Compiled`, the state behind both `IncrementalTokenizer` and `IncrementalSession`."""

from __future__ import annotations

import weakref
from array import array
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from .._compile.pipeline import Pipeline
from .._compile.rank_table import is_rank_table
from .._core import bridge, objects
from .._core.errors import refuse_a_name, warn
from .._core.native import ffi, lib
from .._files.pipelines import load_pipeline
from .._tiktoken.finding import DEEPEST_ENCODING, held_encoding, is_encoding

if TYPE_CHECKING:
    from .._hugging_face.oracle import Oracle
    from .._templates.renderer import ChatRenderer
    from .._tiktoken.oracle import TiktokenOracle

# Unpickling many sessions, or wrapping one live tokenizer many times, compiles it only once.
_shared_pipelines: weakref.WeakValueDictionary[bytes, Pipeline] = weakref.WeakValueDictionary()


def shared_pipeline(definition: bytes) -> Pipeline:
    """Returns the pipeline for a definition, and loads it only if this process has none in use."""
    if pipeline := _shared_pipelines.get(definition):
        return pipeline
    pipeline = load_pipeline(definition)
    pipeline.definition = definition  # The key keeps these bytes alive, so none need be copied.
    return _shared_pipelines.setdefault(definition, pipeline)


def encoding_pipeline(encoding: Any) -> Pipeline:
    """Returns the pipeline for a tiktoken encoding, after comparing the two on sample texts."""
    from .._tiktoken.reading import check_compiled, definition_of

    pipeline = shared_pipeline(definition_of(encoding))
    check_compiled(encoding, pipeline)
    return pipeline


def option_flags(
    add_special_tokens: bool, split_special_tokens: bool, errors: str = "strict"
) -> int:
    """Returns the options as the bit flags that a C session takes."""
    flags: int = (
        lib.CWBPE_ADD_SPECIAL_TOKENS * add_special_tokens
        | lib.CWBPE_SPLIT_SPECIAL_TOKENS * split_special_tokens
        | lib.CWBPE_REPLACE_ERRORS * (errors == "replace")
    )
    return flags


def _chat_of(hf: Any) -> tuple[dict[str, Any], ChatRenderer | None]:
    """Returns a transformers tokenizer's chat settings, and a renderer for its custom chat code.

    The renderer is None if the tokenizer has no such code.
    """
    from .._templates.stock import take_chat

    return take_chat(hf)


class Compiled:
    """Holds a compiled pipeline, with transformers' settings for special tokens and chat.

    It does not change once it is made.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        split_special_tokens: bool = False,
        chat: dict[str, Any] | None = None,
        renderer: ChatRenderer | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.split_special_tokens = split_special_tokens
        self.chat = chat or {}
        self._renderer = renderer
        self._oracles: dict[bool, Oracle | TiktokenOracle] = {}

    @staticmethod
    def of(tokenizer: Any) -> Compiled:
        """Returns an IncrementalTokenizer's `Compiled`, or compiles another library's tokenizer.

        A tokenizer of Hugging Face or tiktoken is compiled as it is now, with a warning for each
        reason why the ids may differ.
        """
        if isinstance(tokenizer, objects.Tokenizer):
            return tokenizer._compiled  # type: ignore[attr-defined, no-any-return]

        refuse_a_name(tokenizer, "IncrementalTokenizer")
        compiled, caveats = Compiled.with_caveats(tokenizer)
        for caveat in caveats:
            warn(caveat)
        return compiled

    @staticmethod
    def with_caveats(hf: Any) -> tuple[Compiled, list[str]]:
        """Compiles the tokenizer `hf` as it is now, and also returns why the ids may differ."""
        if is_encoding(hf):
            return Compiled._around(hf, hf)
        if hasattr(hf, "chat_template") and (encoding := held_encoding(hf)):
            return Compiled._around(hf, encoding)
        if hasattr(type(hf), "all_special_ids") and (shifted := Compiled._shifted(hf)):
            return shifted, []

        from .._hugging_face.rank_files import guessed_pattern
        from .._hugging_face.snapshot import take_snapshot

        snapshot = take_snapshot(hf)
        pipeline = shared_pipeline(snapshot.definition)
        snapshot.check_added_tokens(pipeline.added_tokens)
        chat = _chat_of(hf) if hasattr(hf, "backend_tokenizer") else (None, None)
        compiled = Compiled(pipeline, snapshot.split_special_tokens, *chat)
        return compiled, [*snapshot.caveats(pipeline.vocabulary_size), *guessed_pattern(hf)]

    @staticmethod
    def _around(owner: Any, encoding: Any) -> tuple[Compiled, list[str]]:
        """Compiles a tiktoken encoding, and also returns why the ids may differ from `owner`'s.

        `owner` is the encoding itself, or a transformers tokenizer that holds it.
        """
        from .._tiktoken.own_code import check_own_code

        pipeline = encoding_pipeline(encoding)
        caveats = check_own_code(owner, pipeline)
        if owner is encoding:
            return Compiled(pipeline), caveats
        return Compiled(pipeline, False, *_chat_of(owner)), caveats

    @staticmethod
    def _shifted(hf: Any) -> Compiled | None:
        """Compiles a tokenizer whose ids are tiktoken ranks plus a fixed shift, as Mistral's are.

        The ids below the shift are special tokens, to which no text encodes. Returns None if `hf`
        is not such a tokenizer.
        """
        if not (encoding := held_encoding(hf, DEEPEST_ENCODING)):
            return None

        from .._tiktoken import shifted

        if not (shift := shifted.shift_of(hf, encoding)):
            return None
        pipeline = shared_pipeline(shifted.shifted_definition(hf, encoding, shift))
        shifted.check_shifted(hf, pipeline, option_flags(True, True))
        return Compiled(pipeline, True, *_chat_of(hf))

    def state(self) -> dict[str, Any]:
        """Returns the definition and the settings as plain data, for a pickle."""
        return {
            "definition": self.pipeline.definition,
            "split_special_tokens": self.split_special_tokens,
            "chat": self.chat,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> Compiled:
        pipeline = shared_pipeline(state["definition"])
        return Compiled(pipeline, state["split_special_tokens"], state["chat"])

    def splitting(self, split_special_tokens: bool | None) -> Compiled:
        """Returns a `Compiled` with the same pipeline and the given `split_special_tokens`.

        Returns `self` if the argument is None. Otherwise the result has no chat settings.
        """
        if split_special_tokens is None:
            return self
        return Compiled(self.pipeline, bool(split_special_tokens))

    def options(self, add_special_tokens: object) -> int:
        """Returns the C option flags for `add_special_tokens` and this tokenizer's own settings."""
        return option_flags(bool(add_special_tokens), bool(self.split_special_tokens))

    def spell(self, ids: Iterable[int]) -> list[bytes | None]:
        """Returns each id's bytes, regardless of its neighbours, or None if no token has it."""
        packed = bridge.pack_ids(ids)
        lengths = array("i", bytes(4 * len(packed)))
        joined = bridge.read_bytes(
            lib.cwbpe_tokenizer_spell,
            self.pipeline.handle,
            ffi.from_buffer("uint32_t[]", packed),
            len(packed),
            ffi.from_buffer("int32_t[]", lengths),
        )
        ends = accumulate(max(0, length) for length in lengths)
        return [
            joined[end - length : end] if length >= 0 else None
            for length, end in zip(lengths, ends, strict=True)
        ]

    def oracle(self, split_special_tokens: bool) -> Oracle | TiktokenOracle:
        """Returns the Hugging Face or tiktoken encoder against which our ids are verified."""
        from .._hugging_face.oracle import Oracle
        from .._tiktoken.oracle import TiktokenOracle

        if split_special_tokens not in self._oracles:
            kind = TiktokenOracle if is_rank_table(self.pipeline.definition) else Oracle
            oracle = kind(self.pipeline.definition, split_special_tokens)
            self._oracles[split_special_tokens] = oracle
        return self._oracles[split_special_tokens]

    @property
    def renderer(self) -> ChatRenderer:
        if not self._renderer:
            from .._templates.renderer import ChatRenderer

            self._renderer = ChatRenderer(self.chat)
        return self._renderer

    @cached_property
    def marking_renderer(self) -> ChatRenderer:
        """Returns a chat renderer that marks the control tokens inside messages, for sanitizing."""
        from .._templates.stock import marking

        return marking(self.renderer, self.pipeline.added_tokens, self.pipeline.special_ids)
