"""Builds the DFA that finds a regex's matches, in the form of `cwbpe_split_spec`.

A DFA state is a list of the NFA steps that match attempts have reached, in order of priority. When
an attempt matches, those of lower priority are dropped, so the DFA picks the same match as a
backtracking engine. A match is reported only when the next character is read, so a look-ahead of
one character costs nothing more.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from ..._core.errors import UnsupportedTokenizerError
from .nfa import ANCHOR_BITS, Nfa, Place, Rows, Threads
from .syntax import Anchor

DEAD, START = 0, 1
_AT_SEARCH_START = ANCHOR_BITS[Anchor.SEARCH_START]
_AT_TEXT_START = ANCHOR_BITS[Anchor.TEXT_START] | _AT_SEARCH_START


class Dfa(NamedTuple):
    rows: Rows[bool]  # whether a match ends before the character
    matches_at_end: list[bool]  # by state
    search_start: int
    text_start: int


class _State(NamedTuple):
    threads: Threads
    matches_at_end: bool
    anchors: int = 0


def build(nfa: Nfa, places: Sequence[Place]) -> Dfa:
    """Builds the DFA that finds the matches of `nfa`.

    Its table has one column for each of `places`, the kinds of position that the regex tells apart.
    """

    @cache
    def close(threads: Threads, tested_bits: int) -> tuple[list[int], bool]:
        return nfa.close(threads, tested_bits, first_wins=True)

    @cache
    def state_of(threads: Threads, end_bits: int) -> _State:
        return _State(threads, close(threads, end_bits)[1])

    def step(state: _State, place: Place) -> tuple[_State, bool]:
        waiting, matched = close(state.threads, (place.bits | state.anchors) & nfa.tested_bits)
        return state_of(nfa.consume(waiting, place.bits), place.end_bits), matched

    start = state_of((nfa.start,), nfa.end_bits)
    anchors = (_AT_SEARCH_START, _AT_TEXT_START)
    starts = [start._replace(anchors=bits & nfa.tested_bits) for bits in anchors]
    first = list(dict.fromkeys([_State((), False), start, *starts]))
    states, rows = nfa.explore(first, places, step)
    search_start, text_start = map(first.index, starts)

    # After an empty match Hugging Face searches again from the same place, where \G then holds.
    for plain, again in zip(rows[START], rows[search_start], strict=True):
        if plain[1] and again != plain:
            raise UnsupportedTokenizerError(
                f"{nfa.subject} uses \\G where it can also match the empty string without it,"
                " which is not supported"
            )
    return Dfa(rows, [state.matches_at_end for state in states], search_start, text_start)


def matches_empty_at_end(nfa: Nfa, places: Sequence[Place]) -> bool:
    """Returns whether the regex can match the empty string at the end of a text."""
    ends = {place.end_bits | _AT_SEARCH_START for place in places}
    return any(nfa.close((nfa.start,), bits, first_wins=True)[1] for bits in ends)
