"""The columns of a result, in transformers' order: the ids, and what is wanted beside them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .frames import Frame
from .rows import Rows
from .settings import Wanted
from .version import STOPS_EARLY

Column = list[list[Any]]


def _width(rows: Rows, ids: Column, padding: dict[str, Any]) -> int:
    width: int | None = padding["length"]
    if width is None:  # Rows that have overflowed do not count.
        if rows.origins:
            ids = [row for row, own in zip(ids, rows.origins, strict=True) if not any(own[1])]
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


def _shapes(rows: Rows, ids: Column, slots: Column | None) -> Iterator[tuple[Frame, list[int]]]:
    reserved = rows.plan.layout.reserved
    slots = slots or [[len(row) - reserved] for row in ids]
    return zip(rows.frames(len(ids)), slots, strict=True)


def build_columns(rows: Rows, wanted: Wanted) -> tuple[dict[str, Any], list[Any] | None]:
    """The columns, and the encodings if those had to be made for them."""
    ids, slots = rows.encode(bool(wanted.overflow))
    columns: dict[str, Any] = {"input_ids": ids}
    if wanted.type_ids:
        columns["token_type_ids"] = [
            frame.types_row(lengths) for frame, lengths in _shapes(rows, ids, slots)
        ]
    if wanted.attention_mask:
        columns["attention_mask"] = [[1] * len(row) for row in ids]
    if wanted.special_tokens_mask:
        columns["special_tokens_mask"] = [
            frame.mask_row(lengths) for frame, lengths in _shapes(rows, ids, slots)
        ]
    if padding := rows.plan.padding:
        rows.plan.width = _width(rows, ids, padding)
        _pad(columns, rows.plan.width, padding)
    encodings = rows.own_encodings() if wanted.offsets else None
    if encodings:
        columns["offset_mapping"] = [own.offsets for own in encodings]
    if wanted.length:
        columns["length"] = list(map(len, ids))
    if wanted.overflow:
        samples = [sample for sample, _ in rows.origins] if rows.origins else range(len(ids))
        columns["overflow_to_sample_mapping"] = list(samples)
    return columns, None if STOPS_EARLY else encodings
