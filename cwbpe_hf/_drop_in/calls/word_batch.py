"""Builds the rows of a call whose texts are already split into words.

Hugging Face encodes each word as a text of its own, and joins the results.
"""

from __future__ import annotations

import functools
from itertools import accumulate, chain, pairwise
from typing import Any

from ..._core import objects
from ..encodings.token_table import TokenTable, WordTable
from ..rows.settings import NotOurs
from . import fetch_ids
from .batch import Batch
from .samples import are_strings


class WordBatch(Batch):
    """Encodes the texts of one call when each text is given as a list of words."""

    def _own_ids(self, overflows: bool) -> list[list[int]]:
        # Encodings are read later, when the caller may have changed its lists.
        self._words = words = tuple(chain.from_iterable(self._texts))
        self._starts = list(accumulate(map(len, self._texts), initial=0))
        self._texts = []
        if not are_strings(words):
            raise NotOurs
        ids, self._offsets = fetch_ids.flat_ids(self._compiled, words, self._flags)
        bounds = pairwise(map(self._offsets.__getitem__, self._starts))
        return [objects.list_of_words(ids[start:stop]) for start, stop in bounds]

    def quick_word_ids(self, row: int) -> list[int | None] | None:
        """Returns a row's word ids without building its token table, if it is one untruncated text.

        Returns None for a pair, or if the call has overflow rows. Token classification asks every
        row for its word ids, and the tables would take most of its time.
        """
        if self._sequences > 1 or self.origins:
            return None
        plan, offsets = self.plan, self._offsets[self._starts[row] : self._starts[row + 1] + 1]
        count = offsets[-1] - offsets[0]
        if plan.cut and count > plan.cut.room:
            return None
        words: list[Any] = objects.number_words(offsets, 0, count)
        return plan.padded(plan.layout.first_frame.marks_row(None, [words]), None)

    def _table_of(self, text: int, kept_spaces: int) -> TokenTable:
        start, stop = self._starts[text], self._starts[text + 1]
        arguments = self._compiled.handle, self._words[start:stop], self._flags, kept_spaces
        describe = functools.partial(objects.describe_words, *arguments)
        return WordTable(describe, self._offsets[start : stop + 1])
