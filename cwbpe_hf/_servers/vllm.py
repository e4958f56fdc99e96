"""Implements the vLLM plugin, which replaces each of vLLM's renderer classes with a subclass that
patches the renderer's tokenizer. Any failure is logged, and the server serves as before.
"""

from __future__ import annotations

import functools
import importlib
import logging
from typing import Any

from .plugin import accelerate, announce, give_up, is_switched_on

# This is a child of vLLM's logger, so that vLLM's handlers and level apply.
_log = logging.getLogger("vllm.cwbpe_hf")
_replaced: dict[str, str] = {}  # the module of each renderer that we replace, by class name


def register() -> None:
    """Points vLLM's registry of renderers at our subclasses, if `CWBPE_VLLM` is on.

    This is the entry point in `vllm.general_plugins`. vLLM may call it more than once.
    """
    if not is_switched_on("CWBPE_VLLM"):
        return
    try:
        renderers = importlib.import_module("vllm.renderers.registry").RENDERER_REGISTRY.renderers
        for mode, (module, name) in list(renderers.items()):
            if module != __name__ and _replaced.setdefault(name, module) == module:
                renderers[mode] = __name__, name
    except Exception as error:
        give_up(_log, error)


def _patch_source(tokenizer: Any) -> None:
    """Patches the tokenizer inside vLLM's wrapper `tokenizer`, so the wrapper's copies are patched.

    vLLM builds each copy from that inner tokenizer, which is found through the wrapper's
    `__reduce__`. A wrapper that has no backend is never copied, so it is patched as well.
    """
    recipe = tokenizer.__reduce__() if "__reduce__" in vars(type(tokenizer)) else (None, ())
    inner = next((arg for arg in recipe[1] if hasattr(arg, "convert_tokens_to_ids")), tokenizer)
    accelerate(inner)
    if not hasattr(tokenizer, "backend_tokenizer"):
        accelerate(tokenizer)


def _report(renderer: Any) -> None:
    """Warms up the renderer's patched tokenizer and logs success, or raises if it is unpatched."""
    tokenizer = renderer.tokenizer
    if not hasattr(tokenizer, "cache_info"):
        raise TypeError("vLLM has made its tokenizer from another one")
    # Each copy in vLLM's pool checks its backend on its first call, which no request should await.
    if hasattr(tokenizer, "backend_tokenizer"):
        for _ in range((getattr(renderer.model_config, "renderer_num_workers", None) or 1) + 1):
            tokenizer("")
    announce(_log)


@functools.cache
def _renderer(module: str, name: str) -> Any:
    """Returns a subclass of vLLM's renderer `module.name` that patches the tokenizer it is given.

    If the class cannot be subclassed, this logs why and returns the class itself.
    """
    stock = getattr(importlib.import_module(module), name)

    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        patched = False
        try:
            given = (*args, *kwargs.values())
            tokenizers = [arg for arg in given if hasattr(arg, "convert_tokens_to_ids")]
            if not tokenizers:
                raise LookupError("the renderer has no tokenizer")
            _patch_source(tokenizers[0])
            patched = True
        except Exception as error:
            give_up(_log, error)
        stock.__init__(self, *args, **kwargs)
        try:
            if patched:
                _report(self)
        except Exception as error:
            give_up(_log, error)

    try:
        return type(stock)(name, (stock,), {"__init__": __init__, "__module__": __name__})
    except Exception as error:
        give_up(_log, error)
        return stock


def __getattr__(name: str) -> Any:
    """Returns our subclass of the vLLM renderer called `name`, and builds it on first use.

    vLLM's renderers are slow to import, and most of its processes need none.
    """
    if name in _replaced:
        return _renderer(_replaced[name], name)
    raise AttributeError(name)
