"""Decides whether a model that continues from a KV cache computes what it would from the start."""

from __future__ import annotations

import contextlib
import copy
import math
import sys
from collections import defaultdict
from typing import Any
from weakref import WeakKeyDictionary

import torch
from transformers import GenerationMixin, PreTrainedModel, masking_utils

from .._hugging_face.private_names import TAKES_FLASH_ATTENTION
from . import layers

_PROMPT, _OTHER_PROMPT, _APPENDED = [*range(10, 30)], [*range(29, 9, -1)], [6, 21]
_TRIAL_OPTIONS = {
    **dict.fromkeys(("temperature", "top_k", "top_p", "stop_strings", "cache_implementation")),
    "do_sample": False,
    "num_beams": 1,
    "max_new_tokens": 1,
    "use_cache": True,
    "output_logits": True,
    "return_dict_in_generate": True,
}
_KNOWN_CODE = ("transformers.", "torch.", "peft.")
_ACROSS_POSITIONS = (torch.nn.Conv1d, torch.nn.RNNBase, torch.nn.RNNCellBase)
_verdicts: WeakKeyDictionary[Any, dict[frozenset[str], float]] = WeakKeyDictionary()


def unwrapped(model: Any) -> Any:
    """Returns the transformers model inside any wrappers from PEFT or torch.compile.

    It is this inner model whose `forward` takes the cache."""
    return next(
        (module for module in model.modules() if isinstance(module, GenerationMixin)), model
    )


def _decoder(model: Any) -> Any:
    inner = unwrapped(model)
    found = getattr(inner, "get_decoder", lambda: inner)()
    return found if isinstance(found, PreTrainedModel) else inner


def _masks_with(model: Any, *makers: str) -> bool:
    """Returns whether the model's decoder imports any of these mask functions of transformers."""
    owners = (sys.modules.get(kind.__module__) for kind in type(_decoder(model)).__mro__)
    return any(
        getattr(owner, name, None) is getattr(masking_utils, name)
        for owner in owners
        for name in makers
    )


def masks_its_windows(model: Any) -> bool:
    """Returns whether the model enforces its sliding or chunked attention windows with a mask.

    Without a mask, only the KV cache limits the window. Ids that are read in one pass then attend
    further back than ids that are read after a cache, so reusing a cache would change the results.
    """
    return _masks_with(model, "create_sliding_window_causal_mask", "create_chunked_causal_mask")


def most_new_ids(model: Any) -> float:
    """Returns how many new ids the model can correctly read at once after a KV cache.

    That is 0, 1 or infinity. Plain causal attention, with or without LoRA, is trusted. Any other
    model is tested, once."""
    inner = unwrapped(model)
    adapters = [*getattr(model, "peft_config", {}).values()]
    # These adapters add positions, or act from the last place where some ids occur.
    if any(
        adapter.is_prompt_learning or getattr(adapter, "alora_invocation_tokens", 0)
        for adapter in adapters
    ):
        return 0
    kinds = frozenset(adapter.peft_type for adapter in adapters) - {"LORA"}
    verdicts = _verdicts.setdefault(inner, {})
    if kinds not in verdicts:
        if not kinds and _is_plain(inner):
            verdicts[kinds] = math.inf
        elif not inner.training:  # Dropout would spoil the trial.
            verdicts[kinds] = _try(model)
    return verdicts.get(kinds, 0)


def _is_plain(model: Any) -> bool:
    """Returns whether the model appears to use nothing but causal attention to see earlier ids.

    This inspects the model's modules and config. It does not rely on the model declaring that it
    has other state, since transformers once had a flag for that and removed it.
    """
    cache, parts = layers.new_cache(model), list(_decoder(model).modules())
    config = model.config.get_text_config(decoder=True)
    causal = [part.is_causal for part in parts if hasattr(part, "is_causal")]
    return (
        cache is not None
        and all(type(part).__module__.startswith(_KNOWN_CODE) for part in (model, *parts))
        and not any(isinstance(part, _ACROSS_POSITIONS) for part in parts)
        and len(causal) >= config.num_hidden_layers
        and all((getattr(config, "is_causal", True), *causal))
        and _masks_with(model, "create_causal_mask")
        # Flash attention takes no mask, so a model that supports it builds no custom mask.
        and getattr(model, TAKES_FLASH_ATTENTION, False)
    )


