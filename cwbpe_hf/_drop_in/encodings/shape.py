"""Computes where the tokens of each text, the special tokens and the padding lie in one row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..rows.plan import Plan
from ..rows.truncation import Picks
from .token_table import TokenTable

Parts = tuple[Plan, Sequence[TokenTable], Picks]  # what a row is made of


class Places(NamedTuple):
    """Holds the token positions of the texts and of the sequences in one padded row."""

    slots: list[int]  # where each text starts
    sequences: dict[int, tuple[int, int]]  # where each sequence starts and ends


class Shape:
    """Holds one row's length, its padding, its special tokens, and the part of each text it has."""

    __slots__ = ("frame", "length", "pads", "plan", "windows")

    def __init__(self, plan: Plan, texts: Sequence[TokenTable], picks: Picks) -> None:
        layout, cut = plan.layout, plan.cut
        self.plan, self.frame = plan, layout.frame_of(picks)
        lengths = [text.count() for text in texts]
        # `windows` has, for each slot, its text and the start and stop of the tokens that it holds.
        if cut and sum(lengths) > cut.room:
            sizes = cut.sizes(lengths)
            self.windows = [
                (texts[sequence], *cut.window(lengths[sequence], sizes[sequence], pick))
                for sequence, pick in zip(layout.slots, picks, strict=True)
            ]
        else:
            self.windows = [(texts[sequence], 0, lengths[sequence]) for sequence in layout.slots]
        unpadded = sum(map(len, self.frame.ids))
        for _, start, stop in self.windows:
            unpadded += stop - start
        self.length = max(unpadded, plan.width)
        self.pads = self.length - unpadded

    def slot_lengths(self) -> list[int]:
        """Returns how many tokens of each text the row holds, in the row's order."""
        return [stop - start for _, start, stop in self.windows]

    def places(self) -> Places:
        """Returns the positions in the padded row at which each text and each sequence lies."""
        # Where each token of the frame starts, with a slot counted as one token.
        bounds, starts, lengths = [self.pads * self.plan.pads_left()], [], self.slot_lengths()
        for index, gap in enumerate(self.frame.ids):
            bounds += range(bounds[-1] + 1, bounds[-1] + 1 + len(gap))
            if index < len(lengths):
                starts.append(bounds[-1])
                bounds.append(bounds[-1] + lengths[index])
        ranges = self.frame.ranges.items()
        return Places(starts, {id: (bounds[low], bounds[high]) for id, (low, high) in ranges})
