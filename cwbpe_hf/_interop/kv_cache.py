"""A model's KV cache, with the ids that it stands for."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

from transformers import GenerationMixin, cache_utils
from transformers.generation.utils import GenerateDecoderOnlyOutput

CACHE_ARGUMENT = (
    "cache" if "cache" in GenerateDecoderOnlyOutput.__dataclass_fields__ else "past_key_values"
)


def common_prefix(a: Sequence[object], b: Sequence[object]) -> int:
    pairs = enumerate(zip(a, b, strict=False))
    return next((index for index, (x, y) in pairs if x != y), min(len(a), len(b)))


def _holds_only_keys_and_values(cache: Any, *kinds: type) -> bool:
    return type(cache) is cache_utils.DynamicCache and all(
        type(layer) in (cache_utils.DynamicLayer, *kinds) for layer in cache.layers
    )


def _crop(cache: Any, length: int) -> bool:
    """Goes layer by layer, because an interrupted step leaves some longer than others."""
    layers = [layer for layer in cache.layers if layer.keys is not None]
    if not layers or any(layer.get_seq_length() < length for layer in layers):
        return False
    for layer in layers:
        layer.keys, layer.values = layer.keys[..., :length, :], layer.values[..., :length, :]
    return True


def _length_of(cache: Any) -> int | None:
    """Before transformers 5.25, a cache of recurrent states alone cannot say."""
    try:
        return cache.get_seq_length() if isinstance(cache, cache_utils.Cache) else None
    except ValueError:
        return None


class KVCache:
    """The cache holds the states of `ids`, which are those that the model really read."""

    def __init__(self, model: Any) -> None:
        # PEFT and torch.compile wrap the model whose `forward` takes the cache.
        self._model = next(
            (own for own in model.modules() if isinstance(own, GenerationMixin)), model
        )
        self._conditions: object = None
        self.cache: Any = None
        self.ids: list[int] = []

    def _new(self) -> Any:
        """None leaves it to the model. A sliding window is the mask's business, so such layers
        can keep all their states here, and are then as easy to crop as any."""
        takes_one = CACHE_ARGUMENT in inspect.signature(self._model.forward).parameters
        if not (takes_one and getattr(self._model, "_supports_default_dynamic_cache", bool)()):
            return None
        usual = cache_utils.DynamicCache(config=self._model.config.get_text_config(decoder=True))
        if _holds_only_keys_and_values(usual, cache_utils.DynamicSlidingWindowLayer):
            return cache_utils.DynamicCache()
        return None

    def _conditions_at(self, length: int) -> object:
        """What the states depend on besides the ids. Two kinds of rotary embedding change, for all
        positions, with the length of the text."""
        config = self._model.config.get_text_config(decoder=True)
        rope = (
            getattr(config, "rope_parameters", None) or getattr(config, "rope_scaling", None) or {}
        )
        kind, scale = rope.get("rope_type", rope.get("type")), 0
        if kind == "longrope":
            name = "original_max_position_embeddings"
            scale = length > (
                rope.get(name) or getattr(config, name, config.max_position_embeddings)
            )
        elif kind == "dynamic":
            scale = max(length, config.max_position_embeddings)
        return self._model.device, self._model.dtype, scale

    def clear(self) -> None:
        self.ids, self.cache = [], None

    def prepare(self, prompt: list[int]) -> int:
        """Makes the cache a proper prefix of `prompt`, and returns its length."""
        now, then = self._conditions_at(len(prompt)), self._conditions_at(len(self.ids))
        changed, self._conditions = not now == then == self._conditions, now
        del self.ids[0 if changed else common_prefix(self.ids, prompt[:-1]) :]
        if not (self.ids and self._fit(len(self.ids), len(prompt))):
            self.clear()
            self.cache = self._new()
        return len(self.ids)

    def _fit(self, length: int, prompt_length: int) -> bool:
        if _holds_only_keys_and_values(self.cache):
            return _crop(self.cache, length)
        # Recurrent states cannot go back, and some models, such as Mamba, silently start them
        # afresh when they are given more than one id.
        return _length_of(self.cache) == length == prompt_length - 1

    def interrupted(self) -> None:
        """Half a step can be cropped off keys and values, but not off other states."""
        if not _holds_only_keys_and_values(self.cache):
            self.clear()
