"""Holds what the server plugins share: reading their environment variables, patching, and the one
line that each writes to the log.
"""

from __future__ import annotations

import logging
import os
from typing import Any

from .._drop_in.patch import DEFAULT_CACHE_BYTES, patch_tokenizer


def is_switched_on(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() in ("1", "true", "yes", "on")


def _cache_bytes() -> int:
    megabytes = os.environ.get("CWBPE_CACHE_MB", "").strip()
    if megabytes and not megabytes.isdecimal():
        raise ValueError(f"CWBPE_CACHE_MB must be a whole number, not {megabytes!r}")
    return int(megabytes) << 20 if megabytes else DEFAULT_CACHE_BYTES


def accelerate(tokenizer: Any) -> None:
    """Patches a server's tokenizer, with the cache size that `CWBPE_CACHE_MB` sets."""
    patch_tokenizer(tokenizer, cache_bytes=_cache_bytes())


def announce(log: logging.Logger) -> None:
    """Logs that the tokenizer is patched, and the size of its prefix cache."""
    megabytes = _cache_bytes() >> 20
    log.info("cwbpe-hf accelerates the tokenizer, with a prefix cache of %d MiB", megabytes)


def give_up(log: logging.Logger, error: Exception) -> None:
    """Logs a warning that the tokenizer stays unpatched because of `error`."""
    log.warning("cwbpe-hf leaves the tokenizer as it is: %s: %s", type(error).__name__, error)
