"""Turns columns into tensors. PyTorch and NumPy read nested lists slowly, so those that are
rectangles are packed first. transformers converts the rest, and words every error."""

from __future__ import annotations

import sys
from typing import Any

import numpy

from ..._core import objects


def _as_array(column: list[Any], has_pairs: bool) -> Any:
    width = len(column[0]) if type(column[0]) is list else 0
    packed = objects.pack_rows(column, width, has_pairs)
    if packed is None:
        return None
    shape = (len(column), width, 2) if has_pairs else (len(column), width)
    return numpy.frombuffer(packed, numpy.int64).reshape(shape)


def _copier(tensor_type: object) -> Any:
    """What makes a tensor that owns its memory from an array. transformers imports PyTorch."""
    if not isinstance(tensor_type, str):
        return None
    if tensor_type == "pt":
        return getattr(sys.modules.get("torch"), "tensor", None)
    return numpy.array if tensor_type == "np" else None


def convert(result: Any, tensor_type: object) -> Any:
    if copier := _copier(tensor_type):
        for key, column in result.data.items():
            if (array := _as_array(column, key == "offset_mapping")) is not None:
                result.data[key] = copier(array)
    return result.convert_to_tensors(tensor_type)
