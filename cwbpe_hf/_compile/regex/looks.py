"""Builds the automata that decide every look-around at every place, each in one pass of the text.

A look-behind holds where a match of its body ends, so a thread of it starts at each place. The same
is true of a look-ahead whose body is read backwards. Each transition outputs the `Place` that it
read, with the bits of the look-arounds that hold there added.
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
    """Decides which of `looks` hold at a place, after starting a new NFA thread for each.

    Returns each look-around's steps that wait for a character, and `bits` with the bits of those
    that hold added.
    """
    waiting = []
    for look, running in zip(looks, threads, strict=True):
        steps, holds = nfa.close((*running, look.start), bits, first_wins=False)
        waiting.append(tuple(sorted(steps)))
        bits |= look.bit * holds
    return tuple(waiting), bits


def behind(nfa: Nfa, places: Sequence[Place]) -> Rows[Place]:
    """Builds the DFA that decides all look-behinds. It reads the text forwards, from state 0."""

    def step(threads: tuple[Threads, ...], place: Place) -> tuple[tuple[Threads, ...], Place]:
        waiting, bits = _settle(nfa, nfa.behind, threads, place.bits)
        after = tuple(nfa.consume(steps, bits) for steps in waiting)
        return after, Place(bits, _settle(nfa, nfa.behind, after, place.end_bits)[1])

    no_threads: tuple[Threads, ...] = ((),) * len(nfa.behind)
    return nfa.explore([no_threads], places, step)[1]


def ahead(nfa: Nfa, places: Sequence[Place]) -> Rows[Place]:
    """Builds the DFA that decides all look-aheads. It reads the text backwards, from state 0."""

    @cache
    def at_end(end_bits: int) -> tuple[_Waiting, int]:
        return _settle(nfa, nfa.ahead, [()] * len(nfa.ahead), end_bits)

    def step(waiting: _Waiting | None, place: Place) -> tuple[_Waiting | None, Place]:
        # What holds at the end of the text is known only once its last character is.
        last, end_bits = at_end(place.end_bits)
        threads = (nfa.consume(steps, place.bits) for steps in waiting or last)
        before, bits = _settle(nfa, nfa.ahead, threads, place.bits)
        return before, Place(bits, end_bits)

    return nfa.explore([None], places, step)[1]


def doubts(rows: Rows[int]) -> Rows[int | None]:
    """Returns extra states for a look-ahead DFA, with which it can start before text not yet known.

    The new rows are numbered after `rows`. Each stands for a set of the DFA's states, and the first
    for all of them. An output is None if the members of the set differ on it. Once a budget is
    spent, each new set is replaced by the first, which only makes more places doubtful.
    """
    sets = [frozenset(range(len(rows)))]
    numbers = {sets[0]: len(rows)} | {frozenset([state]): state for state in range(len(rows))}
    budget = _DOUBT_BUDGET
    more: Rows[int | None] = []
    for members in sets:
        more.append([])
        for column in zip(*(rows[state] for state in members), strict=True):
            after, outputs = map(frozenset, zip(*column, strict=True))
            if after not in numbers and budget > 0:
                numbers[after] = len(rows) + len(sets)
                sets.append(after)
                budget -= (len(after) + 8) * len(rows[0])
            output = column[0][1] if len(outputs) == 1 else None
            more[-1].append((numbers.get(after, len(rows)), output))
    return more
