"""Reads the arguments of `model.generate` as transformers will."""

from __future__ import annotations

import copy
import inspect
from typing import Any

from transformers import GenerationMixin

from . import conditions
from .layers import CACHE_ARGUMENT

_OWN_ARGUMENTS = (
    "inputs",
    "input_ids",
    "inputs_embeds",
    "attention_mask",
    "position_ids",
    "cache",
    "cache_params",
    "past_key_values",
)
_NOT_FOR_THE_MODEL = {
    *inspect.signature(GenerationMixin.generate).parameters,
    "tokenizer",
    "assistant_tokenizer",
}
_OUTPUTS = (
    "output_logits",
    "output_scores",
    "output_attentions",
    "output_hidden_states",
    "return_dict_in_generate",
)
# Names for the cache that grows. transformers itself treats "hybrid" as "dynamic".
_GROWING_CACHES = (None, "dynamic", "hybrid")


def settings_of(model: Any, kwargs: dict[str, Any]) -> Any:
    """Returns the generation config that `model.generate(**kwargs)` will use."""
    settings = copy.copy(model.generation_config)
    given = vars(kwargs["generation_config"]) if kwargs.get("generation_config") else {}
    vars(settings).update({name: value for name, value in given.items() if value is not None})
    vars(settings).update({name: kwargs[name] for name in vars(settings).keys() & kwargs.keys()})
    return settings


def refuse_what_cannot_work(settings: Any, kwargs: dict[str, Any]) -> None:
    for name in _OWN_ARGUMENTS:
        if kwargs.get(name) is not None:
            raise TypeError(
                f"{name} cannot be passed: the loop gives the model its inputs and cache"
            )
    if settings.token_healing:
        raise ValueError(
            "token_healing would change the prompt, but not the session; pass heal=True"
        )
    if (settings.num_return_sequences or 1) > 1:
        raise ValueError("a session holds one text, so num_return_sequences must be 1")


def _asked(kwargs: dict[str, Any], name: str) -> Any:
    """Returns the caller's value for the generation option `name`, ignoring the model's default."""
    return kwargs.get(name, getattr(kwargs.get("generation_config"), name, None))


def unused_outputs(kwargs: dict[str, Any]) -> list[str]:
    """Returns the options, such as `output_scores`, that ask for outputs that the loop drops."""
    return [name for name in _OUTPUTS if _asked(kwargs, name)]


def cache_key(settings: Any, kwargs: dict[str, Any]) -> object | None:
    """Returns a key for the arguments of `generate` that a KV cache depends on.

    Returns None if this call cannot use the cache that `GenerationLoop` keeps."""
    # Assisted generation reads the whole prompt again, even after a cache that holds it.
    if settings.get_generation_mode(kwargs.get("assistant_model")) not in (
        "greedy_search",
        "sample",
    ):
        return None
    # So does a prefill in chunks, in versions that call the cache `past_key_values`.
    if settings.prefill_chunk_size and CACHE_ARGUMENT != "cache":
        return None
    # Our cache replaces the kind that a checkpoint asks for, but not one that the caller asks for.
    if settings.use_cache is False or _asked(kwargs, "cache_implementation") not in _GROWING_CACHES:
        return None
    for_the_model = kwargs.keys() - vars(settings).keys() - _NOT_FOR_THE_MODEL
    if kwargs.get("custom_generate") is not None:
        return None
    return conditions.of_arguments({name: kwargs[name] for name in for_the_model})


def with_options(kwargs: dict[str, Any], **options: Any) -> dict[str, Any]:
    """Returns a copy of the arguments of `generate`, with `options` set.

    transformers objects to options beside a generation config, so if there is one, they go into a
    copy of it."""
    if not kwargs.get("generation_config"):
        return kwargs | options
    config = copy.deepcopy(kwargs["generation_config"])
    vars(config).update(options)
    kept = {name: value for name, value in kwargs.items() if name not in options}
    return kept | {"generation_config": config}
