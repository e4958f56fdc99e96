"""The class that a patched tokenizer takes on.

`Accelerated` goes between the tokenizer's own class and transformers' common one. So all that the
own class does in Python still runs, and only its last step, to the backend, comes here.
"""

from __future__ import annotations

import abc
import copyreg
import functools
import inspect
from itertools import chain, repeat
from typing import Any

from tokenizers import Tokenizer
from transformers import BatchEncoding, PreTrainedTokenizerBase, PreTrainedTokenizerFast
from transformers.tokenization_utils_base import PaddingStrategy, TruncationStrategy

from .._core.errors import UnsupportedTokenizerError
from .._core.names import stored
from .._hugging_face.snapshot import backend_of
from . import short_calls, tensors
from .backend_settings import leave_settings, stock_call
from .columns import build_columns
from .lazy_list import LazyEncodings
from .packed_state import PackedState
from .prefix_cache import CacheInfo, PrefixCache
from .replaced_methods import IN_4, refuse_replaced_methods
from .rows import Rows
from .settings import NotOurs, Settings, Wanted, padding_of, truncation_of
from .version import Version
from .watch import Watch, attach, existing_watch

_CACHE = "_cwbpe_cache"


def _cache_of(hf: Any) -> PrefixCache:
    """One that the class has made anew, as in `train_new_from_iterator`, starts with none."""
    own = hf.__dict__
    cache: PrefixCache = own.get(_CACHE) or own.setdefault(_CACHE, PrefixCache(0))
    return cache


def _is_pair(sample: Any) -> bool:
    return type(sample) in (list, tuple) and len(sample) == 2


def _plain_texts(text: Any, text_pair: Any) -> tuple[list[str], int]:
    """The texts of all samples, end to end, and how many each sample has."""
    if type(text) is str and text_pair is None:
        return [text], 1
    if not isinstance(text, (list, tuple)):
        is_alone = text_pair is None or (type(text_pair) is str and not text_pair)
        texts, sequences = ([text], 1) if is_alone else ([text, text_pair], 2)
    elif text_pair is not None:
        if not isinstance(text_pair, (list, tuple)) or len(text) != len(text_pair):
            raise NotOurs
        texts, sequences = list(chain.from_iterable(zip(text, text_pair, strict=True))), 2
    elif all(map(_is_pair, text)):
        texts, sequences = list(chain.from_iterable(text)), 2
    else:
        texts, sequences = list(text), 1
    if not texts or not all(map(isinstance, texts, repeat(str))):
        raise NotOurs
    return texts, sequences


def _current_version(hf: Any, cache: PrefixCache) -> Version:
    backend = hf._tokenizer
    if type(backend) is not Tokenizer:
        raise NotOurs
    watch = existing_watch(backend) or attach(Watch(), backend)
    version = watch.current(backend)
    if version is not watch.last:
        watch.last = version
        cache.drop_outdated()
    if version is None:
        raise NotOurs
    return version


def _result(hf: Any, text: Any, text_pair: Any, settings: Settings, wanted: Wanted) -> Any:
    """The `BatchEncoding` of a call, as a batch of lists."""
    (texts, sequences), cache = _plain_texts(text, text_pair), _cache_of(hf)
    rows = Rows(_current_version(hf, cache), cache, texts, sequences, settings)
    data, encodings = build_columns(rows, wanted)
    leave_settings(hf._tokenizer, settings)
    n_sequences = rows.plan.layout.first_frame.n_sequences
    result = BatchEncoding(
        None, encodings or LazyEncodings(rows.encodings), None, False, n_sequences
    )
    result.data = data
    return result


