"""Builds the automata that decide every look-around at every place, each in one pass of the text.

A look-behind holds where a match of its body ends, so a thread of it starts at each place. The same
is true of a look-ahead whose body is read backwards. Each step gives a place with its answers.
"""

from collections.abc import Iterable, Sequence
from functools import cache

from .nfa import LookAround, Nfa, Place, Rows, Threads

# For each look-around, the steps that wait for a character.
_Waiting = tuple[Threads, ...]
_DOUBT_BUDGET = 1 << 20


def _settle(
    nfa: Nfa, looks: list[LookAround], threads: Iterable[Threads], bits: int
) -> tuple[_Waiting, int]:
    """Starts a thread of each look-around at a place, and adds the bits of those that hold."""
    waiting = []
    for look, own in zip(looks, threads, strict=True):
        steps, holds = nfa.close((*own, look.start), bits, first_wins=False)
        waiting.append(tuple(sorted(steps)))
        bits |= look.bit * holds
    return tuple(waiting), bits


def behind(nfa: Nfa, places: Sequence[Place]) -> Rows[Place]:
    """Reads forwards, from state 0."""

    def step(threads: tuple[Threads, ...], place: Place) -> tuple[tuple[Threads, ...], Place]:
        waiting, bits = _settle(nfa, nfa.behind, threads, place.bits)
        after = tuple(nfa.consume(own, bits) for own in waiting)
        return after, Place(bits, _settle(nfa, nfa.behind, after, place.end_bits)[1])

    no_threads: tuple[Threads, ...] = ((),) * len(nfa.behind)
    return nfa.explore([no_threads], places, step)[1]


def ahead(nfa: Nfa, places: Sequence[Place]) -> Rows[Place]:
    """Reads backwards, from state 0."""

    @cache
    def at_end(end_bits: int) -> tuple[_Waiting, int]:
        return _settle(nfa, nfa.ahead, [()] * len(nfa.ahead), end_bits)

    def step(waiting: _Waiting | None, place: Place) -> tuple[_Waiting | None, Place]:
        # What holds at the end of the text is known only once its last character is.
        last, end_bits = at_end(place.end_bits)
        threads = (nfa.consume(own, place.bits) for own in waiting or last)
        before, bits = _settle(nfa, nfa.ahead, threads, place.bits)
        return before, Place(bits, end_bits)

    return nfa.explore([None], places, step)[1]


def doubts(rows: Rows[int]) -> Rows[int | None]:
    """The states that follow `rows` for a backward pass that starts before unknown text.

    Each stands for a set of states, and the first for all. An output is None if the members differ
    on it. Past a budget a set grows to the first again, which only makes more places doubtful.
    """
    sets = [frozenset(range(len(rows)))]
    numbers = {sets[0]: len(rows)} | {frozenset([own]): own for own in range(len(rows))}
    budget = _DOUBT_BUDGET
    more: Rows[int | None] = []
    for members in sets:
        more.append([])
        for column in zip(*(rows[own] for own in members), strict=True):
            after, outputs = map(frozenset, zip(*column, strict=True))
            if after not in numbers and budget > 0:
                numbers[after] = len(rows) + len(sets)
                sets.append(after)
                budget -= (len(after) + 8) * len(rows[0])
            output = column[0][1] if len(outputs) == 1 else None
            more[-1].append((numbers.get(after, len(rows)), output))
    return more
