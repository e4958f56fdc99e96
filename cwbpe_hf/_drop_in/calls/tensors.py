"""Turns the columns of a result into tensors.

PyTorch and NumPy read nested lists slowly, so rectangular columns are first packed into arrays.
transformers converts the other columns, and raises every error.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy

from ..._core import objects


def _as_array(column: list[Any], has_pairs: bool) -> Any:
    """Returns a column as a NumPy array of int64, or None unless it is a rectangle of integers."""
    width = len(column[0]) if type(column[0]) is list else 0
    packed = objects.pack_rows(column, width, has_pairs)
    if packed is None:
        return None
    shape = (len(column), width, 2) if has_pairs else (len(column), width)
    return numpy.frombuffer(packed, numpy.int64).reshape(shape)


def _copier(tensor_type: object) -> Any:
    """Returns the function that copies an array into a PyTorch or NumPy tensor, or else None.

    The copy owns its memory. Importing PyTorch is left to transformers.
    """
    if not isinstance(tensor_type, str):
        return None
    if tensor_type == "pt":
        return getattr(sys.modules.get("torch"), "tensor", None)
    return numpy.array if tensor_type == "np" else None


def convert(result: Any, tensor_type: object) -> Any:
    """Converts the columns of the `BatchEncoding` `result` to tensors in place, and returns it."""
    if copier := _copier(tensor_type):
        for key, column in result.data.items():
            if (array := _as_array(column, key == "offset_mapping")) is not None:
                result.data[key] = copier(array)
    return result.convert_to_tensors(tensor_type)