def _drop_batch(result: Any) -> None:
    data = result.data
    for key, column in data.items():
        if column and isinstance(column[0], list):
            data[key] = column[0]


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

    def _encode_plus(
        self,
        text: Any,
        text_pair: Any = None,
        add_special_tokens: Any = True,
        padding_strategy: Any = PaddingStrategy.DO_NOT_PAD,
        truncation_strategy: Any = TruncationStrategy.DO_NOT_TRUNCATE,
        max_length: Any = None,
        stride: Any = 0,
        is_split_into_words: Any = False,
        pad_to_multiple_of: Any = None,
        padding_side: Any = None,
        return_tensors: Any = None,
        return_token_type_ids: Any = None,
        return_attention_mask: Any = None,
        return_overflowing_tokens: Any = False,
        return_special_tokens_mask: Any = False,
        return_offsets_mapping: Any = False,
        return_length: Any = False,
        verbose: Any = True,
        split_special_tokens: Any = None,
        **unknown: Any,
    ) -> Any:
        split = self.split_special_tokens if split_special_tokens is None else split_special_tokens
        try:
            if (
                is_split_into_words is not False
                or type(add_special_tokens) is not bool
                or type(split) is not bool
                # Such as `sanitize_control_tokens`, or an option of a later version.
                or (
                    unknown
                    and any(own is not None and own is not False for own in unknown.values())
                )
            ):
                raise NotOurs
            settings = Settings(
                add_special_tokens,
                split,
                truncation_of(self, truncation_strategy, max_length, stride),
                padding_of(self, padding_strategy, max_length, pad_to_multiple_of, padding_side),
            )
            names = self.model_input_names
            wanted = Wanted(
                "token_type_ids" in names
                if return_token_type_ids is None
                else return_token_type_ids,
                "attention_mask" in names
                if return_attention_mask is None
                else return_attention_mask,
                return_special_tokens_mask,
                return_offsets_mapping,
                return_length,
                return_overflowing_tokens,
            )
            result = _result(self, text, text_pair, settings, wanted)
        except NotOurs:
            pass
        else:
            for ids in result.data["input_ids"]:
                self._eventual_warn_about_too_long_sequence(ids, max_length, verbose)
            if return_tensors is not None:
                return tensors.convert(result, return_tensors)
            if isinstance(text, str) and not return_overflowing_tokens:
                _drop_batch(result)
            return result
        _cache_of(self).count_delegated()
        with stock_call(self._tokenizer):
            return self._stock_encode(
                text=text,
                text_pair=text_pair,
                add_special_tokens=add_special_tokens,
                padding_strategy=padding_strategy,
                truncation_strategy=truncation_strategy,
                max_length=max_length,
                stride=stride,
                is_split_into_words=is_split_into_words,
                pad_to_multiple_of=pad_to_multiple_of,
                padding_side=padding_side,
                return_tensors=return_tensors,
                return_token_type_ids=return_token_type_ids,
                return_attention_mask=return_attention_mask,
                return_overflowing_tokens=return_overflowing_tokens,
                return_special_tokens_mask=return_special_tokens_mask,
                return_offsets_mapping=return_offsets_mapping,
                return_length=return_length,
                verbose=verbose,
                split_special_tokens=split_special_tokens,
                **unknown,
            )

    def _stock_encode(self, **arguments: Any) -> Any:
        return super()._encode_plus(**arguments)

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


@stored
class AcceleratedIn4(Accelerated):
    """In transformers 4, the last step is `_batch_encode_plus`, and one text is a batch of one."""

    def _batch_encode_plus(self, batch_text_or_text_pairs: Any, *args: Any, **options: Any) -> Any:
        batch, split = batch_text_or_text_pairs, options.setdefault("split_special_tokens", False)
        if args or split is None or options.keys() - _OPTIONS or type(batch) not in (list, tuple):
            _cache_of(self).count_delegated()
            with stock_call(self._tokenizer):
                return super(Accelerated, self)._batch_encode_plus(batch, *args, **options)
        return Accelerated._encode_plus(self, batch, **options)

    def _stock_encode(self, **arguments: Any) -> Any:
        del arguments["text_pair"]
        return super(Accelerated, self)._batch_encode_plus(arguments.pop("text"), **arguments)

    def _encode_plus(self, text: Any, text_pair: Any = None, *args: Any, **options: Any) -> Any:
        """The stock one would copy the result to take its first row, and so read `encodings`."""
        keeps_batch = options.get("return_tensors") is not None
        if args or text_pair or keeps_batch or options.get("return_overflowing_tokens"):
            return super(Accelerated, self)._encode_plus(text, text_pair, *args, **options)
        result = self._batch_encode_plus([text], **options)
        _drop_batch(result)
        return result


_OPTIONS = list(inspect.signature(Accelerated._encode_plus).parameters)[3:-1]
_BASE = AcceleratedIn4 if IN_4 else Accelerated
short_calls.set_patched_base(_BASE)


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
    bases = (_BASE,) if stock is PreTrainedTokenizerFast else (stock, _BASE)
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
    refuse_replaced_methods(hf)
    stock = list(inspect.signature(PreTrainedTokenizerFast._encode_plus).parameters)
    if stock[1 : len(_OPTIONS) + 3] != ["text", "text_pair", *_OPTIONS]:
        raise UnsupportedTokenizerError("this version of transformers encodes in another way")


def patch(hf: Any, cache_bytes: int, resizes: bool) -> None:
    if Accelerated in type(hf).__mro__:
        # Its copies keep the cache that they share.
        if _CACHE not in vars(hf) or (resizes and _cache_of(hf).limit != cache_bytes):
            hf.__dict__[_CACHE] = PrefixCache(cache_bytes)
        return
    _check_class(hf)
    backend = hf.backend_tokenizer
    watch = existing_watch(backend) or Watch()
    watch.compile(backend)
    hf.__class__ = new_class(hf.__class__)
    attach(watch, backend)
    hf.__dict__[_CACHE] = PrefixCache(cache_bytes)
