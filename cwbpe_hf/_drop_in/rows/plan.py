"""Defines `Plan`, the settings that all rows of one call's result share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ..._core.names import stored
from ..._text import pickling
from .special_tokens import Frame, Layout
from .truncation import Cut

T = TypeVar("T")


@dataclass(slots=True)
class Plan:
    """Holds what all rows of one result share: special tokens, truncation and padding."""

    layout: Layout
    cut: Cut | None
    padding: dict[str, Any] | None  # as in `Settings`
    width: int = 0  # the length to which rows are padded
    count_delegated: Callable[[], None] = lambda: None

    def pads_left(self) -> bool:
        return bool(self.padding and self.padding["direction"] == "left")

    def padded(self, row: list[T], filler: T) -> list[T]:
        """Pads `row` in place with `filler` to the result's width, and returns it."""
        if len(row) < self.width:
            place = 0 if self.pads_left() else len(row)
            row[place:place] = [filler] * (self.width - len(row))
        return row

    def __deepcopy__(self, memo: object) -> Plan:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        frames = {key: frame._asdict() for key, frame in self.layout.frames.items()}
        state = pickling.stamp(
            layout=self.layout._asdict() | {"frames": frames},
            cut=self.cut and self.cut._asdict(),
            padding=self.padding,
            width=self.width,
        )
        return new_plan, (state,)


@stored
def new_plan(state: object) -> Plan:
    """Rebuilds a `Plan` from its pickled state."""
    fields = pickling.upgrade(state)
    frames = {key: Frame(**frame) for key, frame in fields["layout"]["frames"].items()}
    layout = Layout(**fields["layout"] | {"frames": frames})
    return Plan(layout, fields["cut"] and Cut(**fields["cut"]), fields["padding"], fields["width"])
