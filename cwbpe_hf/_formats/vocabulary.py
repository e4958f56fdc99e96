"""What a trajectory needs of a tokenizer, apart from its template."""

from __future__ import annotations

import json
import re
import weakref
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from .._compile.pipeline import Pipeline
from .._core import objects
from .._core.errors import UnsupportedTokenizerError
from .._files.pipelines import load_pipeline
from .._templates.sanitizing import Encode
from .._text.compiled import option_flags

# For a text that would join its own context. One of these ends a piece before any text.
_NEUTRAL_CONTEXTS = ("\n", "a", "0", ".")


class Token(NamedTuple):
    text: str
    start: int
    end: int


class ControlTokens:
    """The added tokens, less those of white space, which templates write as text."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.by_id = {id: text for id, text in pipeline.added_tokens.items() if not text.isspace()}
        self.ids = {text: id for id, text in self.by_id.items()}
        self._definition, self._handle = pipeline.source, pipeline.handle
        self._are_all_special = pipeline.special_ids >= pipeline.added_tokens.keys()

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        longest_first = sorted(self.by_id.values(), key=len, reverse=True)
        return re.compile("|".join(map(re.escape, longest_first)) or "(?!)")

    def among(self, ids: Iterable[int]) -> list[int]:
        """Returns those of the ids that are control tokens, in order."""
        return [id for id in ids if id in self.by_id]

    def within(self, text: str, start: int, end: int) -> list[Token]:
        """Those that begin and end in `text[start:end]`."""
        found = []
        for match in self.pattern.finditer(text, start):
            if match.end() > end:
                break
            found.append(Token(match[0], *match.span()))
        return found

    def next_at(self, text: str, start: int, blank_from: int) -> Token | None:
        """The first from `start` on, if only white space lies between `blank_from` and it."""
        match = self.pattern.search(text, start)
        if match and not text[blank_from : match.start()].strip():
            return Token(match[0], *match.span())
        return None

    @cached_property
    def _without(self) -> Pipeline:
        whole = json.loads(bytes(self._definition)) | {"added_tokens": [], "post_processor": None}
        return load_pipeline(json.dumps(whole).encode())

    def encode_as_text(self, text: str) -> list[int]:
        """As if there were no added tokens. Unless all are special, that takes its own pipeline."""
        if self._are_all_special:
            return objects.encode_text(self._handle, text, option_flags(False, True))
        return objects.encode_text(self._without.handle, text, 0)


_known: weakref.WeakKeyDictionary[Pipeline, ControlTokens] = weakref.WeakKeyDictionary()


def control_tokens(pipeline: Pipeline) -> ControlTokens:
    return _known.get(pipeline) or _known.setdefault(pipeline, ControlTokens(pipeline))


def encode_after(encode: Encode, context: str, text: str) -> list[int]:
    """The ids of a text that follows another, whose own ids are fixed. Alone it might get a prefix
    space, or keep white space that a token before it strips."""
    for own in (context, *_NEUTRAL_CONTEXTS):
        before, whole = encode(own), encode(own + text)
        if before and whole[: len(before)] == before:
            return whole[len(before) :]
    raise UnsupportedTokenizerError(
        f"this tokenizer joins {text[:20]!r} to whatever precedes it, so it cannot be added"
        " without changing earlier ids"
    )
