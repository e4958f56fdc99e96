"""Encodes many texts at once."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable
from typing import Any

from .._compile.pipeline import Pipeline
from .._core import objects
from . import arrow

_MOST_THREADS = 1 << 16


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(num_threads: int | None) -> int:
    threads = usable_cores() if num_threads is None else operator.index(num_threads)
    if threads < 1:
        raise ValueError(f"num_threads must be at least 1, or None, not {num_threads}")
    return min(threads, _MOST_THREADS)


def _has_columns(texts: Any) -> bool:
    """Returns whether `texts` is a table or a mapping, of any library, rather than a list of texts.

    Iterating over a table gives the names of its columns, or whole rows. A single column of pandas
    has keys too, but only one dimension.
    """
    kind = type(texts)
    is_mapping = hasattr(kind, "keys") and hasattr(kind, "items") and not hasattr(kind, "ndim")
    is_table = hasattr(kind, "columns") or hasattr(kind, "column_names")
    return is_mapping or is_table or bool(getattr(getattr(texts, "dtype", None), "names", None))


def _check_many(texts: object) -> None:
    """Raises TypeError if `texts` is a single text or a whole table, rather than many texts."""
    name = type(texts).__name__
    try:
        if isinstance(texts, (str, bytes, bytearray, memoryview)):
            raise TypeError(f"expected many texts, not one {name}; use encode()")
        if type(texts) is not list and _has_columns(texts):
            raise TypeError(
                f"expected many texts, not a whole {name}; pass the column that holds them, such as"
                ' data["text"]'
            )
    finally:
        del texts


def encode_batch(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> list[list[int]]:
    try:
        _check_many(texts)
        threads = thread_count(num_threads)
        return objects.encode_texts(pipeline.handle, tuple(texts), options, threads)
    finally:
        del texts  # They may be views: see _core/bridge.py.


def encode_flat(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> tuple[Any, Any]:
    """Encodes many texts, and returns NumPy arrays of all ids end to end and of their offsets."""
    try:
        import numpy

        _check_many(texts)
        threads, array = thread_count(num_threads), arrow.as_array(texts)
        is_arrow = array is not None
        texts = arrow.columns(array) if is_arrow else tuple(texts)
        ids, offsets = objects.encode_flat(pipeline.handle, texts, is_arrow, options, threads)
    finally:
        del texts
    return numpy.frombuffer(ids, numpy.int32), numpy.frombuffer(offsets, numpy.int64)
