"""A stock call leaves its truncation and padding on the backend, where saving, copying and direct
use find them. Ours do not need them there, but leave the same, unless another thread is in a
stock call."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any

from ..rows.settings import Settings

_lock = threading.RLock()
_in_stock_calls: list[tuple[int, int]] = []  # the `id` of the backend of each, and its thread


def leave_settings(backend: Any, settings: Settings) -> None:
    if (
        backend.truncation == settings.truncation
        and backend.padding == settings.padding
        and backend.encode_special_tokens == settings.split_special_tokens
    ):
        return
    with _lock, contextlib.suppress(RuntimeError):  # Another thread is using it directly.
        threads = {thread for own, thread in _in_stock_calls[:] if own == id(backend)}
        if threads <= {threading.get_ident()}:
            settings.apply(backend)


@contextlib.contextmanager
def stock_call(backend: Any) -> Iterator[None]:
    call = id(backend), threading.get_ident()
    with _lock:
        _in_stock_calls.append(call)
    try:
        yield
    finally:
        _in_stock_calls.remove(call)


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
