"""The exceptions and warnings of this package."""

import os
import sys
import warnings
from types import FrameType


class CwbpeError(Exception):
    """The base of this package's own errors."""


class InvalidTokenizerError(CwbpeError, ValueError):
    """The tokenizer's file or folder is broken."""


class UnsupportedTokenizerError(CwbpeError, ValueError):
    """The tokenizer is valid, but cwbpe-hf could not give exactly its ids."""


class MismatchError(CwbpeError):
    """`verify` found that a session's ids differ from Hugging Face's, or from tiktoken's."""


def refuse_a_name(tokenizer: object, loader: str) -> None:
    if isinstance(tokenizer, (str, os.PathLike)):
        raise TypeError(
            f"expected a tokenizer, not a {type(tokenizer).__name__}; load it first, with"
            f" {loader}.from_pretrained({os.fspath(tokenizer)[:80]!r})"
        )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issues a warning that points at the user's code: the first caller outside this package, and
    outside transformers and torch, which call back into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    inner = ("cwbpe_hf", "transformers", "torch")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inner:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
