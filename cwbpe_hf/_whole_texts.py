"""Encodes whole texts. C does the work, and says only *that* a text is bad; this says why."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable

from . import _bridge, _objects
from ._compile.pipeline import Pipeline
from ._native import lib

_MOST_THREADS = 1 << 16


def _as_text(data: object) -> str | bytes:
    if isinstance(data, str) or type(data) is bytes:
        return data
    return _bridge.copy_of(_bridge.as_utf8(data))


def encode(pipeline: Pipeline, data: object, options: int) -> list[int]:
    text = _as_text(data)
    result = _objects.encode_text(pipeline.handle, text, options)
    if isinstance(result, list):
        return result
    if result == lib.CWBPE_INVALID_UTF8:
        raise _bridge.decoding_error(_bridge.as_utf8(text))
    raise _bridge.error_for(result)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _at_index(error: Exception, index: int) -> Exception:
    if isinstance(error, (UnicodeDecodeError, UnicodeEncodeError)):
        *place, reason = error.args
        kind: type[Exception] = type(error)
        return kind(*place, f"{reason}, in texts[{index}]")
    return type(error)(f"texts[{index}]: {error}")


def encode_batch(
    pipeline: Pipeline, texts: Iterable[object], options: int, num_threads: int | None
) -> list[list[int]]:
    if isinstance(texts, (str, bytes, bytearray, memoryview)):
        raise TypeError(f"expected many texts, not one {type(texts).__name__}; use encode()")
    threads = usable_cores() if num_threads is None else operator.index(num_threads)
    if threads < 1:
        raise ValueError(f"num_threads must be at least 1, or None, not {num_threads}")
    threads, listed = min(threads, _MOST_THREADS), tuple(texts)
    result = _objects.encode_texts(pipeline.handle, listed, options, threads)
    if isinstance(result, list):
        return result

    # Some text is bad, or of a type that C does not read.
    converted = []
    for index, data in enumerate(listed):
        try:
            converted.append(_as_text(data))
        except TypeError as error:
            raise _at_index(error, index) from None
    if any(map(operator.is_not, converted, listed)):
        return encode_batch(pipeline, converted, options, threads)
    try:
        encode(pipeline, listed[result], options)
    except ValueError as error:
        raise _at_index(error, result) from None
    raise RuntimeError(f"texts[{result}] failed in a batch, but not alone")
