"""Hugging Face's truncation, as arithmetic. A text's tokens are divided into *windows*: the first
is kept, and the others overflow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .settings import NotOurs

Window = tuple[int, int]
Picks = tuple[int, ...]  # a row: the window in each of its slots


class Cut(NamedTuple):
    room: int  # for the texts' tokens together; at least 1
    stride: int
    strategy: str
    from_left: bool

    def sizes(self, lengths: Sequence[int]) -> Sequence[int]:
        """How long each text's windows are. Raises `NotOurs` where Hugging Face fails."""
        room, stride, strategy, _ = self
        excess = sum(lengths) - room
        if excess <= 0:
            return lengths
        sizes = list(lengths)
        if strategy == "longest_first" and len(sizes) == 2:
            longer = int(sizes[0] <= sizes[1])
            sizes[1 - longer] = shorter = min(sizes[1 - longer], room // 2)
            sizes[longer] = room - shorter
        else:
            chosen = int(strategy == "only_second")
            if chosen == len(sizes) or sizes[chosen] <= excess:
                raise NotOurs
            sizes[chosen] -= excess
        if stride and any(0 < own < lengths[at] and own <= stride for at, own in enumerate(sizes)):
            raise NotOurs
        return sizes

    def count_windows(self, length: int, size: int) -> int:
        if size == length:
            return 1
        return 1 - (size - length) // (size - self.stride) if size else 2

    def window(self, length: int, size: int, index: int) -> Window:
        """Where nothing is kept, all overflows at once."""
        if not size:
            return 0, length * index
        start = index * (size - self.stride)
        stop = min(start + size, length)
        return (length - stop, length - start) if self.from_left else (start, stop)

    def divide(self, ids: list[int], size: int) -> list[list[int]]:
        """The ids of each window."""
        length = len(ids)
        if size == length:
            return [ids]
        indices = range(self.count_windows(length, size))
        return [ids[slice(*self.window(length, size, index))] for index in indices]


def overflow_of(picks: Picks, counts: Sequence[int]) -> list[Picks]:
    """The rows that overflow from this one, in the order in which Hugging Face joins slots."""
    rows: list[Picks] = []
    for slot, pick in enumerate(picks):
        others = range(1, 1 if pick else counts[slot])
        rows = [(*row, own) for row in rows for own in (pick, *others)]
        rows += [(*picks[:slot], own) for own in others]
    return rows
