"""Hugging Face's offline encode, which `verify` compares with. No append comes here."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from tokenizers import Tokenizer

from .._compile.fields import decode_json
from .._core.errors import CwbpeError, MismatchError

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


class Oracle:
    def __init__(self, definition: bytes, split_special_tokens: bool) -> None:
        with _hugging_face("load this tokenizer"):
            self._hf = Tokenizer.from_str(decode_json(definition))
        self._hf.no_truncation()
        self._hf.no_padding()
        self._hf.encode_special_tokens = split_special_tokens

    def check(self, text: str, ids: list[int], add_special_tokens: bool) -> None:
        with _hugging_face("encode this text"):
            encoding = self._hf.encode(text, add_special_tokens=add_special_tokens)
        expected = encoding.ids
        if ids == expected:
            return
        pairs = enumerate(zip(ids, expected, strict=False))
        index = next((i for i, (a, b) in pairs if a != b), min(len(ids), len(expected)))
        char = encoding.offsets[index][0] if index < len(expected) else len(text)
        near = slice(max(0, index - _CONTEXT_IDS), index + _CONTEXT_IDS)
        raise MismatchError(
            f"the ids first differ at index {index}, near character {char} in"
            f" {text[max(0, char - _CONTEXT_CHARS) : char + _CONTEXT_CHARS]!r}\n"
            f"  session:      {self._show(ids[near])}\n"
            f"  Hugging Face: {self._show(expected[near])}"
        )

    def _show(self, ids: list[int]) -> str:
        return " ".join(f"{token}:{self._hf.id_to_token(token)!r}" for token in ids)
