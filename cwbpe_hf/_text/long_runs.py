"""Limits how far the search for a chunk's end must read in a long run of similar characters.

In some runs, such as whitespace or digits, later text could still change every id. Without a limit,
the search for each chunk would have to read all the rest of the run.
"""

from __future__ import annotations

import unicodedata
import weakref
from collections.abc import Callable, Iterable
from itertools import accumulate, compress, count, islice, takewhile, tee
from typing import NamedTuple

from .._compile.floors import Floor, Floors, marks
from .._compile.pipeline import Pipeline

_SHORTEST_RUN = 32  # a shorter run takes less time to read than to find a bound for
_STUDY_SECONDS = 0.1  # about the least time that analysing a large vocabulary takes
_floors: weakref.WeakKeyDictionary[Pipeline, Floors] = weakref.WeakKeyDictionary()


class Run(NamedTuple):
    """Holds the span of a run of similar characters, and a lower bound on its ids, if known.

    The characters are all combining marks, all whitespace, or all of one Unicode category.
    """

    start: int
    end: int
    floor: Floor | None

    def limit(self, text: str, head_start: int, num_tokens: int) -> int:
        """Returns a position at which a chunk from `head_start` has over `num_tokens` ids.

        From that position on, the ids of this run alone are too many. Returns `len(text) + 1` if no
        such position is known.
        """
        floor, start, nowhere = self.floor, max(self.start, head_start), len(text) + 1
        if not floor or (floor.only_at_start and start > head_start):
            return nowhere
        weights: Iterable[float]
        weights = map(floor.weights.__getitem__, _chars(text, range(start, self.end)))
        if start > head_start:
            # Characters that weigh nothing may vanish, so they do not make the run long.
            weights, probe = tee(weights)
            if next(islice(filter(None, probe), floor.shortest, None), None) is None:
                return nowhere
        is_too_heavy = float(num_tokens + floor.slack).__lt__
        return next(compress(count(start + 1), map(is_too_heavy, accumulate(weights))), nowhere)


def _chars(text: str, places: range) -> Iterable[str]:
    return map(text.__getitem__, places)


def _is_like(char: str) -> Callable[[str], bool]:
    """Returns a function that tests whether a character belongs in the same run as `char`."""
    if char in marks():
        return marks().__contains__
    if char.isspace():
        return str.isspace
    category = unicodedata.category(char)
    return lambda other: (
        unicodedata.category(other) == category and other not in marks() and not other.isspace()
    )


def is_worth_weighing(pipeline: Pipeline, seconds_of_reading: float) -> bool:
    """Returns whether it pays to analyse the vocabulary for lower bounds on the ids in long runs.

    It pays if the analysis is already done, or once `seconds_of_reading`, the time spent on such
    runs so far, is about what the analysis costs. A run's length could not decide this: the time to
    read most runs is quadratic in it, but cubic for combining marks that normalization reorders.
    """
    return pipeline in _floors or seconds_of_reading >= _STUDY_SECONDS


def find_run(pipeline: Pipeline, text: str, place: int, first: int) -> Run:
    """Returns the run of similar characters around `text[place]`, from index `first` on."""
    is_like = _is_like(text[place])
    before = "".join(takewhile(is_like, _chars(text, range(place - 1, first - 1, -1))))
    after = "".join(takewhile(is_like, _chars(text, range(place, len(text)))))
    end = place + len(after)
    if len(before + after) < _SHORTEST_RUN:
        return Run(place - len(before), end, None)
    if pipeline not in _floors:
        _floors[pipeline] = Floors(pipeline.definition)
    # A normal form may put any mark of the neighbours among those of the run.
    floor = _floors[pipeline].of(marks() if text[place] in marks() else frozenset(before + after))
    if floor and end < len(text) and text.startswith(floor.taken_by, end):
        floor = None
    return Run(place - len(before), end, floor)
