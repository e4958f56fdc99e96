"""Builds two DFAs that find where a regex's look-behinds and look-aheads hold, in one pass each.

A look-behind holds wherever a match of its body ends, so the DFA starts a new match attempt at each
position. A look-ahead works in the same way, with the text and the body read backwards. Each
transition reads a `Place` (the facts about one position, as bits), and outputs it with a bit added
for each look-around that holds there.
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
    """Works out which of the look-arounds `looks` hold at one position of the text.

    `threads` has each look-around's match attempts under way, and a new attempt starts here. `bits`
    are the facts known about the position. Returns each look-around's NFA steps that wait for a
    character, and `bits` with a bit added for each look-around that holds.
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
        # What holds at the end of the text is known only once its last character is read.
        last, end_bits = at_end(place.end_bits)
        threads = (nfa.consume(steps, place.bits) for steps in waiting or last)
        before, bits = _settle(nfa, nfa.ahead, threads, place.bits)
        return before, Place(bits, end_bits)

    return nfa.explore([None], places, step)[1]


def doubts(rows: Rows[int]) -> Rows[int | None]:
    """Returns extra rows for a look-ahead DFA, for use while the rest of the text is still unknown.

    The DFA reads backwards, so at the end of an unfinished text it could be in any state. Each new
    row stands for a set of possible states, and the first for all of them. The new rows are
    numbered after `rows`. An output is None (doubtful) if the states of the set disagree on it.
    Once `_DOUBT_BUDGET` is used up, the set of all states is used for each new set, which is still
    correct but makes more outputs doubtful.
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
