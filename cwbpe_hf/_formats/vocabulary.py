"""Finds a tokenizer's control tokens in text, and encodes text that must follow fixed ids."""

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

# These replace a context that a text would merge with. No text merges with all of them.
_NEUTRAL_CONTEXTS = ("\n", "a", "0", ".")


class Token(NamedTuple):
    """Holds a control token that was found in a text, and its offsets there."""

    text: str
    start: int
    end: int


class ControlTokens:
    """Holds a tokenizer's control tokens, and finds them in text. They are its added tokens, except
    those of only white space, which templates write as ordinary text."""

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
        """Returns the given ids that are control tokens, in order."""
        return [id for id in ids if id in self.by_id]

    def within(self, text: str, start: int, end: int) -> list[Token]:
        """Returns the control tokens that lie wholly in `text[start:end]`."""
        found = []
        for match in self.pattern.finditer(text, start):
            if match.end() > end:
                break
            found.append(Token(match[0], *match.span()))
        return found

    def next_at(self, text: str, start: int, blank_from: int) -> Token | None:
        """Returns the first control token in `text` from `start` on. Returns None if there is none,
        or if anything but white space lies between `blank_from` and that token."""
        match = self.pattern.search(text, start)
        if match and not text[blank_from : match.start()].strip():
            return Token(match[0], *match.span())
        return None

    @cached_property
    def _without(self) -> Pipeline:
        """Returns the tokenizer's pipeline without its added tokens and its post-processor."""
        whole = json.loads(bytes(self._definition)) | {"added_tokens": [], "post_processor": None}
        return load_pipeline(json.dumps(whole).encode())

    def encode_as_text(self, text: str) -> list[int]:
        """Encodes text as if the tokenizer had no added tokens. Unless all of them are special,
        that needs a second pipeline."""
        if self._are_all_special:
            return objects.encode_text(self._handle, text, option_flags(False, True))
        return objects.encode_text(self._without.handle, text, 0)


_known: weakref.WeakKeyDictionary[Pipeline, ControlTokens] = weakref.WeakKeyDictionary()


def control_tokens(pipeline: Pipeline) -> ControlTokens:
    return _known.get(pipeline) or _known.setdefault(pipeline, ControlTokens(pipeline))


def encode_after(encode: Encode, context: str, text: str) -> list[int]:
    """Encodes `text` as a continuation of `context`, and returns only the ids of `text`.

    Encoded alone, the text might get a prefix space, or keep white space that a token before it
    strips. The ids of `context` must not change, so if the text would merge with it, a neutral
    context is used instead. Raises `UnsupportedTokenizerError` if the text merges with every
    context.
    """
    for prefix in (context, *_NEUTRAL_CONTEXTS):
        before, whole = encode(prefix), encode(prefix + text)
        if before and whole[: len(before)] == before:
            return whole[len(before) :]
    raise UnsupportedTokenizerError(
        f"this tokenizer joins {text[:20]!r} to whatever precedes it, so it cannot be added"
        " without changing earlier ids"
    )
