"""Implements the SGLang plugin, which patches the tokenizer of each `TokenizerManager`.

A manager encodes requests. The scheduler and the detokenizer only decode, so their tokenizers stay
unpatched. Any failure is logged, and the server serves as before.
"""

from __future__ import annotations

import functools
import importlib
import logging
import os
import pkgutil
from typing import Any

from .plugin import accelerate, announce, give_up, is_switched_on

# This is a child of the only logger that SGLang also sets up in its tokenizer workers.
_log = logging.getLogger("sglang.srt.entrypoints.http_server.cwbpe_hf")
_VARIABLE = "CWBPE_SGLANG"
_REGISTRY = "sglang.srt.plugins.hook_registry"
_LOADS = "sglang.srt.managers.tokenizer_manager.TokenizerManager.init_tokenizer_and_processor"
_BRIEFS_WORKERS = "sglang.srt.managers.multi_tokenizer_mixin.write_data_for_multi_tokenizer"


def _after_loading(_result: object, manager: Any, *_args: Any, **_kwargs: Any) -> None:
    """Patches the tokenizer that a `TokenizerManager` has just loaded, or logs why it cannot.

    A multimodal processor holds the same tokenizer, so its text is accelerated too.
    """
    try:
        if manager.tokenizer is None:
            raise LookupError("the server has no tokenizer")
        accelerate(manager.tokenizer)
        manager.tokenizer("")  # The first call checks the backend. No request should wait for it.
        announce(_log)
    except Exception as error:
        give_up(_log, error)


class _Briefing(dict[Any, Any]):
    """A dict of settings for an SGLang tokenizer worker, which loads this plugin when unpickled.

    SGLang 0.5 loads no plugins in its tokenizer workers, but they unpickle their settings before
    they load a tokenizer. The unpickled value is a plain dict.
    """

    def __reduce__(self) -> Any:
        return _arrive_in_worker, (dict(self),)


def _arrive_in_worker(settings: dict[Any, Any]) -> dict[Any, Any]:
    """Installs our hooks in the worker that is unpickling `settings`, and returns the settings."""
    if register():
        importlib.import_module(_REGISTRY).HookRegistry.apply_hooks()
    return settings


def _before_briefing(*args: Any, **kwargs: Any) -> tuple[Any, Any]:
    """Rewrites the arguments that SGLang pickles for its workers, to make them load this plugin.

    Returns the positional and the keyword arguments, with each dict turned into a `_Briefing`: a
    dict that installs our hooks in the process that unpickles it.
    """

    def carrying(value: Any) -> Any:
        return _Briefing(value) if type(value) is dict else value

    return tuple(map(carrying, args)), {name: carrying(value) for name, value in kwargs.items()}


@functools.cache  # From SGLang 1.0 on, a worker gets here both as a plugin and by `_Briefing`.
def _add_hooks() -> None:
    """Registers our hooks with SGLang, or raises if it lacks the method that loads tokenizers."""
    hooks = importlib.import_module(_REGISTRY)
    # Raise now if the method is missing, or SGLang would log a traceback in each process.
    pkgutil.resolve_name(_LOADS)
    hooks.HookRegistry.register(_LOADS, _after_loading, hooks.HookType.AFTER)
    try:
        pkgutil.resolve_name(_BRIEFS_WORKERS)
    except (ImportError, AttributeError):
        return  # The workers then depend on SGLang to load plugins.
    hooks.HookRegistry.register(_BRIEFS_WORKERS, _before_briefing, hooks.HookType.BEFORE)


def register() -> bool:
    """Registers our hooks with SGLang if `CWBPE_SGLANG` is on, and returns whether it did.

    This runs in each of SGLang's processes.
    """
    if not is_switched_on(_VARIABLE):
        return False
    try:
        _add_hooks()
    except Exception as error:
        give_up(_log, LookupError(f"this version of SGLang lacks the hook: {error}"))
        del os.environ[_VARIABLE]  # The processes that this one starts would warn again.
        return False
    return True
