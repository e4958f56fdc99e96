"""What a model's states depend on, besides the ids. A cache is good only while these hold."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import torch

_PLAIN = (bool, int, float, str, type(None))
_MOST_COMPARED_BY_VALUE = 256
_TORCH_ATTRIBUTES = frozenset(vars(torch.nn.Module()))


def of_arguments(arguments: dict[str, Any]) -> dict[str, object] | None:
    """What `generate` hands on to the model, or None if some may say something of each position,
    as images and lists of numbers do."""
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
    kind = device.type
    casts = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return casts and torch.get_autocast_dtype(kind), torch.is_inference_mode_enabled()


def of_length(config: Any, length: int) -> object:
    """Two kinds of rotary embedding change, for all positions, with the length of the text."""
    rope = getattr(config, "rope_parameters", None) or getattr(config, "rope_scaling", None) or {}
    scales: list[int] = []
    for own in (rope, *(value for value in rope.values() if isinstance(value, dict))):
        kind = own.get("rope_type", own.get("type"))
        if kind == "longrope":
            name = "original_max_position_embeddings"
            limit = own.get(name) or getattr(config, name, config.max_position_embeddings)
            scales.append(length > limit)
        elif kind == "dynamic":
            scales.append(max(length, config.max_position_embeddings))
    return scales


class _Held:
    """Equal for the same object only. It keeps that alive, so no other can take its address."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Held) and self._value is other._value


def _edition(tensor: Any) -> object:
    """torch counts the changes in place, but for those made through `.data`."""
    return id(tensor), tensor.device, tensor.dtype, tensor.is_inference() or tensor._version


def _of_kept_tensor(tensor: Any) -> object:
    """Small ones are often made again, with the same values, in each call."""
    if tensor.numel() <= _MOST_COMPARED_BY_VALUE and not tensor.is_meta:
        return tensor.tolist()
    return _Held(tensor), _edition(tensor)


@lru_cache(maxsize=1024)
def _is_adapter(kind: type) -> bool:
    return any(base.__module__.startswith("peft.") for base in kind.__mro__)


def of_model(model: Any) -> object:
    """Its weights, its adapters, and what it keeps from one call to the next, as Qwen-VL does the
    offsets of its positions."""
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
            found.append(tensor is None or _edition(tensor))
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
    """Adapters are chosen, scaled, merged and disabled by plain attributes of PEFT's modules."""
    if isinstance(value, (list, dict)):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return [item for item in items if isinstance(item[1], _PLAIN)]
    return value if isinstance(value, _PLAIN) else None
