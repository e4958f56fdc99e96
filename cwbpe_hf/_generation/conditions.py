"""Captures what a model's KV cache depends on, besides the ids.

A cache may be reused only while these values stay equal.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import torch

_PLAIN = (bool, int, float, str, type(None))
_MOST_COMPARED_BY_VALUE = 256
_TORCH_ATTRIBUTES = frozenset(vars(torch.nn.Module()))


def of_arguments(arguments: dict[str, Any]) -> dict[str, object] | None:
    """Returns a comparable key for the extra arguments that `generate` passes on to the model.

    Returns None if an argument may hold data for each position, as images and lists of numbers do.
    """
    key: dict[str, object] = {}
    for name, value in arguments.items():
        if isinstance(value, (list, tuple)) and all(isinstance(item, str) for item in value):
            key[name] = tuple(value)
        elif not isinstance(value, _PLAIN):
            return None
        elif value is not None:
            key[name] = value
    return key


def of_thread(device: Any) -> object:
    """Returns a comparable key for this thread's autocast type and inference mode in torch."""
    kind = device.type
    casts = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return casts and torch.get_autocast_dtype(kind), torch.is_inference_mode_enabled()


def of_length(config: Any, length: int) -> object:
    """Returns a key that is equal for all text lengths that give the same rotary embeddings.

    With the RoPE types "longrope" and "dynamic", the embeddings of all positions depend on the
    `length` of the whole text.
    """
    rope = getattr(config, "rope_parameters", None) or getattr(config, "rope_scaling", None) or {}
    scales: list[int] = []
    for settings in (rope, *(value for value in rope.values() if isinstance(value, dict))):
        kind = settings.get("rope_type", settings.get("type"))
        if kind == "longrope":
            name = "original_max_position_embeddings"
            limit = settings.get(name) or getattr(config, name, config.max_position_embeddings)
            scales.append(length > limit)
        elif kind == "dynamic":
            scales.append(max(length, config.max_position_embeddings))
    return scales


class _Held:
    """A wrapper that compares objects by identity.

    It keeps its object alive, so that no other can take the same address."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Held) and self._value is other._value


def _tensor_key(tensor: Any) -> object:
    """Returns a key that changes when the tensor is replaced, moved, cast or changed in place.

    It misses changes made through `.data`, which torch does not count."""
    return id(tensor), tensor.device, tensor.dtype, tensor.is_inference() or tensor._version


def _of_kept_tensor(tensor: Any) -> object:
    """Returns a key that shows whether a module's buffer or tensor attribute has changed.

    Small tensors are compared by value, since a model often makes them again, unchanged, in each
    call."""
    if tensor.numel() <= _MOST_COMPARED_BY_VALUE and not tensor.is_meta:
        return tensor.tolist()
    return _Held(tensor), _tensor_key(tensor)


@lru_cache(maxsize=1024)
def _is_adapter(kind: type) -> bool:
    return any(base.__module__.startswith("peft.") for base in kind.__mro__)


def of_model(model: Any) -> object:
    """Returns a key that changes with the model's weights, adapters or other state.

    That includes what a model keeps from one call to the next, such as Qwen-VL's position offsets.
    """
    found: list[object] = []
    modules, seen = [model], {id(None)}
    for module in modules:  # `model.modules()` also spells out their names, at twice the cost.
        if id(module) in seen:
            continue
        seen.add(id(module))
        attributes, is_adapter = vars(module), _is_adapter(type(module))  # type: ignore[arg-type]
        modules += attributes["_modules"].values()
        found.append(attributes["training"])
        for tensor in attributes["_parameters"].values():
            found.append(tensor is None or _tensor_key(tensor))
        for tensor in attributes["_buffers"].values():
            found.append(tensor is None or _of_kept_tensor(tensor))
        for name, value in attributes.items():
            if name in _TORCH_ATTRIBUTES:
                continue
            if issubclass(type(value), torch.Tensor):
                found.append((name, _of_kept_tensor(value)))
            elif is_adapter and (setting := _of_setting(value)) is not None:
                found.append((name, setting))
    return found


def _of_setting(value: object) -> object:
    """Returns a comparable copy of the plain values in an attribute of a PEFT module, or None.

    Such attributes choose, scale, merge and disable adapters."""
    if isinstance(value, (list, dict)):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return [item for item in items if isinstance(item[1], _PLAIN)]
    return value if isinstance(value, _PLAIN) else None
