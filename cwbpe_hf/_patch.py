"""Speeds up a transformers tokenizer in place."""

from __future__ import annotations

import abc
import copyreg
import operator
from typing import Any, TypeVar

from . import _pickling

T = TypeVar("T")


class _Default(int):
    """Tells a size that was left out from one that was given."""


DEFAULT_CACHE_BYTES = _Default(256 << 20)


def patch_tokenizer(hf: T, *, cache_bytes: int = DEFAULT_CACHE_BYTES) -> T:
    """Makes a transformers tokenizer encode on this core, and returns it.

    Every call gives what it gave before. `cache_bytes` bounds the prefix cache, and 0 turns it
    off; patching again changes nothing but a size that is given. Raises
    `UnsupportedTokenizerError`, and changes nothing, if the tokenizer cannot be made exact.
    """
    size = int(operator.index(cache_bytes))
    if size < 0:
        raise ValueError(f"cache_bytes must not be negative, but is {size}")

    from ._drop_in.classes import patch

    patch(hf, size, resizes=cache_bytes is not DEFAULT_CACHE_BYTES)
    return hf


# Pickles name all that follows, so it stays here.


class PatchedType(abc.ABCMeta):
    """The metaclass of the patched classes. Their name leads to the stock class, and pickle finds
    a class by other means only if it has a metaclass. This one lets a subclass mix in an ABC."""

    def __new__(mcs, name: str, bases: tuple[type, ...], *args: Any, **options: Any) -> Any:
        """dill and cloudpickle build the class again from its bases, and must get the same one."""
        made = _patched_classes.get(bases) or super().__new__(mcs, name, bases, *args, **options)
        is_subclass = any(isinstance(base, PatchedType) for base in bases)
        return made if is_subclass else _patched_classes.setdefault(bases, made)

    def __init_subclass__(mcs) -> None:
        super().__init_subclass__()
        copyreg.pickle(mcs, _reduce_class)


def _reduce_class(kind: type) -> Any:
    stock = vars(kind).get("_cwbpe_stock_class")
    return kind.__qualname__ if stock is None else (new_class, (stock,))


_patched_classes: dict[tuple[type, ...], type] = {}
copyreg.pickle(PatchedType, _reduce_class)


def new_class(stock_class: type) -> type:
    from ._drop_in.classes import patched_class

    return patched_class(stock_class)


def new_patched(stock_class: type) -> Any:
    return object.__new__(new_class(stock_class))


def new_cache(stored: object) -> Any:
    from ._drop_in.prefix_cache import PrefixCache

    return PrefixCache(_pickling.upgrade(stored)["cache_bytes"])
