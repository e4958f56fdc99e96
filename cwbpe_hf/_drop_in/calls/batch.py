"""The rows of ids of one call, as Hugging Face lays them out before it pads them."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from itertools import repeat
from typing import Any

from ..._core import objects
from ..backend.compiled import CompiledBackend
from ..backend.prefix_cache import PrefixCache
from ..encodings.encoding import Encoding, RowSource
from ..encodings.shape import Parts
from ..encodings.token_table import TokenTable
from ..rows.plan import Plan
from ..rows.settings import NotOurs, Settings
from ..rows.special_tokens import Frame, join
from ..rows.truncation import Cut, Picks, overflow_of
from . import fetch_ids

Samples = Iterable[tuple[list[int], ...]]  # the ids of each text, without special tokens


def _cut_of(
    compiled: CompiledBackend, truncation: dict[str, Any] | None, reserved: int
) -> Cut | None:
    if not truncation:
        return None
    longest, stride = truncation["max_length"], truncation["stride"]
    # Hugging Face subtracts in unsigned numbers, and checks the stride as if for one text.
    if longest <= reserved or longest - compiled.layout(1, True).reserved <= stride:
        raise NotOurs
    from_left = truncation["direction"] == "left"
    return Cut(longest - reserved, stride, truncation["strategy"], from_left)


class Batch(RowSource):
    """`texts` holds the samples end to end, each of `sequences` texts."""

    def __init__(
        self,
        compiled: CompiledBackend,
        cache: PrefixCache,
        texts: list[Any],
        sequences: int,
        settings: Settings,
    ) -> None:
        self._compiled, self._cache, self._settings = compiled, cache, settings
        self._texts, self._sequences = texts, sequences
        self._flags = fetch_ids.FLAGS[False, settings.split_special_tokens]
        layout = compiled.layout(sequences, settings.add_special_tokens)
        cut = _cut_of(compiled, settings.truncation, layout.reserved)
        self.plan = Plan(layout, cut, settings.padding, 0, cache.count_delegated)
        # The sample and the windows of each row, unless each sample has one row.
        self.origins: list[tuple[int, Picks]] | None = None
        self._tables: dict[int, list[TokenTable]] = {}  # of each sample that was asked about

    def encode(self, overflows: bool) -> tuple[list[list[int]], list[list[int]] | None]:
        """The rows, and the lengths of each one's slots unless its own length tells those."""
        cut = self.plan.cut
        overflows = overflows and bool(cut)
        own_ids = self._own_ids(overflows)
        if own_ids is None:
            return self._framed_by_the_core(), None
        samples = zip(*[iter(own_ids)] * self._sequences, strict=True)
        return self._with_overflow(samples, cut) if cut and overflows else self._kept(samples)

    def _own_ids(self, overflows: bool) -> list[list[int]] | None:
        """Those of each text without special tokens, or None if the core can make whole rows."""
        cut = self.plan.cut
        in_part = (
            fetch_ids.read_in_part(self._texts, self._sequences, cut)
            if cut and not overflows
            else []
        )
        if self._sequences == 1 and not overflows and not in_part:
            return None
        return fetch_ids.enough_ids(
            self._compiled,
            self._cache,
            self._texts,
            self._settings.split_special_tokens,
            in_part,
            self._sequences,
            cut.room if cut else 0,
        )

    def _framed_by_the_core(self) -> list[list[int]]:
        """The common case, which takes no step in Python for a row that fits."""
        options = self._settings.add_special_tokens, self._settings.split_special_tokens
        rows = fetch_ids.whole_ids(self._compiled, self._cache, self._texts, 1, options)
        if cut := self.plan.cut:
            before, after = map(len, self.plan.layout.first_frame.ids)
            longest = before + cut.room + after
            for row in [row for row in rows if len(row) > longest]:
                if cut.strategy == "only_second":
                    raise NotOurs
                excess = len(row) - longest
                start = before if cut.from_left else before + cut.room
                del row[start : start + excess]
        return rows

    def _kept(self, samples: Samples) -> tuple[list[list[int]], list[list[int]]]:
        layout, cut = self.plan.layout, self.plan.cut
        gaps, order = layout.first_frame.ids, layout.slots
        is_in_order = order == tuple(range(self._sequences))
        rows, slot_lengths = [], []
        for sample in samples:
            lengths = list(map(len, sample))
            if cut and sum(lengths) > cut.room:
                lengths = list(cut.sizes(lengths))
                for own, size in zip(sample, lengths, strict=True):
                    del own[slice(len(own) - size) if cut.from_left else slice(size, None)]
            rows.append(join(gaps, sample if is_in_order else [sample[own] for own in order]))
            slot_lengths.append(lengths if is_in_order else [lengths[own] for own in order])
        return rows, slot_lengths

    def _with_overflow(self, samples: Samples, cut: Cut) -> tuple[list[list[int]], list[list[int]]]:
        layout = self.plan.layout
        first = (0,) * len(layout.slots)
        rows, slot_lengths, self.origins = [], [], []
        orders: dict[tuple[int, ...], list[tuple[Picks, list[list[int]]]]] = {}  # by window counts
        for index, sample in enumerate(samples):
            sizes = cut.sizes(list(map(len, sample)))
            windows = [cut.divide(sample[own], sizes[own]) for own in layout.slots]
            counts = tuple(map(len, windows))
            if counts not in orders:
                order = (first, *overflow_of(first, counts))
                orders[counts] = [(own, layout.frame_of(own).ids) for own in order]
            for picks, gaps in orders[counts]:
                slots = list(map(list.__getitem__, windows, picks))
                rows.append(join(gaps, slots))
                slot_lengths.append(list(map(len, slots)))
                self.origins.append((index, picks))
        return rows, slot_lengths

    def frames(self, count: int) -> list[Frame]:
        layout = self.plan.layout
        if self.origins is None:
            return [layout.first_frame] * count
        return [layout.frame_of(picks) for _, picks in self.origins]

    def encodings(self, count: int) -> list[Encoding]:
        return list(map(Encoding, repeat(self), range(count)))

    def parts(self, row: int) -> Parts:
        layout = self.plan.layout
        sample, picks = self.origins[row] if self.origins else (row, (0,) * len(layout.slots))
        if sample not in self._tables:
            kept_spaces = enumerate(layout.kept_spaces, sample * self._sequences)
            self._tables[sample] = [self._table_of(text, kept) for text, kept in kept_spaces]
        return self.plan, self._tables[sample], picks

    def _table_of(self, text: int, kept_spaces: int) -> TokenTable:
        arguments = self._compiled.handle, self._texts[text], self._flags, kept_spaces
        return TokenTable(functools.partial(objects.describe_text, *arguments))
