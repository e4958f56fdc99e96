"""The exceptions and warnings of this package."""

import sys
import warnings
from types import FrameType


class CwbpeError(Exception):
    """The base of this package's own errors."""


class InvalidTokenizerError(CwbpeError, ValueError):
    """The tokenizer's file or folder is broken."""


class UnsupportedTokenizerError(CwbpeError, ValueError):
    """The tokenizer is valid, but a component of it cannot be made exact."""


class MismatchError(CwbpeError):
    """A session's ids differ from those of Hugging Face's offline encode."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Blames the first caller outside this package and the libraries that call back into it."""
    frame: FrameType | None = sys._getframe()
    level = 1
    inner = ("cwbpe_hf", "transformers", "torch")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inner:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
