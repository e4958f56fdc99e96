"""Builds the columns of a result, such as `input_ids`, in transformers' order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..rows.settings import Wanted
from ..rows.special_tokens import Frame
from .batch import Batch

Column = list[list[Any]]


def _width(batch: Batch, ids: Column, padding: dict[str, Any]) -> int:
    """Returns the length to which the rows are padded."""
    width: int | None = padding["length"]
    if width is None:  # Rows that have overflowed do not count.
        if batch.origins:
            ids = [
                row for row, origin in zip(ids, batch.origins, strict=True) if not any(origin[1])
            ]
        width = max(map(len, ids))
    multiple: int = padding["pad_to_multiple_of"] or 1
    return width + -width % multiple


def _pad(columns: dict[str, Column], width: int, padding: dict[str, Any]) -> None:
    fillers = {
        "input_ids": padding["pad_id"],
        "token_type_ids": padding["pad_type_id"],
        "attention_mask": 0,
        "special_tokens_mask": 1,
    }
    for key, column in columns.items():
        filler = [fillers[key]]
        if padding["direction"] == "left":
            for row in column:
                row[:0] = filler * (width - len(row))
        else:
            for row in column:
                row += filler * (width - len(row))


def _shapes(batch: Batch, ids: Column, slots: Column | None) -> Iterator[tuple[Frame, list[int]]]:
    """Returns, for each row, its special tokens and the lengths of its texts."""
    reserved = batch.plan.layout.reserved
    slots = slots or [[len(row) - reserved] for row in ids]
    return zip(batch.frames(len(ids)), slots, strict=True)


def build_columns(batch: Batch, wanted: Wanted) -> tuple[dict[str, Any], list[Any]]:
    """Encodes the batch, and returns the result's padded columns and an `Encoding` for each row."""
    ids, slots = batch.encode(bool(wanted.overflow))
    columns: dict[str, Any] = {"input_ids": ids}
    if wanted.type_ids:
        columns["token_type_ids"] = [
            frame.types_row(lengths) for frame, lengths in _shapes(batch, ids, slots)
        ]
    if wanted.attention_mask:
        columns["attention_mask"] = [[1] * len(row) for row in ids]
    if wanted.special_tokens_mask:
        columns["special_tokens_mask"] = [
            frame.mask_row(lengths) for frame, lengths in _shapes(batch, ids, slots)
        ]
    if padding := batch.plan.padding:
        batch.plan.width = _width(batch, ids, padding)
        _pad(columns, batch.plan.width, padding)
    encodings = batch.encodings(len(ids))
    if wanted.offsets:
        columns["offset_mapping"] = [encoding.offsets for encoding in encodings]
    if wanted.length:
        columns["length"] = list(map(len, ids))
    if wanted.overflow:
        samples = [sample for sample, _ in batch.origins] if batch.origins else range(len(ids))
        columns["overflow_to_sample_mapping"] = list(samples)
    return columns, encodings
