"""Lets our `Encoding` pass for Hugging Face's, and converts it where Rust needs the real class."""

from __future__ import annotations

import abc
import functools
from typing import Any

from tokenizers import Encoding, Tokenizer, processors


class StandsForEncoding:
    """Makes `isinstance` accept instances of a subclass as `tokenizers.Encoding`.

    That class cannot be subclassed, but `isinstance` believes `__class__`.
    """

    __class__ = property(lambda self: Encoding)

    @abc.abstractmethod
    def _as_stock(self) -> Any: ...


def _real(value: Any) -> Any:
    """Converts one of our encodings to a `tokenizers.Encoding`, and returns other values as is."""
    return value._as_stock() if isinstance(value, StandsForEncoding) else value


def _converted(argument: Any) -> Any:
    """Converts our encodings in an argument, alone or in a list or tuple, to Hugging Face's."""
    return list(map(_real, argument)) if isinstance(argument, (list, tuple)) else _real(argument)


def _taking_ours(method: Any) -> Any:
    """Wraps `method` so that our encodings among its arguments are converted to Hugging Face's."""

    @functools.wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        named = {name: _converted(value) for name, value in kwargs.items()}
        return method(*map(_converted, args), **named)

    return call


@functools.cache
def let_tokenizers_take_ours() -> None:
    """Wraps every function of `tokenizers` that takes an `Encoding`, so that it accepts ours too.

    Unlike `isinstance`, Rust does not believe `__class__`.
    """
    for owner, name in ((Tokenizer, "post_process"), (processors.PostProcessor, "process")):
        setattr(owner, name, _taking_ours(getattr(owner, name)))
    Encoding.merge = staticmethod(_taking_ours(Encoding.merge))  # type: ignore[method-assign]
