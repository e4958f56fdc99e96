"""Keeps a compiled tokenizer equal to a live backend, by a check cheap enough for each call.

A watch is stored on the backend itself. So the shallow copies that share a backend share its watch,
and neither a pickle nor a deep copy of the backend carries one.
"""

from __future__ import annotations

import ctypes
import functools
import operator
import weakref
from typing import Any

from tokenizers import Tokenizer

from .._core.errors import CwbpeError, UnsupportedTokenizerError
from . import edits, stock_encodings
from .version import Version, version_of

_ATTRIBUTE = "_cwbpe_watch"
_ADDING_METHODS = ("add_tokens", "add_special_tokens")
_MODEL_SETTINGS = operator.attrgetter(
    "dropout",
    "unk_token",
    "fuse_unk",
    "byte_fallback",
    "ignore_merges",
    "continuing_subword_prefix",
    "end_of_word_suffix",
)
# Some classes switch their post-processor back and forth, as between source and target texts.
_KEPT_VERSIONS = 4
_pointer_at = ctypes.c_void_p.from_address


def _address_behind(model: Any) -> int | None:
    """Each read of `backend.model` makes a new Python object, whose only field points to the one
    model in Rust. Nothing else tells two models apart without reading their vocabularies."""
    return _pointer_at(id(model) + object.__basicsize__).value


class Watch:
    def __init__(self) -> None:
        # Listing the added tokens can take milliseconds, so the calls that add any are counted.
        self.additions = 0
        self.has_hidden_tokens = False  # It matches tokens in a way that it does not list.
        self.once_special: set[str] = set()  # They stay special, whatever it lists later.
        self._model: Any = None  # While it is held, no other model can have its address.
        self._next_id = 0
        self._vocabulary: object = None
        self._versions: dict[object, Version | None] = {}
        self._latest: tuple[object, Version | None] = (None, None)
        self._at_a_glance: tuple[object, Version | None] = (None, None)
        self.last: Version | None = None

    def _fingerprint(self, backend: Any) -> tuple[object, object]:
        model = backend.model
        vocabulary = (
            self.additions,
            _address_behind(model),
            backend.get_vocab_size(False),
            backend.id_to_token(self._next_id),
        )
        first, second, last = backend.normalizer, backend.pre_tokenizer, backend.post_processor
        return vocabulary, (
            _MODEL_SETTINGS(model),
            None if first is None else first.__getstate__(),
            None if second is None else second.__getstate__(),
            None if last is None else last.__getstate__(),
        )

    def compile(self, backend: Any) -> Version:
        """Raises `UnsupportedTokenizerError` if the backend cannot be made exact."""
        model, additions = backend.model, self.additions
        size = backend.get_vocab_size(True)
        try:
            before = self._fingerprint(backend)
        except Exception:  # Its components are custom, or its model is no BPE. This will say so.
            before = (None, None)
        if before[0] != self._vocabulary:
            self._latest, self._versions, self._model, self._next_id = (None, None), {}, model, size
            before = self._fingerprint(backend) if before[0] else before
        self._vocabulary = before[0]
        kept = list(self._versions.items())[1 - _KEPT_VERSIONS :]
        try:
            if self.has_hidden_tokens:
                raise UnsupportedTokenizerError("a token was added both normalized and not")
            version = version_of(backend, self.once_special)
        except CwbpeError:
            self._versions = dict([*kept, (before[1], None)])
            raise
        if (additions, before) != (self.additions, self._fingerprint(backend)):
            raise UnsupportedTokenizerError("the tokenizer changed while it was being compiled")
        self._versions = dict([*kept, (before[1], version)])
        pipeline = version.compiled.pipeline
        self.once_special.update(pipeline.added_tokens[id] for id in pipeline.special_ids)
        return version

    def current(self, backend: Any) -> Version | None:
        """None if the backend, as it is now, cannot be made exact."""
        try:
            # Training, and a method that was fetched before patching, change only the last two.
            glance = (
                edits.latest,
                self.additions,
                backend.get_vocab_size(False),
                backend.id_to_token(self._next_id),
            )
        except RuntimeError:  # Another thread has borrowed it to train it.
            return None
        seen, version = self._at_a_glance
        if glance != seen or version is None:
            version = self._look_closely(backend)
            self._at_a_glance = glance, version
        return version

    def _look_closely(self, backend: Any) -> Version | None:
        try:
            fingerprint = self._fingerprint(backend)
        except Exception:  # tokenizers raises no narrower class for a custom component
            return None
        latest = self._latest
        if fingerprint == latest[0]:
            return latest[1]
        (vocabulary, components), versions = fingerprint, self._versions
        if vocabulary == self._vocabulary and components in versions:
            self._latest = fingerprint, versions[components]
            return versions[components]
        try:
            return self.compile(backend)
        except CwbpeError:
            return None


def existing_watch(backend: Any) -> Watch | None:
    return getattr(backend, _ATTRIBUTE, None)


def _counting(method: Any) -> Any:
    @functools.wraps(method)
    def add(backend: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(backend, *args, **kwargs)
        finally:
            if watch := existing_watch(backend):
                tokens = backend.get_added_tokens_decoder().values()
                watch.once_special.update(own.content for own in tokens if own.special)
                watch.additions += 1

    return add


def _noticing_second_forms(method: Any) -> Any:
    """tokenizers 0.22 goes on matching a token as it was before `normalized` was changed."""

    @functools.wraps(method)
    def add(backend: Any, *args: Any, **kwargs: Any) -> Any:
        watch = existing_watch(backend)
        before = backend.get_added_tokens_decoder() if watch else {}
        result = method(backend, *args, **kwargs)
        if watch:
            after = backend.get_added_tokens_decoder()
            changed = (own.normalized != after[id].normalized for id, own in before.items())
            watch.has_hidden_tokens |= any(changed)
        return result

    return add


@functools.cache
def _count_additions_to_any() -> None:
    for name in _ADDING_METHODS:
        setattr(Tokenizer, name, _counting(_noticing_second_forms(getattr(Tokenizer, name))))


def _count_additions(backend: Any) -> None:
    try:
        reference = weakref.ref(backend)
    except TypeError:
        # In tokenizers 0.22 a backend has no weak references, and one in a cycle is never freed.
        _count_additions_to_any()
        return

    def bound(method: Any) -> Any:
        return functools.wraps(method)(lambda *args, **kwargs: method(reference(), *args, **kwargs))

    for name in _ADDING_METHODS:
        setattr(backend, name, bound(_counting(getattr(Tokenizer, name))))


def attach(watch: Watch, backend: Any) -> Watch:
    edits.notice_edits()
    stock_encodings.let_tokenizers_take_ours()
    attached: Watch = vars(backend).setdefault(_ATTRIBUTE, watch)
    if attached is watch:
        _count_additions(backend)
    return attached
