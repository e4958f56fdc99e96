"""Reproduces Hugging Face's truncation, as arithmetic on lengths.

A text's tokens are divided into *windows*: the first is kept, and the others overflow.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .settings import NotOurs

Window = tuple[int, int]
Picks = tuple[int, ...]  # a row, as the index of the window that it has of each text


class Cut(NamedTuple):
    """Holds a call's truncation settings, and computes which tokens are kept and which overflow."""

    room: int  # how many tokens a row's texts may have together; at least 1
    stride: int
    strategy: str
    from_left: bool

    def sizes(self, lengths: Sequence[int]) -> Sequence[int]:
        """Returns how many tokens truncation keeps of each text, given the texts' `lengths`.

        That number is also the size of the text's windows. Raises `NotOurs` where Hugging Face
        fails.
        """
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
        if stride and any(
            0 < size < lengths[at] and size <= stride for at, size in enumerate(sizes)
        ):
            raise NotOurs
        return sizes

    def count_windows(self, length: int, size: int) -> int:
        """Returns how many windows of `size` tokens truncation makes of `length` tokens."""
        if size == length:
            return 1
        return 1 - (size - length) // (size - self.stride) if size else 2

    def window(self, length: int, size: int, index: int) -> Window:
        """Returns the start and stop of window `index`, when `length` tokens are cut to `size`.

        If `size` is 0, window 0 is empty and the whole text overflows into window 1.
        """
        if not size:
            return 0, length * index
        start = index * (size - self.stride)
        stop = min(start + size, length)
        return (length - stop, length - start) if self.from_left else (start, stop)

    def divide(self, ids: list[int], size: int) -> list[list[int]]:
        """Splits `ids` into windows of at most `size`: first the kept ids, then the overflow."""
        length = len(ids)
        if size == length:
            return [ids]
        indices = range(self.count_windows(length, size))
        return [ids[slice(*self.window(length, size, index))] for index in indices]


def overflow_of(picks: Picks, counts: Sequence[int]) -> list[Picks]:
    """Returns the rows that overflow from the row `picks`, in Hugging Face's order.

    A row is given as the index of its window in each text. `counts` has each text's number of
    windows. The order is the one in which Hugging Face joins the texts.
    """
    rows: list[Picks] = []
    for slot, pick in enumerate(picks):
        others = range(1, 1 if pick else counts[slot])
        rows = [(*row, window) for row in rows for window in (pick, *others)]
        rows += [(*picks[:slot], window) for window in others]
    return rows
