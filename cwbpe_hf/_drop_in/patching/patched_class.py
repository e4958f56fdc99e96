"""The class that a patched tokenizer takes on.

`Accelerated` goes between the tokenizer's own class and transformers' common one. So all that the
own class does in Python still runs, and only its last step, to the backend, comes here.
"""

from __future__ import annotations

import abc
import copyreg
import functools
from typing import Any

from tokenizers import Tokenizer
from transformers import PreTrainedTokenizerBase, PreTrainedTokenizerFast

from ..._core.errors import UnsupportedTokenizerError
from ..._core.names import stored
from ..._hugging_face.snapshot import backend_of
from ..backend.changes import Watch, attach
from ..backend.compiled import CompiledBackend
from ..backend.leftover_settings import stock_call
from ..backend.prefix_cache import CacheInfo, PrefixCache
from ..backend.setters import WATCH
from ..calls.answer import answer, answer_in_4
from ..rows.settings import NotOurs
from . import short_calls
from .pickling import PackedState
from .skipped_code import IN_4, objection_to_skipping
from .trial import objection_from_trial

_CACHE = "_cwbpe_cache"


def _cache_of(hf: Any) -> PrefixCache:
    """One that the class has made anew, as in `train_new_from_iterator`, starts with none."""
    own = hf.__dict__
    cache: PrefixCache = own.get(_CACHE) or own.setdefault(_CACHE, PrefixCache(0))
    return cache


def _objection(hf: Any) -> str:
    """Why patched calls might differ from stock ones, or nothing."""
    return objection_to_skipping(hf) or objection_from_trial(hf, new_class(PreTrainedTokenizerFast))


def _compiled_backend(hf: Any, cache: PrefixCache) -> CompiledBackend:
    backend = hf.backend_tokenizer
    if type(backend) is not Tokenizer:
        raise NotOurs
    # One that came from a pickle has no watch yet, and may meet another transformers here.
    watch: Watch = getattr(backend, WATCH, None) or attach(Watch(_objection(hf)), backend)
    compiled = watch.current(backend)
    if compiled is not watch.last:
        watch.last = compiled
        cache.drop_outdated()
    if compiled is None:
        raise NotOurs
    return compiled


def _last_step(hf: Any, ours: Any, stock: Any, args: Any, options: dict[str, Any]) -> Any:
    cache = _cache_of(hf)
    try:
        return ours(hf, _compiled_backend(hf, cache), cache, *args, **options)
    except NotOurs:
        cache.count_delegated()
    with stock_call(hf.backend_tokenizer):
        return stock(*args, **options)


@stored
class Accelerated(PreTrainedTokenizerFast):  # type: ignore[misc]
    @functools.wraps(PreTrainedTokenizerFast.encode, ["__doc__"])
    def encode(self, text: Any, *args: Any, **options: Any) -> Any:
        stock = super().encode
        ids = None if args else short_calls.encode(self, stock, text, options)
        return stock(text, *args, **options) if ids is None else ids

    @functools.wraps(PreTrainedTokenizerFast.tokenize, ["__doc__"])
    def tokenize(self, text: Any, *args: Any, **options: Any) -> Any:
        stock = super().tokenize
        tokens = None if args else short_calls.tokenize(self, stock, text, options)
        return stock(text, *args, **options) if tokens is None else tokens

    if IN_4:

        def _batch_encode_plus(self, *args: Any, **options: Any) -> Any:
            return _last_step(self, answer_in_4, super()._batch_encode_plus, args, options)

    else:

        def _encode_plus(self, *args: Any, **options: Any) -> Any:
            return _last_step(self, answer, super()._encode_plus, args, options)

    def cache_info(self) -> CacheInfo:
        """The prefix cache's hits and misses, the calls that Hugging Face answered, the bytes of
        text that were not encoded again, and the bytes that the cache holds."""
        return _cache_of(self).info()

    def cache_clear(self) -> None:
        """Empties the prefix cache, and sets its counts to zero."""
        _cache_of(self).clear()

    def __reduce__(self) -> Any:
        """The class cannot be found by its name, which is that of the stock class."""
        stock = vars(type(self)).get("_cwbpe_stock_class")
        getstate = getattr(self, "__getstate__", None)
        state = getstate() if getstate else vars(self)
        state = PackedState(state) if type(state) is dict else state
        if stock is None:
            return object.__new__, (type(self),), state
        return new_patched, (stock,), state


AcceleratedIn4 = Accelerated  # as earlier pickles name it
short_calls.set_patched_class(Accelerated)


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
    return kind.__qualname__ if stock is None else (new_class, (stock,))


_patched_classes: dict[tuple[type, ...], type] = {}
copyreg.pickle(PatchedType, _reduce_class)


@stored
@functools.cache
def new_class(stock: type) -> type:
    """It keeps the stock class's name, which `save_pretrained` writes and servers compare."""
    bases = (Accelerated,) if stock is PreTrainedTokenizerFast else (stock, Accelerated)
    names = {name: getattr(stock, name) for name in ("__module__", "__qualname__", "__doc__")}
    metaclass: type = PatchedType
    if not issubclass(metaclass, type(stock)):
        metaclass = type(metaclass.__name__, (metaclass, type(stock)), {})
    patched: type = metaclass(stock.__name__, bases, names | {"_cwbpe_stock_class": stock})
    return patched


@stored
def new_patched(stock: type) -> Any:
    return object.__new__(new_class(stock))


def _check_class(hf: Any) -> None:
    name = type(hf).__name__
    if not isinstance(hf, PreTrainedTokenizerBase):
        raise TypeError(f"expected a transformers tokenizer, not {name}")
    backend_of(hf)
    if not isinstance(hf, PreTrainedTokenizerFast):
        raise UnsupportedTokenizerError(f"{name} is not one of transformers' fast tokenizers")
    if objection := _objection(hf):
        raise UnsupportedTokenizerError(objection)


def patch(hf: Any, cache_bytes: int, resizes: bool) -> None:
    if Accelerated in type(hf).__mro__:
        # Its copies keep the cache that they share.
        if _CACHE not in vars(hf) or (resizes and _cache_of(hf).limit != cache_bytes):
            hf.__dict__[_CACHE] = PrefixCache(cache_bytes)
        return
    _check_class(hf)
    backend = hf.backend_tokenizer
    watch = getattr(backend, WATCH, None) or Watch()
    watch.compile(backend)
    hf.__class__ = new_class(hf.__class__)
    attach(watch, backend)
    hf.__dict__[_CACHE] = PrefixCache(cache_bytes)
