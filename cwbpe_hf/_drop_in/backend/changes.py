"""Keeps the compiled form of a backend up to date, with a check cheap enough for each call.

The `Watch` that does this is stored on the backend itself. So shallow copies of a tokenizer, which
share its backend, share the watch too. A pickle or a deep copy of the backend has no watch.
"""

from __future__ import annotations

import operator
from typing import Any

from ..._core.errors import CwbpeError, UnsupportedTokenizerError
from ..encodings.to_stock import let_tokenizers_take_ours
from . import setters
from .compiled import CompiledBackend, compile_backend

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
_KEPT_STATES = 4


class Watch(setters.Log):
    """Notices changes to one `tokenizers` backend, and keeps a compiled form that matches it."""

    def __init__(self, objection: str = "") -> None:
        super().__init__(objection)
        self._next_id = 0
        self._vocabulary: object = None
        self._by_components: dict[object, CompiledBackend | None] = {}  # for `_vocabulary` only
        self._at_a_glance: tuple[object, CompiledBackend | None] = (None, None)
        self.last: CompiledBackend | None = None  # what the last call on the full path used

    def _fingerprint(self, backend: Any) -> tuple[object, object]:
        """Returns a fingerprint of the backend's vocabulary, and another of its components."""
        vocabulary = (
            self.vocabulary_changes,
            backend.get_vocab_size(False),
            backend.id_to_token(self._next_id),
        )
        parts = backend.normalizer, backend.pre_tokenizer, backend.post_processor
        states = (None if part is None else part.__getstate__() for part in parts)
        return vocabulary, (_MODEL_SETTINGS(backend.model), *states)

    def compile(self, backend: Any) -> CompiledBackend:
        """Compiles the backend in its present state, and remembers and returns the result.

        Raises `UnsupportedTokenizerError` if its ids cannot be reproduced exactly.
        """
        changes, size = self.vocabulary_changes, backend.get_vocab_size(True)
        try:
            before = self._fingerprint(backend)
        except Exception:  # A custom component, or not BPE: `compile_backend` will say which.
            before = (None, None)
        if before[0] != self._vocabulary:
            self._by_components, self._next_id = {}, size
            before = self._fingerprint(backend) if before[0] else before
        self._vocabulary = before[0]
        kept = list(self._by_components.items())[1 - _KEPT_STATES :]
        try:
            if self.objection:
                raise UnsupportedTokenizerError(self.objection)
            compiled = compile_backend(backend, self.once_special)
        except CwbpeError:
            self._by_components = dict([*kept, (before[1], None)])
            raise
        if (changes, before) != (self.vocabulary_changes, self._fingerprint(backend)):
            raise UnsupportedTokenizerError("the tokenizer changed while it was being compiled")
        self._by_components = dict([*kept, (before[1], compiled)])
        pipeline = compiled.pipeline
        self.once_special.update(pipeline.added_tokens[id] for id in pipeline.special_ids)
        return compiled

    def current(self, backend: Any) -> CompiledBackend | None:
        """Returns the compiled form of the backend as it is now, and compiles again after a change.

        Returns None if the backend's ids cannot be reproduced exactly.
        """
        try:
            # Training, or an `add_tokens` that was bound before patching, bypasses our wrappers.
            # The vocabulary's size and the next free id reveal it.
            glance = (
                setters.latest,
                self.vocabulary_changes,
                backend.get_vocab_size(False),
                backend.id_to_token(self._next_id),
            )
        except RuntimeError:  # Another thread has borrowed the backend to train it.
            return None
        seen, compiled = self._at_a_glance
        if glance != seen or compiled is None:
            compiled = self._look_closely(backend)
            self._at_a_glance = glance, compiled
        return compiled

    def _look_closely(self, backend: Any) -> CompiledBackend | None:
        """Returns the compiled form that matches the backend's full state, or None if unsupported.

        This is the slow path of `current`: it reads every component, and compiles a state that is
        new.
        """
        try:
            vocabulary, components = self._fingerprint(backend)
        except Exception:  # tokenizers raises no narrower class for a custom component
            return None
        known_vocabulary, known = self._vocabulary, self._by_components
        if vocabulary == known_vocabulary and components in known:
            return known[components]
        try:
            return self.compile(backend)
        except CwbpeError:
            return None


def attach(watch: Watch, backend: Any) -> Watch:
    """Stores `watch` on the backend, and installs the wrappers that report changes to it.

    Returns the backend's watch, which is another one if another thread was faster.
    """
    setters.wrap_setters()
    let_tokenizers_take_ours()
    attached: Watch = vars(backend).setdefault(setters.WATCH, watch)
    if attached is watch:
        setters.wrap_adding_methods(backend)
    return attached
