"""Encodes whole texts with Hugging Face, to give `verify` the expected ids.

Appends never use this module.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import tokenizers

from .._compile.fields import decode_json, is_format_2, parse
from .._core.errors import CwbpeError, MismatchError
from .._core.sequences import common_length

# Whether tokenizers is of version 1.0 or later, which has another interface.
IS_1 = not tokenizers.__version__.startswith("0.")
_OTHER_VERSION = (
    "\n  A file of format 1.0 gets the ids of tokenizers 0.23. For those of the installed version,"
    " load the file with it and save it again."
)
_NAME = "Hugging Face"
_CONTEXT_IDS = 4
_CONTEXT_CHARS = 30


@contextlib.contextmanager
def answering(library: str, doing: str) -> Iterator[None]:
    """Turns a failure of `library` in the `with` block into a `CwbpeError`.

    `doing` completes the message, as in "tiktoken cannot encode this text"."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        raise CwbpeError(f"nothing to compare with: {library} cannot {doing}: {error}") from error


def check_equal(
    library: str,
    text: str,
    ids: list[int],
    expected: list[int],
    char_at: Callable[[int], int],
    token_of: Callable[[int], object],
    advice: str = "",
) -> None:
    """Raises a `MismatchError` that shows the first difference, unless `ids` equals `expected`.

    `char_at` maps an index of `expected` to a position in `text`, and `token_of` an id to its
    token."""
    if ids == expected:
        return
    index = common_length(ids, expected)
    char = char_at(index) if index < len(expected) else len(text)
    near = slice(max(0, index - _CONTEXT_IDS), index + _CONTEXT_IDS)
    ours, theirs = (
        " ".join(f"{id}:{token_of(id)!r}" for id in side[near]) for side in (ids, expected)
    )
    raise MismatchError(
        f"the ids first differ at index {index}, near character {char} in"
        f" {text[max(0, char - _CONTEXT_CHARS) : char + _CONTEXT_CHARS]!r}\n"
        f"  session:      {ours}\n"
        f"  {library + ':':<14}{theirs}{advice}"
    )


class _Before1:
    """Encodes without truncation or padding, with a version of tokenizers before 1.0."""

    def __init__(self, hf: Any, split_special_tokens: bool) -> None:
        self.hf = hf
        hf.no_truncation()
        hf.no_padding()
        hf.encode_special_tokens = split_special_tokens

    def encode(self, text: str, add_special_tokens: bool) -> Any:
        return self.hf.encode(text, add_special_tokens=add_special_tokens)

    def char_at(self, encoding: Any, index: int) -> int:
        return int(encoding.offsets[index][0])


class _Since1:
    """Encodes without truncation or padding, with tokenizers 1.0 or later."""

    def __init__(self, hf: Any, split_special_tokens: bool) -> None:
        hf.truncation = hf.padding = None
        self.hf, self._splits = hf.compile(), split_special_tokens

    def encode(self, text: str, add_special_tokens: bool) -> Any:
        return self.hf.encode(
            text, add_special_tokens=add_special_tokens, encode_special_tokens=self._splits
        )

    def char_at(self, encoding: Any, index: int) -> int:
        """Estimates the character at which token `index` starts, as tokenizers 1 has no offsets."""
        return len(self.hf.decode(encoding.ids[:index], skip_special_tokens=False))


class Oracle:
    """Checks a session's ids against those that Hugging Face gives for the whole text."""

    def __init__(self, definition: bytes, split_special_tokens: bool) -> None:
        self._definition = definition
        try:
            with answering(_NAME, "load this tokenizer"):
                hf = tokenizers.Tokenizer.from_str(decode_json(definition))
                self._library = (_Since1 if IS_1 else _Before1)(hf, split_special_tokens)
        except CwbpeError:
            if IS_1 or not is_format_2(parse(definition)):
                raise
            raise CwbpeError(
                f"nothing to compare with: tokenizers {tokenizers.__version__} cannot read a"
                ' tokenizer.json of format 2.0. Run `pip install "tokenizers>=1.0"`, in an'
                " environment of its own if your transformers needs the older one"
            ) from None

    def check(self, text: str, ids: list[int], add_special_tokens: bool) -> None:
        """Raises `MismatchError` unless Hugging Face encodes `text` to `ids`."""
        with answering(_NAME, "encode this text"):
            encoding = self._library.encode(text, add_special_tokens)
        if ids != encoding.ids:
            is_other_version = IS_1 and not is_format_2(parse(self._definition))
            check_equal(
                _NAME,
                text,
                ids,
                encoding.ids,
                char_at=lambda index: self._library.char_at(encoding, index),
                token_of=self._library.hf.id_to_token,
                advice=_OTHER_VERSION * is_other_version,
            )