def _try(model: Any) -> float:
    """Tests how many new ids the model correctly reads at once after a KV cache.

    Returns 0, 1 or infinity."""
    most = 0.0
    # If the model raises here, a real turn never asks it to do the same.
    with contextlib.suppress(Exception):
        cache = _read(model, _PROMPT)[layers.CACHE_ARGUMENT]
        if layers.lengths(cache) != {len(_PROMPT)}:
            return 0
        if layers.can_crop(cache):  # A cropped cache must hold no trace of later ids.
            cache = _read(model, _PROMPT + _OTHER_PROMPT)[layers.CACHE_ARGUMENT]
            layers.crop(cache, len(_PROMPT))
        if _agrees(model, cache, _APPENDED[:1]):
            most = 1
            if _agrees(model, cache, _APPENDED) and _uses_every_state(model, cache):
                most = math.inf
    return most


def _read(model: Any, ids: list[int], cache: Any = None) -> Any:
    """Runs the model on `ids` for one greedy step, and returns its logits and cache."""
    prompt = torch.tensor([ids], device=model.device)
    cache = layers.new_cache(unwrapped(model)) if cache is None else cache
    options = _TRIAL_OPTIONS | ({} if cache is None else {layers.CACHE_ARGUMENT: cache})
    return model.generate(input_ids=prompt, attention_mask=torch.ones_like(prompt), **options)


def _agrees(model: Any, cache: Any, appended: list[int]) -> bool:
    """Returns whether continuing from `cache` gives the same logits as reading from the start.

    `cache` holds the test prompt, and `appended` is the ids that follow it."""
    cache = copy.deepcopy(cache)
    whole, other, continued = (
        _read(model, ids + appended, past).logits[0].nan_to_num()
        for ids, past in ((_PROMPT, None), (_OTHER_PROMPT, None), (_PROMPT, cache))
    )
    # Rounding is measured against the difference that another prompt makes.
    allowed = (whole - other).abs().max() * min(0.25, 4 * math.sqrt(_precision(model)))
    grew = layers.lengths(cache) == {len(_PROMPT + appended)}
    return grew and bool((whole - continued).abs().max() <= allowed)


def _uses_every_state(model: Any, cache: Any) -> bool:
    """Returns whether the model uses each extra state in `cache` when it reads several new ids.

    Extra states are those besides keys and values. Rounding can hide that one is started afresh, as
    Mamba's is when it is given several ids. So this corrupts each state, and checks that the logits
    change."""

    def logits(spoiled: str = "") -> Any:
        twin = copy.deepcopy(cache)
        for state in _other_states(twin)[spoiled]:
            state.add_(100)
        return _read(model, _PROMPT + _APPENDED, twin).logits[0]

    names = _other_states(cache)
    if "compressed_states" in names:  # They start to count only in texts longer than a trial's.
        return False
    usual = logits()
    return not any(torch.equal(logits(name), usual) for name in names)


def _precision(model: Any) -> float:
    """Returns the machine epsilon of the coarsest float type that the model computes in."""
    kind, types = model.device.type, [model.dtype, torch.float32]
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        types.append(torch.get_autocast_dtype(kind))
    return float(max(torch.finfo(dtype).eps for dtype in types))


def _other_states(cache: Any) -> dict[str, list[Any]]:
    """Returns the tensors of a KV cache other than keys and values, grouped by attribute name.

    They are attributes of the cache or of its layers."""
    states = defaultdict(list)
    for owner in (cache, *getattr(cache, "layers", ())):
        for name, value in vars(owner).items():
            value = list(value.values()) if isinstance(value, dict) else value
            for state in value if isinstance(value, list) else [value]:
                if name.endswith("_states") and torch.is_tensor(state) and state.numel():
                    states[name].append(state)
    return states
