"""Wraps the setters of `tokenizers` and its methods that add tokens, so that changes are noticed.

Reading a backend's components takes several times as long as encoding a word, and reading its
vocabulary far longer. So a `Watch` reads them only after one of these wrappers has run.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Iterator
from types import GetSetDescriptorType
from typing import Any

from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors

WATCH = "_cwbpe_watch"  # the attribute in which a backend holds its watch

_BASES = models.Model, normalizers.Normalizer, pre_tokenizers.PreTokenizer, processors.PostProcessor
_SETTING_A_MODEL = ("model", "__setstate__")
_SETTING_A_COMPONENT = ("normalizer", "pre_tokenizer", "post_processor")
_SETTING_METHODS = ("__setitem__", "__setstate__")
_ADDING_METHODS = ("add_tokens", "add_special_tokens")

# Marks the latest change by any setter. A component does not know its backends, so the process has
# one marker. Each setter stores a new object, so that two threads cannot store the same value.
latest = object()


class Log:
    """Records the changes to one backend that the wrappers of its setters and methods report."""

    def __init__(self, objection: str) -> None:
        self.vocabulary_changes = 0  # counts the calls that added tokens or set a model
        self.once_special: set[str] = set()  # tokens that stay special, even if listed otherwise
        self.objection = objection  # why Hugging Face must answer every call, if it must


def _noticed(method: Any, sets_a_model: bool) -> Any:
    """Wraps the setter `method` so that each call records that some tokenizer has changed."""

    @functools.wraps(method)
    def change(owner: Any, /, *args: Any, **kwargs: Any) -> Any:
        global latest
        try:
            return method(owner, *args, **kwargs)
        finally:
            if sets_a_model and (log := getattr(owner, WATCH, None)):
                log.vocabulary_changes += 1
            latest = object()

    return change


def _setters() -> Iterator[tuple[type, str, Any]]:
    """Yields the class, name and member of each setter in `tokenizers` that can change the ids."""
    for name in (*_SETTING_A_MODEL, *_SETTING_A_COMPONENT):
        yield Tokenizer, name, vars(Tokenizer)[name]
    for base in _BASES:
        for kind in (base, *base.__subclasses__()):
            for name, member in vars(kind).items():
                is_setting = type(member) is GetSetDescriptorType and not name.startswith("_")
                if is_setting or name in _SETTING_METHODS:
                    yield kind, name, member


@functools.cache
def wrap_setters() -> None:
    """Wraps the setters of `tokenizers`, once for the process, so that they record changes."""
    for kind, name, member in list(_setters()):
        sets_a_model = kind is Tokenizer and name in _SETTING_A_MODEL
        if name in _SETTING_METHODS:
            setattr(kind, name, _noticed(member, sets_a_model))
        else:
            setter = _noticed(member.__set__, sets_a_model)
            setattr(kind, name, property(member.__get__, setter, member.__delete__, member.__doc__))


def _counting(method: Any) -> Any:
    """Wraps a method that adds tokens, so that it logs the change and which tokens are special."""

    @functools.wraps(method)
    def add(backend: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(backend, *args, **kwargs)
        finally:
            if log := getattr(backend, WATCH, None):
                tokens = backend.get_added_tokens_decoder().values()
                log.once_special.update(token.content for token in tokens if token.special)
                log.vocabulary_changes += 1

    return add


def _detecting_normalized_change(method: Any) -> Any:
    """Wraps a method that adds tokens, to detect a change of a token's `normalized` flag.

    tokenizers 0.22 goes on matching such a token in its earlier form. So the wrapper records on the
    backend's watch that Hugging Face must answer every later call.
    """

    @functools.wraps(method)
    def add(backend: Any, *args: Any, **kwargs: Any) -> Any:
        log = getattr(backend, WATCH, None)
        before = backend.get_added_tokens_decoder() if log else {}
        result = method(backend, *args, **kwargs)
        after = backend.get_added_tokens_decoder() if log else {}
        if log and any(old.normalized != after[id].normalized for id, old in before.items()):
            log.objection = "a token was added both normalized and not"
        return result

    return add


@functools.cache
def _wrap_adding_methods_of_all() -> None:
    for name in _ADDING_METHODS:
        setattr(Tokenizer, name, _counting(_detecting_normalized_change(getattr(Tokenizer, name))))


def wrap_adding_methods(backend: Any) -> None:
    """Wraps the backend's `add_tokens` and `add_special_tokens` so that they record changes."""
    try:
        reference = weakref.ref(backend)
    except TypeError:
        # In tokenizers 0.22 a backend has no weak references, and one in a cycle is never freed.
        _wrap_adding_methods_of_all()
        return

    def bound(method: Any) -> Any:
        return functools.wraps(method)(lambda *args, **kwargs: method(reference(), *args, **kwargs))

    for name in _ADDING_METHODS:
        setattr(backend, name, bound(_counting(getattr(Tokenizer, name))))
