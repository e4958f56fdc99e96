"""Encodes whole texts."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable
from typing import Any

from .._compile.pipeline import Pipeline
from .._core import objects
from . import arrow

_MOST_THREADS = 1 << 16


def encode(pipeline: Pipeline, text: str, options: int) -> list[int]:
    return objects.encode_text(pipeline.handle, text, options)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _threads(num_threads: int | None) -> int:
    threads = usable_cores() if num_threads is None else operator.index(num_threads)
    if threads < 1:
        raise ValueError(f"num_threads must be at least 1, or None, not {num_threads}")
    return min(threads, _MOST_THREADS)


def _check_many(kind: type) -> None:
    if issubclass(kind, (str, bytes, bytearray, memoryview)):
        raise TypeError(f"expected many texts, not one {kind.__name__}; use encode()")


def encode_batch(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> list[list[int]]:
    try:
        _check_many(type(texts))
        threads = _threads(num_threads)
        return objects.encode_texts(pipeline.handle, tuple(texts), options, threads)
    finally:
        del texts  # They may be views: see _core/bridge.py.


def encode_flat(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> tuple[Any, Any]:
    try:
        import numpy

        _check_many(type(texts))
        threads, is_arrow = _threads(num_threads), arrow.is_array(texts)
        texts = arrow.columns(texts) if is_arrow else tuple(texts)
        ids, offsets = objects.encode_flat(pipeline.handle, texts, is_arrow, options, threads)
    finally:
        del texts
    return numpy.frombuffer(ids, numpy.int32), numpy.frombuffer(offsets, numpy.int64)
