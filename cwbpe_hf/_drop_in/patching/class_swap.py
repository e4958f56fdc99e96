"""Makes the class that a patched object takes on, so that it pickles and keeps its stock name."""

from __future__ import annotations

import abc
import copyreg
from collections.abc import Callable
from typing import Any

from ..._core.names import stored
from ..backend.prefix_cache import PrefixCache

CACHE = "_cwbpe_cache"


def cache_of(patched: Any) -> PrefixCache:
    """One that the class has made anew, as in `train_new_from_iterator`, starts with none."""
    own = patched.__dict__
    cache: PrefixCache = own.get(CACHE) or own.setdefault(CACHE, PrefixCache(0))
    return cache


def stock_class_of(patched: object) -> type:
    """Its own class, if that is a program's subclass of a patched one."""
    stock: type = vars(type(patched)).get("_cwbpe_stock_class", type(patched))
    return stock


@stored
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
    return kind.__qualname__ if stock is None else (_makers[kind], (stock,))


_patched_classes: dict[tuple[type, ...], type] = {}
_makers: dict[type, Callable[[type], type]] = {}
copyreg.pickle(PatchedType, _reduce_class)


def derive_class(
    stock: type, ours: type, maker: Callable[[type], type], members: dict[str, Any] | None = None
) -> type:
    """`ours` goes between `stock` and the base that they share, and `members` before all. A pickle
    gets the class again from `maker`.

    It keeps the stock class's name, which `save_pretrained` writes and servers compare."""
    bases = (ours,) if issubclass(ours, stock) else (stock, ours)
    names = {name: getattr(stock, name) for name in ("__module__", "__qualname__", "__doc__")}
    names |= {"_cwbpe_stock_class": stock, **(members or {})}
    metaclass: type = PatchedType
    if not issubclass(metaclass, type(stock)):
        metaclass = type(metaclass.__name__, (metaclass, type(stock)), {})
    patched: type = metaclass(stock.__name__, bases, names)
    _makers[patched] = maker
    return patched
