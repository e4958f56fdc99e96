"""Hugging Face's offline encode, which `verify` compares with. No append comes here."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import tokenizers

from .._compile.fields import decode_json, is_format_2, parse
from .._core.errors import CwbpeError, MismatchError
from .._core.sequences import common_length

IS_1 = not tokenizers.__version__.startswith("0.")  # and so has another interface
_OTHER_VERSION = (
    "\n  A file of format 1.0 gets the ids of tokenizers 0.23. For those of the installed version,"
    " load the file with it and save it again."
)
_CONTEXT_IDS = 4
_CONTEXT_CHARS = 30


@contextlib.contextmanager
def _hugging_face(doing: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        raise CwbpeError(
            f"nothing to compare with: Hugging Face cannot {doing}: {error}"
        ) from error


class _Before1:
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
    def __init__(self, hf: Any, split_special_tokens: bool) -> None:
        hf.truncation = hf.padding = None
        self.hf, self._splits = hf.compile(), split_special_tokens

    def encode(self, text: str, add_special_tokens: bool) -> Any:
        return self.hf.encode(
            text, add_special_tokens=add_special_tokens, encode_special_tokens=self._splits
        )

    def char_at(self, encoding: Any, index: int) -> int:
        """About where: it has no offsets."""
        return len(self.hf.decode(encoding.ids[:index], skip_special_tokens=False))


class Oracle:
    def __init__(self, definition: bytes, split_special_tokens: bool) -> None:
        self._definition = definition
        try:
            with _hugging_face("load this tokenizer"):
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
        with _hugging_face("encode this text"):
            encoding = self._library.encode(text, add_special_tokens)
        expected = encoding.ids
        if ids == expected:
            return
        index = common_length(ids, expected)
        char = self._library.char_at(encoding, index) if index < len(expected) else len(text)
        near = slice(max(0, index - _CONTEXT_IDS), index + _CONTEXT_IDS)
        is_other_version = IS_1 and not is_format_2(parse(self._definition))
        raise MismatchError(
            f"the ids first differ at index {index}, near character {char} in"
            f" {text[max(0, char - _CONTEXT_CHARS) : char + _CONTEXT_CHARS]!r}\n"
            f"  session:      {self._show(ids[near])}\n"
            f"  Hugging Face: {self._show(expected[near])}{_OTHER_VERSION * is_other_version}"
        )

    def _show(self, ids: list[int]) -> str:
        return " ".join(f"{token}:{self._library.hf.id_to_token(token)!r}" for token in ids)
