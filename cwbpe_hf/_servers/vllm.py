"""The vLLM plugin. It puts a subclass of vLLM's renderer in that one's place, which patches the
tokenizer that it is given. Whatever goes wrong is logged, and the server serves as before."""

from __future__ import annotations

import functools
import importlib
import logging
import os
from typing import Any

from .._drop_in.patch import DEFAULT_CACHE_BYTES, patch_tokenizer

# Under vLLM's name, so that its handlers and its level apply.
_log = logging.getLogger("vllm.cwbpe_hf")
_OURS = (__name__, "Renderer")
_replaced: list[tuple[str, str]] = []


def _give_up(error: Exception) -> None:
    _log.warning("cwbpe-hf leaves the tokenizer as it is: %s: %s", type(error).__name__, error)


def register() -> None:
    """The entry point in `vllm.general_plugins`. vLLM may call it more than once."""
    if os.environ.get("CWBPE_VLLM", "").strip().lower() not in ("1", "true", "yes", "on"):
        return
    try:
        renderers = importlib.import_module("vllm.renderers.registry").RENDERER_REGISTRY.renderers
        if renderers["hf"] != _OURS:
            module, name = renderers["hf"]
            _replaced[:] = [(module, name)]
            renderers["hf"] = _OURS
    except Exception as error:
        _give_up(error)


def _options() -> dict[str, int]:
    megabytes = os.environ.get("CWBPE_CACHE_MB", "").strip()
    if megabytes and not megabytes.isdecimal():
        raise ValueError(f"CWBPE_CACHE_MB must be a whole number, not {megabytes!r}")
    return {"cache_bytes": int(megabytes) << 20} if megabytes else {}


def _patch_source(tokenizer: Any) -> None:
    """vLLM makes each copy of its wrapper anew from an inner tokenizer, named by `__reduce__`."""
    recipe = tokenizer.__reduce__() if "__reduce__" in vars(type(tokenizer)) else (None, ())
    inner = next((own for own in recipe[1] if hasattr(own, "convert_tokens_to_ids")), tokenizer)
    patch_tokenizer(inner, **_options())


def _report(renderer: Any) -> None:
    tokenizer = renderer.tokenizer
    if not hasattr(tokenizer, "cache_info"):
        raise TypeError("vLLM has made its tokenizer from another one")
    # Each copy in vLLM's pool checks its backend on its first call, which no request should await.
    for _ in range((getattr(renderer.model_config, "renderer_num_workers", None) or 1) + 1):
        tokenizer("")
    megabytes = _options().get("cache_bytes", DEFAULT_CACHE_BYTES) >> 20
    _log.info("cwbpe-hf accelerates the tokenizer, with a prefix cache of %d MiB", megabytes)


@functools.cache
def _renderer(module: str, name: str) -> Any:
    stock = getattr(importlib.import_module(module), name)

    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        patched = False
        try:
            given = (*args, *kwargs.values())
            tokenizers = [own for own in given if hasattr(own, "convert_tokens_to_ids")]
            if not tokenizers:
                raise LookupError("the renderer has no tokenizer")
            _patch_source(tokenizers[0])
            patched = True
        except Exception as error:
            _give_up(error)
        stock.__init__(self, *args, **kwargs)
        try:
            if patched:
                _report(self)
        except Exception as error:
            _give_up(error)

    try:
        return type(stock)(name, (stock,), {"__init__": __init__, "__module__": __name__})
    except Exception as error:
        _give_up(error)
        return stock


def __getattr__(name: str) -> Any:
    """vLLM's renderers are heavy to import, and most of its processes need none."""
    if _replaced and name in (_OURS[1], _replaced[0][1]):
        return _renderer(*_replaced[0])
    raise AttributeError(name)
