"""Where the tokens of each text, the special tokens and the padding lie in one row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..rows.plan import Plan
from ..rows.truncation import Picks
from .token_table import TokenTable

Parts = tuple[Plan, Sequence[TokenTable], Picks]  # what a row is made of


class Places(NamedTuple):
    slots: list[int]  # where each starts
    sequences: dict[int, tuple[int, int]]  # where each starts and ends


class Shape:
    __slots__ = ("frame", "length", "pads", "plan", "windows")

    def __init__(self, plan: Plan, texts: Sequence[TokenTable], picks: Picks) -> None:
        layout, cut = plan.layout, plan.cut
        self.plan, self.frame = plan, layout.frame_of(picks)
        lengths = [own.count() for own in texts]
        # In each slot: its text, and the window of that text's tokens.
        if cut and sum(lengths) > cut.room:
            sizes = cut.sizes(lengths)
            self.windows = [
                (texts[own], *cut.window(lengths[own], sizes[own], pick))
                for own, pick in zip(layout.slots, picks, strict=True)
            ]
        else:
            self.windows = [(texts[own], 0, lengths[own]) for own in layout.slots]
        unpadded = sum(map(len, self.frame.ids))
        for _, start, stop in self.windows:
            unpadded += stop - start
        self.length = max(unpadded, plan.width)
        self.pads = self.length - unpadded

    def slot_lengths(self) -> list[int]:
        return [stop - start for _, start, stop in self.windows]

    def places(self) -> Places:
        # Where each token of the frame starts, with a slot counted as one token.
        bounds, starts, lengths = [self.pads * self.plan.pads_left()], [], self.slot_lengths()
        for index, gap in enumerate(self.frame.ids):
            bounds += range(bounds[-1] + 1, bounds[-1] + 1 + len(gap))
            if index < len(lengths):
                starts.append(bounds[-1])
                bounds.append(bounds[-1] + lengths[index])
        ranges = self.frame.ranges.items()
        return Places(starts, {id: (bounds[low], bounds[high]) for id, (low, high) in ranges})
