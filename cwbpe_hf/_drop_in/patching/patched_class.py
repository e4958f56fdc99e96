"""Defines the class that a patched transformers tokenizer takes on.

`Accelerated` goes between the tokenizer's own class and `PreTrainedTokenizerFast`. So all Python
code of the tokenizer's class still runs, and only the last step, which calls the backend, is
replaced.
"""

from __future__ import annotations

import functools
from typing import Any

from tokenizers import Tokenizer
from transformers import PreTrainedTokenizerBase, PreTrainedTokenizerFast

from ..._core.errors import UnsupportedTokenizerError, warn
from ..._core.names import stored
from ..._hugging_face.rank_files import guessed_pattern
from ..._hugging_face.snapshot import backend_of
from ..backend.changes import Watch, attach
from ..backend.compiled import CompiledBackend
from ..backend.leftover_settings import stock_call
from ..backend.prefix_cache import CacheInfo, PrefixCache
from ..backend.setters import WATCH
from ..calls.answer import answer, answer_in_4
from ..rows.settings import NotOurs
from . import chats, short_calls
from .class_swap import CACHE, cache_of, derive_class, stock_class_of
from .pickling import PackedState, pack_tables
from .skipped_code import IN_4, objection_to_skipping
from .trial import objection_from_trial


def _objection(hf: Any) -> str:
    """Returns why patching might change the results of `hf`, or "" if it would not."""
    return objection_to_skipping(hf) or objection_from_trial(hf, new_class(PreTrainedTokenizerFast))


def _compiled_backend(hf: Any, cache: PrefixCache) -> CompiledBackend:
    """Returns the up-to-date compiled form of the backend of `hf`, or raises `NotOurs`."""
    backend = hf.backend_tokenizer
    if type(backend) is not Tokenizer:
        raise NotOurs
    # An unpickled backend has no watch yet, and this process may have another transformers version.
    watch: Watch = getattr(backend, WATCH, None) or attach(Watch(_objection(hf)), backend)
    compiled = watch.current(backend)
    if compiled is not watch.last:
        watch.last = compiled
        cache.drop_outdated()
    if compiled is None:
        raise NotOurs
    return compiled


def _last_step(hf: Any, ours: Any, stock: Any, args: Any, options: dict[str, Any]) -> Any:
    """Answers an encoding call with `ours`, or with transformers' method `stock` if we cannot."""
    cache = cache_of(hf)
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

    @functools.wraps(PreTrainedTokenizerFast.apply_chat_template, ["__doc__"])
    def apply_chat_template(self, *args: Any, **options: Any) -> Any:
        return chats.apply_chat_template(self, super().apply_chat_template, args, options)

    if IN_4:

        def _batch_encode_plus(self, *args: Any, **options: Any) -> Any:
            return _last_step(self, answer_in_4, super()._batch_encode_plus, args, options)

    else:

        def _encode_plus(self, *args: Any, **options: Any) -> Any:
            return _last_step(self, answer, super()._encode_plus, args, options)

    def cache_info(self) -> CacheInfo:
        """Returns the prefix cache's hits and misses, the calls that Hugging Face answered, the
        bytes of text that were not encoded again, and the bytes that the cache holds.
        """
        return cache_of(self).info()

    def cache_clear(self) -> None:
        """Empties the prefix cache, and sets its counts to zero."""
        cache_of(self).clear()

    def __reduce__(self) -> Any:
        """Pickles the tokenizer as its unpatched class and its state, to be patched when loaded.

        Pickle cannot find the patched class by name, since it has the name of the unpatched one.
        """
        stock = stock_class_of(self)
        getstate = getattr(self, "__getstate__", None)
        state = getstate() if getstate else vars(self)
        state = PackedState(state) if type(state) is dict else state
        if stock is type(self):  # a program's subclass of a patched class
            return object.__new__, (stock,), state
        return new_patched, (stock,), state


AcceleratedIn4 = Accelerated  # as earlier pickles name it
short_calls.set_patched_class(Accelerated)


@stored
@functools.cache
def new_class(stock: type) -> type:
    """Returns the patched subclass of the tokenizer class `stock`."""
    return derive_class(stock, Accelerated, new_class)


@stored
def new_patched(stock: type) -> Any:
    """Returns an empty instance of the patched subclass of `stock`, for pickle to fill."""
    return object.__new__(new_class(stock))


def _check_class(hf: Any) -> None:
    """Raises unless `hf` is a fast transformers tokenizer that can be patched exactly."""
    name = type(hf).__name__
    if not isinstance(hf, PreTrainedTokenizerBase):
        raise TypeError(f"expected a transformers tokenizer or a tiktoken.Encoding, not {name}")
    backend_of(hf)
    if not isinstance(hf, PreTrainedTokenizerFast):
        raise UnsupportedTokenizerError(f"{name} is not one of transformers' fast tokenizers")
    if objection := _objection(hf):
        raise UnsupportedTokenizerError(objection)


def patch(hf: Any, cache_bytes: int, resizes: bool) -> None:
    """Patches a transformers tokenizer in place, and gives it a prefix cache of `cache_bytes`.

    A tokenizer that is already patched keeps its cache, unless `resizes` is true and the size
    differs.
    """
    if Accelerated in type(hf).__mro__:
        # A new cache replaces only this tokenizer's. Its copies keep the one that they share.
        if CACHE not in vars(hf) or (resizes and cache_of(hf).limit != cache_bytes):
            hf.__dict__[CACHE] = PrefixCache(cache_bytes)
        return
    _check_class(hf)
    for caveat in guessed_pattern(hf):
        warn(caveat)
    backend = hf.backend_tokenizer
    watch = getattr(backend, WATCH, None) or Watch()
    watch.compile(backend)
    hf.__class__ = new_class(hf.__class__)
    attach(watch, backend)
    pack_tables(vars(hf))
    hf.__dict__[CACHE] = PrefixCache(cache_bytes)
