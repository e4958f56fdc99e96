"""Creates, measures and crops transformers' KV caches, which requires knowing their internals."""

from __future__ import annotations

import inspect
import math
from typing import Any

import torch
from transformers import cache_utils
from transformers.generation.utils import GenerateDecoderOnlyOutput

from .._hugging_face.private_names import TAKES_DYNAMIC_CACHE

CACHE_ARGUMENT = (
    "cache" if "cache" in GenerateDecoderOnlyOutput.__dataclass_fields__ else "past_key_values"
)
# This class stands for a layer that has no states, or that reads those of another layer.
_EMPTY_LAYER = getattr(cache_utils, "DummyLayer", None)


class RememberingWindow(cache_utils.DynamicSlidingWindowLayer):  # type: ignore[misc]
    """A sliding-window layer of a KV cache that can be rolled back to any earlier length.

    The model sees what transformers' sliding layer would show it, but older keys and values are
    kept too."""

    def __init__(self, sliding_window: int) -> None:
        super().__init__(sliding_window=sliding_window)
        # Each step's start, keys and values. Joining them would cost a step the whole history.
        self._steps: list[tuple[int, Any, Any]] = []

    def update(self, keys: Any, values: Any, *args: Any, **kwargs: Any) -> Any:
        start = self.get_seq_length()
        self._forget_from(start)
        # They may be views, which would keep a larger tensor alive.
        self._steps.append((start, keys.clone(), values.clone()))
        return super().update(keys, values, *args, **kwargs)

    def _forget_from(self, length: int) -> None:
        while self._steps and self._steps[-1][0] >= length:
            self._steps.pop()
        if self._steps:
            start, keys, values = self._steps[-1]
            if (kept := length - start) < keys.shape[-2]:
                self._steps[-1] = start, keys[..., :kept, :], values[..., :kept, :]

    def go_back_to(self, length: int) -> None:
        if length == self.get_seq_length():
            return
        self._forget_from(length)
        first, keys, values = max(0, length - self.sliding_window + 1), [], []
        for start, step_keys, step_values in reversed(self._steps):
            keys.append(step_keys[..., max(0, first - start) :, :])
            values.append(step_values[..., max(0, first - start) :, :])
            if start <= first:
                break
        self.keys, self.values = torch.cat(keys[::-1], dim=-2), torch.cat(values[::-1], dim=-2)
        self.cumulative_length = length


def new_cache(model: Any) -> Any:
    """Returns an empty KV cache like the one that `generate` would make, but which can be cropped.

    Returns None if the model needs another kind of cache. The model must then make its own."""
    takes_one = CACHE_ARGUMENT in inspect.signature(model.forward).parameters
    if not (takes_one and getattr(model, TAKES_DYNAMIC_CACHE, bool)()):
        return None
    cache = cache_utils.DynamicCache(config=model.config.get_text_config(decoder=True))
    for index, layer in enumerate(cache.layers):
        if type(layer) is cache_utils.DynamicSlidingWindowLayer:
            cache.layers[index] = RememberingWindow(layer.sliding_window)
    return cache if can_crop(cache) else None


def can_crop(cache: Any) -> bool:
    """Returns whether the KV cache can be cut back to an earlier length.

    It can if it holds only keys and values, one of each for a position."""
    kinds = (cache_utils.DynamicLayer, RememberingWindow, _EMPTY_LAYER)
    return type(cache) is cache_utils.DynamicCache and all(
        type(layer) in kinds for layer in cache.layers
    )


def _filled(cache: Any) -> list[Any]:
    """Returns the layers of the KV cache that hold keys."""
    return [layer for layer in cache.layers if layer.keys is not None]


def crop(cache: Any, length: int) -> None:
    """Cuts the KV cache back to its first `length` positions.

    It goes layer by layer, because an interrupted step leaves some layers longer than others."""
    for layer in _filled(cache):
        if isinstance(layer, RememberingWindow):
            layer.go_back_to(length)
        else:
            layer.keys, layer.values = layer.keys[..., :length, :], layer.values[..., :length, :]


def lengths(cache: Any) -> set[int]:
    """Returns the set of the lengths of a KV cache's layers, which is empty if they are unknown."""
    if can_crop(cache):
        return {layer.get_seq_length() for layer in _filled(cache)}
    try:
        return {int(cache.get_seq_length())}
    except (AttributeError, TypeError, ValueError):
        return set()


def narrowest_window(cache: Any) -> float:
    windows = (getattr(layer, "sliding_window", None) for layer in getattr(cache, "layers", ()))
    return min(filter(None, windows), default=math.inf)
