"""Lets our `Encoding` pass for Hugging Face's, and turns it into one where Rust needs that."""

from __future__ import annotations

import abc
import functools
from typing import Any

from tokenizers import Encoding, Tokenizer, processors


class StandsForEncoding:
    """`Encoding` cannot be subclassed, but `isinstance` believes `__class__`."""

    __class__ = property(lambda self: Encoding)

    @abc.abstractmethod
    def _as_stock(self) -> Any: ...


def _real(value: Any) -> Any:
    return value._as_stock() if isinstance(value, StandsForEncoding) else value


def _converted(argument: Any) -> Any:
    return list(map(_real, argument)) if isinstance(argument, (list, tuple)) else _real(argument)


def _taking_ours(method: Any) -> Any:
    @functools.wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        named = {name: _converted(own) for name, own in kwargs.items()}
        return method(*map(_converted, args), **named)

    return call


@functools.cache
def let_tokenizers_take_ours() -> None:
    """These are all of its functions that take an `Encoding`, and Rust does not believe
    `__class__`."""
    for owner, name in ((Tokenizer, "post_process"), (processors.PostProcessor, "process")):
        setattr(owner, name, _taking_ours(getattr(owner, name)))
    Encoding.merge = staticmethod(_taking_ours(Encoding.merge))  # type: ignore[method-assign]
