"""Builds the rows of ids of one call, as Hugging Face lays them out before it pads them."""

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
    """Returns a call's truncation as a `Cut`, or None if the call does not truncate.

    `reserved` is the number of special tokens in a row. Raises `NotOurs` if they leave too little
    room.
    """
    if not truncation:
        return None
    longest, stride = truncation["max_length"], truncation["stride"]
    # Hugging Face subtracts in unsigned numbers, and checks the stride as if for one text.
    if longest <= reserved or longest - compiled.layout(1, True).reserved <= stride:
        raise NotOurs
    from_left = truncation["direction"] == "left"
    return Cut(longest - reserved, stride, truncation["strategy"], from_left)


class Batch(RowSource):
    """Encodes the texts of one call into rows of ids, and later supplies each row's details.

    `texts` is a flat list of all samples, in which each sample has `sequences` texts: one, or two
    for a pair.
    """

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
        self._tables: dict[int, list[TokenTable]] = {}  # by sample, made on first use

    def encode(self, overflows: bool) -> tuple[list[list[int]], list[list[int]] | None]:
        """Returns the unpadded rows of ids, and how many tokens of each text are in each row.

        The second result is None if the rows' lengths already tell that. With `overflows`, the
        tokens that truncation removes get rows too.
        """
        cut = self.plan.cut
        overflows = overflows and bool(cut)
        text_ids = self._own_ids(overflows)
        if text_ids is None:
            return self._framed_by_the_core(), None
        samples = zip(*[iter(text_ids)] * self._sequences, strict=True)
        return self._with_overflow(samples, cut) if cut and overflows else self._kept(samples)

    def _own_ids(self, overflows: bool) -> list[list[int]] | None:
        """Returns each text's ids without special tokens, for rows that are put together in Python.

        Returns None if the C core can build the whole rows instead: when there are no pairs, no
        overflow rows, and no text that is encoded only in part.
        """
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
        """Returns the truncated rows of single texts, with special tokens added by the C core.

        This is the common case, and takes no step in Python for a row that fits.
        """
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
        """Returns one truncated row for each sample, and the length of each text in each row."""
        layout, cut = self.plan.layout, self.plan.cut
        gaps, order = layout.first_frame.ids, layout.slots
        is_in_order = order == tuple(range(self._sequences))
        rows, slot_lengths = [], []
        for sample in samples:
            lengths = list(map(len, sample))
            if cut and sum(lengths) > cut.room:
                lengths = list(cut.sizes(lengths))
                for ids, size in zip(sample, lengths, strict=True):
                    del ids[slice(len(ids) - size) if cut.from_left else slice(size, None)]
            rows.append(join(gaps, sample if is_in_order else [sample[text] for text in order]))
            slot_lengths.append(lengths if is_in_order else [lengths[text] for text in order])
        return rows, slot_lengths

    def _with_overflow(self, samples: Samples, cut: Cut) -> tuple[list[list[int]], list[list[int]]]:
        """Returns each sample's truncated row and overflow rows, and their texts' lengths.

        It also records in `origins` where each row came from.
        """
        layout = self.plan.layout
        first = (0,) * len(layout.slots)
        rows, slot_lengths, self.origins = [], [], []
        orders: dict[tuple[int, ...], list[tuple[Picks, list[list[int]]]]] = {}  # by window counts
        for index, sample in enumerate(samples):
            sizes = cut.sizes(list(map(len, sample)))
            windows = [cut.divide(sample[text], sizes[text]) for text in layout.slots]
            counts = tuple(map(len, windows))
            if counts not in orders:
                order = (first, *overflow_of(first, counts))
                orders[counts] = [(row, layout.frame_of(row).ids) for row in order]
            for picks, gaps in orders[counts]:
                slots = list(map(list.__getitem__, windows, picks))
                rows.append(join(gaps, slots))
                slot_lengths.append(list(map(len, slots)))
                self.origins.append((index, picks))
        return rows, slot_lengths

    def frames(self, count: int) -> list[Frame]:
        """Returns a `Frame` (the special tokens around the texts) for each of the `count` rows."""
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
        """Returns a lazily computed table of the tokens of the text with index `text`."""
        arguments = self._compiled.handle, self._texts[text], self._flags, kept_spaces
        return TokenTable(functools.partial(objects.describe_text, *arguments))
