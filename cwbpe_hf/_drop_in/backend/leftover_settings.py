"""Stores a call's truncation and padding settings on the backend, as an unpatched call does.

A patched call does not need them there, but code that saves, copies or directly uses the backend
sees them. They are not stored while another thread is running Hugging Face's code on that backend.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any

from ..rows.settings import Settings

_lock = threading.RLock()
_in_stock_calls: list[tuple[int, int]] = []  # the backend's `id` and the thread of each such call


def leave_settings(backend: Any, settings: Settings) -> None:
    """Sets a call's `settings` on the backend, unless another thread is encoding with it."""
    if (
        backend.truncation == settings.truncation
        and backend.padding == settings.padding
        and backend.encode_special_tokens == settings.split_special_tokens
    ):
        return
    with _lock, contextlib.suppress(RuntimeError):  # Another thread is using the backend.
        threads = {thread for used, thread in _in_stock_calls[:] if used == id(backend)}
        if threads <= {threading.get_ident()}:
            settings.apply(backend)


@contextlib.contextmanager
def stock_call(backend: Any) -> Iterator[None]:
    """Marks `backend` as in use by Hugging Face's own code during the `with` block.

    Meanwhile, `leave_settings` in other threads does not change the backend's settings.
    """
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
