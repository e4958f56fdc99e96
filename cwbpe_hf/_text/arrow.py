"""Finds the buffers that hold the texts of an Arrow array.

This module never imports pyarrow: a caller who has an array has already imported it.
"""

from __future__ import annotations

import sys
from typing import Any

# The offsets, the size of one, and the bytes that they point into.
Column = tuple[memoryview, int, memoryview]


def as_array(texts: Any) -> Any:
    """Returns the Arrow array that `texts` is, or that backs a pandas column, or else None."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is None:
        return None
    if getattr(getattr(texts, "dtype", None), "storage", None) == "pyarrow":
        return pyarrow.array(texts)
    return texts if isinstance(texts, (pyarrow.Array, pyarrow.ChunkedArray)) else None


def _laid_end_to_end(chunk: Any) -> tuple[Any, int]:
    """Returns an Arrow chunk with its strings in one buffer, and its offsets' size (4 or 8 bytes).

    Chunks of string views, dictionary-encoded strings or nulls are converted, and other chunks of
    strings are returned as they are. Any other type raises TypeError.
    """
    pyarrow, kind = sys.modules["pyarrow"], chunk.type
    types = pyarrow.types
    if types.is_string(kind) or types.is_binary(kind):
        return chunk, 4
    if types.is_large_string(kind) or types.is_large_binary(kind):
        return chunk, 8
    if types.is_dictionary(kind):
        return _laid_end_to_end(_laid_end_to_end(chunk.dictionary)[0].take(chunk.indices))
    if types.is_null(kind) or str(kind) in ("string_view", "binary_view"):
        try:
            return chunk.cast(pyarrow.large_binary()), 8
        except pyarrow.ArrowNotImplementedError:  # Views can be cast from pyarrow 18 on.
            return pyarrow.array(chunk.to_pylist(), pyarrow.large_binary()), 8
    raise TypeError(f"expected an Arrow array of strings, not of {kind}")


def columns(array: Any) -> tuple[Column, ...]:
    """Returns the offsets, the size of an offset, and the bytes of each chunk of an Arrow array.

    Empty chunks are left out, and a null raises TypeError.
    """
    found, first = [], 0
    for given in getattr(array, "chunks", [array]):
        chunk, width = _laid_end_to_end(given)
        if chunk.null_count:
            index = first + chunk.is_null().index(True).as_py()
            raise TypeError(f"texts[{index}]: expected a text, not a null")
        if count := len(chunk):
            _, offsets, data = chunk.buffers()
            offsets = offsets.slice(chunk.offset * width, (count + 1) * width)
            found.append((memoryview(offsets), width, memoryview(data or b"")))
        first += count
    return tuple(found)
