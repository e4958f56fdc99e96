"""The SGLang plugin. It patches the tokenizer of each `TokenizerManager`, which encodes requests,
and not those of the scheduler and the detokenizer, which only decode. Whatever goes wrong is
logged, and the server serves as before."""

from __future__ import annotations

import functools
import importlib
import logging
import os
import pkgutil
from typing import Any

from .plugin import accelerate, announce, give_up, is_switched_on

# Under the one logger that SGLang also sets up in its tokenizer workers.
_log = logging.getLogger("sglang.srt.entrypoints.http_server.cwbpe_hf")
_VARIABLE = "CWBPE_SGLANG"
_REGISTRY = "sglang.srt.plugins.hook_registry"
_LOADS = "sglang.srt.managers.tokenizer_manager.TokenizerManager.init_tokenizer_and_processor"
_BRIEFS_WORKERS = "sglang.srt.managers.multi_tokenizer_mixin.write_data_for_multi_tokenizer"


def _after_loading(_result: object, manager: Any, *_args: Any, **_kwargs: Any) -> None:
    """A processor holds the same object, so its text is accelerated too."""
    try:
        if manager.tokenizer is None:
            raise LookupError("the server has no tokenizer")
        accelerate(manager.tokenizer)
        manager.tokenizer("")  # The first call checks the backend, which no request should await.
        announce(_log)
    except Exception as error:
        give_up(_log, error)


class _Briefing(dict[Any, Any]):
    """SGLang 0.5 loads no plugins in its tokenizer workers. They unpickle their settings before
    they load a tokenizer, and this one then brings the plugin and turns into a plain dict."""

    def __reduce__(self) -> Any:
        return _arrive_in_worker, (dict(self),)


def _arrive_in_worker(settings: dict[Any, Any]) -> dict[Any, Any]:
    if register():
        importlib.import_module(_REGISTRY).HookRegistry.apply_hooks()
    return settings


def _before_briefing(*args: Any, **kwargs: Any) -> tuple[Any, Any]:
    def carrying(value: Any) -> Any:
        return _Briefing(value) if type(value) is dict else value

    return tuple(map(carrying, args)), {name: carrying(value) for name, value in kwargs.items()}


@functools.cache  # From SGLang 1.0 on, a worker comes here by both ways.
def _add_hooks() -> None:
    hooks = importlib.import_module(_REGISTRY)
    pkgutil.resolve_name(_LOADS)  # SGLang would log a traceback in each of its processes.
    hooks.HookRegistry.register(_LOADS, _after_loading, hooks.HookType.AFTER)
    try:
        pkgutil.resolve_name(_BRIEFS_WORKERS)
    except (ImportError, AttributeError):
        return  # The workers then depend on SGLang to load plugins.
    hooks.HookRegistry.register(_BRIEFS_WORKERS, _before_briefing, hooks.HookType.BEFORE)


def register() -> bool:
    """Runs in each of SGLang's processes, and tells whether the hooks are in its registry."""
    if not is_switched_on(_VARIABLE):
        return False
    try:
        _add_hooks()
    except Exception as error:
        give_up(_log, LookupError(f"this version of SGLang lacks the hook: {error}"))
        del os.environ[_VARIABLE]  # The processes that this one starts would warn again.
        return False
    return True
