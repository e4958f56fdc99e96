"""The vLLM plugin. It puts a subclass in the place of each of vLLM's renderers, which patches the
tokenizer that it is given. Whatever goes wrong is logged, and the server serves as before."""

from __future__ import annotations

import functools
import importlib
import logging
from typing import Any

from .plugin import accelerate, announce, give_up, is_switched_on

# Under vLLM's name, so that its handlers and its level apply.
_log = logging.getLogger("vllm.cwbpe_hf")
_replaced: dict[str, str] = {}  # the module of each stock renderer, by its name


def register() -> None:
    """The entry point in `vllm.general_plugins`. vLLM may call it more than once."""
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
    """vLLM makes each copy of its wrapper anew from an inner tokenizer, named by `__reduce__`.
    It makes no copy of one that has no backend, so that is patched as well."""
    recipe = tokenizer.__reduce__() if "__reduce__" in vars(type(tokenizer)) else (None, ())
    inner = next((own for own in recipe[1] if hasattr(own, "convert_tokens_to_ids")), tokenizer)
    accelerate(inner)
    if not hasattr(tokenizer, "backend_tokenizer"):
        accelerate(tokenizer)


def _report(renderer: Any) -> None:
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
    """vLLM's renderers are heavy to import, and most of its processes need none."""
    if name in _replaced:
        return _renderer(_replaced[name], name)
    raise AttributeError(name)
