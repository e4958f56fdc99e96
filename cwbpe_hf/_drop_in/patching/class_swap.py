"""Builds the class that a patched object takes on, which pickles and keeps the original's name.

The original, unpatched class is called the *stock* class.
"""

from __future__ import annotations

import abc
import copyreg
from collections.abc import Callable
from typing import Any

from ..._core.names import stored
from ..backend.prefix_cache import PrefixCache

CACHE = "_cwbpe_cache"


def cache_of(patched: Any) -> PrefixCache:
    """Returns the prefix cache of a patched object, and gives it one of size 0 if it has none.

    An object that the patched class itself has made, as in `train_new_from_iterator`, starts with
    none.
    """
    attributes = patched.__dict__
    cache: PrefixCache = attributes.get(CACHE) or attributes.setdefault(CACHE, PrefixCache(0))
    return cache


def stock_class_of(patched: object) -> type:
    """Returns the class that `patched` had before it was patched.

    For an instance of a program's subclass of a patched class, this returns that subclass.
    """
    stock: type = vars(type(patched)).get("_cwbpe_stock_class", type(patched))
    return stock


@stored
class PatchedType(abc.ABCMeta):
    """Serves as the metaclass of the patched classes, so that they can be pickled.

    A patched class's name leads to the unpatched class, and pickle finds a class by other means
    only if it has a metaclass. Deriving from `ABCMeta` lets a subclass mix in an ABC.
    """

    def __new__(mcs, name: str, bases: tuple[type, ...], *args: Any, **options: Any) -> Any:
        """Returns the patched class that already exists for `bases`, or else creates the class.

        dill and cloudpickle rebuild a class from its bases when they load it. That must give the
        existing patched class, and not a second one.
        """
        made = _patched_classes.get(bases) or super().__new__(mcs, name, bases, *args, **options)
        is_subclass = any(isinstance(base, PatchedType) for base in bases)
        return made if is_subclass else _patched_classes.setdefault(bases, made)

    def __init_subclass__(mcs) -> None:
        super().__init_subclass__()
        copyreg.pickle(mcs, _reduce_class)


def _reduce_class(kind: type) -> Any:
    """Tells pickle to rebuild a patched class from its original, and to find others by name."""
    stock = vars(kind).get("_cwbpe_stock_class")
    return kind.__qualname__ if stock is None else (_makers[kind], (stock,))


_patched_classes: dict[tuple[type, ...], type] = {}
_makers: dict[type, Callable[[type], type]] = {}
copyreg.pickle(PatchedType, _reduce_class)


def derive_class(
    stock: type, ours: type, maker: Callable[[type], type], members: dict[str, Any] | None = None
) -> type:
    """Returns a subclass of `stock` that mixes in our class `ours` and keeps the name of `stock`.

    `ours` goes between `stock` and the base that they share, and `members` override both. A pickle
    rebuilds the class by calling `maker(stock)`. The name matters because `save_pretrained` writes
    it and servers compare it.
    """
    bases = (ours,) if issubclass(ours, stock) else (stock, ours)
    names = {name: getattr(stock, name) for name in ("__module__", "__qualname__", "__doc__")}
    names |= {"_cwbpe_stock_class": stock, **(members or {})}
    metaclass: type = PatchedType
    if not issubclass(metaclass, type(stock)):
        metaclass = type(metaclass.__name__, (metaclass, type(stock)), {})
    patched: type = metaclass(stock.__name__, bases, names)
    _makers[patched] = maker
    return patched
