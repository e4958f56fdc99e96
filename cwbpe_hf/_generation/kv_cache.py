"""Keeps a model's KV cache between turns, together with the ids from which it was computed.

The cache is reused only where that is known to be safe: the model continues correctly from a cache,
the cache has one position for each id, and nothing else that affects the cache has changed.
"""

from __future__ import annotations

from typing import Any

import numpy

from . import conditions, fitness, layers

_NO_IDS = numpy.empty(0, numpy.int64)


def common_prefix(a: Any, b: Any) -> int:
    """Returns the length of the common prefix of two NumPy arrays."""
    both = min(len(a), len(b))
    differs = a[:both] != b[:both]
    return int(differs.argmax()) if differs.any() else both


class KVCache:
    """A model's KV cache, with the ids and the conditions under which it was computed.

    `cache` holds the states of `_ids`, which are the ids that the model really read."""

    def __init__(self, model: Any) -> None:
        self._model, self._inner = model, fitness.unwrapped(model)
        self._call: object = None
        self._model_as_left: object = None
        self._clear()
        fitness.most_new_ids(model)  # Any trial runs now, so that a turn reads only its own ids.

    def _clear(self) -> None:
        self._ids = _NO_IDS
        self.cache: Any = None

    def prepare(self, prompt: Any, arguments: object) -> int:
        """Crops or resets the cache to a proper prefix of `prompt`, and returns its length."""
        call, length = self._conditions(len(prompt), arguments), 0
        if call == self._call == self._conditions(len(self._ids), arguments):
            length = common_prefix(self._ids, prompt[:-1])
        self._call = call
        if length and self._can_serve(length, len(prompt)):
            self._ids, cache, self.cache = self._ids[:length], self.cache, None
            if layers.can_crop(cache):
                layers.crop(cache, length)
            self.cache = cache  # An interrupt in between leaves no half-cropped cache.
            return length
        self._clear()
        self.cache = layers.new_cache(self._inner) if fitness.most_new_ids(self._model) else None
        return 0

    def _conditions(self, length: int, arguments: object) -> object:
        """Returns a key for what the cache depends on, besides the ids and the model itself."""
        config, device = self._inner.config.get_text_config(decoder=True), self._inner.device
        return arguments, conditions.of_thread(device), conditions.of_length(config, length)

    def _can_serve(self, length: int, prompt_length: int) -> bool:
        """Returns whether the first `length` cached positions can be reused for the prompt."""
        if self.cache is None or self._model_as_left != conditions.of_model(self._model):
            return False
        window = layers.narrowest_window(self.cache)
        if prompt_length > window and not fitness.masks_its_windows(self._model):
            return False
        # Other states than keys and values cannot go back.
        fits = length == len(self._ids) or layers.can_crop(self.cache)
        return fits and prompt_length - length <= fitness.most_new_ids(self._model)

    def finished(self, ids: Any, cache: Any) -> bool:
        """Records that the model has read `ids` and returned `cache`.

        Returns whether that cache is kept. It must have one position for each id, and be the same
        object that the model was given, if it was given one."""
        whole = layers.lengths(cache) == {len(ids)}
        kept = whole and (self.cache is None or cache is self.cache)
        self._keep(ids, cache if kept else None)
        return kept

    def interrupted(self, ids: Any | None) -> None:
        """Keeps what is still valid of the cache after `generate` has raised.

        `ids` are the ids that the model read in completed steps, or None if it completed no step.
        What an unfinished step added to the keys and values can be cropped later. A cache with any
        other state cannot be cropped, and is dropped.
        """
        if not layers.can_crop(self.cache):
            self._clear()
        elif ids is None:
            self._keep(self._ids, self.cache)
        else:
            found = layers.lengths(self.cache)
            self._keep(ids, self.cache if found and found <= {len(ids), len(ids) + 1} else None)

    def _keep(self, ids: Any, cache: Any) -> None:
        self._clear()
        if cache is not None:
            self._model_as_left = conditions.of_model(self._model)
            self._ids, self.cache = ids, cache
