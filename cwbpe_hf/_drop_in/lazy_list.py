"""`BatchEncoding.encodings`, which feeds `tokens`, `word_ids`, `char_to_token` and the like. Few
callers read it, so it is filled on first use."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

_READS = "add contains eq ge getitem gt iter le len lt mul ne repr reversed rmul"
_WRITES = "delitem iadd imul setitem"
_METHODS = "append clear copy count extend index insert pop remove reverse sort"


class _Filled(list[Any]):
    """What it then becomes, so that later reads take no step in Python."""

    __slots__ = ("_make",)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return list, (self[:],)


class LazyEncodings(_Filled):
    __slots__ = ()

    def __init__(self, make: Callable[[], list[Any]]) -> None:
        self._make: Callable[[], list[Any]] | None = make

    def _filled(self) -> LazyEncodings:
        if make := self._make:
            encodings = make()
            if self._make is make:  # unless another thread was faster
                list.__setitem__(self, slice(None), encodings)
                self._make = None
                self.__class__ = _Filled  # type: ignore[assignment]
        return self

    def __radd__(self, other: object) -> Any:
        """A plain list reads its operand's items directly, once this has declined."""
        LazyEncodings._filled(self)
        return NotImplemented


def _filling(name: str) -> Callable[..., Any]:
    method = getattr(list, name)

    def call(*args: Any, **kwargs: Any) -> Any:
        filled = (
            LazyEncodings._filled(own) if isinstance(own, LazyEncodings) else own for own in args
        )
        return method(*filled, **kwargs)

    return call


for _name in (*(f"__{name}__" for name in f"{_READS} {_WRITES}".split()), *_METHODS.split()):
    setattr(LazyEncodings, _name, _filling(_name))
