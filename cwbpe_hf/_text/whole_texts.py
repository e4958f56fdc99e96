"""Encodes whole texts."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable

from .._compile.pipeline import Pipeline
from .._core import objects

_MOST_THREADS = 1 << 16


def encode(pipeline: Pipeline, text: str, options: int) -> list[int]:
    return objects.encode_text(pipeline.handle, text, options)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def encode_batch(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> list[list[int]]:
    try:
        if isinstance(texts, (str, bytes, bytearray, memoryview)):
            raise TypeError(f"expected many texts, not one {type(texts).__name__}; use encode()")
        threads = usable_cores() if num_threads is None else operator.index(num_threads)
        if threads < 1:
            raise ValueError(f"num_threads must be at least 1, or None, not {num_threads}")
        threads = min(threads, _MOST_THREADS)
        return objects.encode_texts(pipeline.handle, tuple(texts), options, threads)
    finally:
        del texts  # They may be views: see _core/bridge.py.
