"""Builds the NFA of a regex and of its look-arounds, and has the steps for making DFAs of it.

Each fact about a place in the text is one bit: that the next character is in a set, that a
look-around holds, or that an anchor does. A *thread* is the index of an NFA step that a match
attempt has reached.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

from .. import limits
from ..charset import CharSet
from .syntax import Anchor, Chars, Choice, Concat, Look, Node, Peek, Repeat

ANCHOR_BITS = {Anchor.TEXT_START: 1, Anchor.SEARCH_START: 2}
_MATCH = 0

Threads = tuple[int, ...]
State = TypeVar("State", bound=Hashable)
Column = TypeVar("Column")
Output = TypeVar("Output")
# By state and column: the next state, and what the step gives.
Rows = list[list[tuple[int, Output]]]


class Place(NamedTuple):
    """Describes a position in a text by the facts that a regex can test there, one bit for each.

    A fact is that the next character is in some set, or that a look-around or an anchor holds.
    """

    bits: int  # the facts just before the character
    end_bits: int  # the facts just after it, if the text ends there


class LookAround(NamedTuple):
    """Holds the bit that says whether a look-around holds, and the first NFA step of its body."""

    bit: int
    start: int  # a look-ahead's steps read the text backwards


class _Step(NamedTuple):
    """Represents one NFA state, which leads to the states in `targets`, in order of priority.

    A match attempt gets through it only if the bits of the current `Place`, masked with `test`,
    equal `wanted`.
    """

    targets: list[int]
    test: int = 0
    wanted: int = 0
    consumes: bool = False


class Nfa:
    """Holds the NFA of a regex and of each look-around in it.

    `subject` names the regex in error messages.
    """

    def __init__(self, node: Node, subject: str) -> None:
        self.subject = subject
        self.steps = [_Step([])]
        self.set_bits: dict[tuple[CharSet, bool], int] = {}
        self.end_bits = 0
        # In both lists, a look-around comes after those that are nested in it.
        self.behind: list[LookAround] = []
        self.ahead: list[LookAround] = []
        self._look_bits: dict[tuple[int, bool], int] = {}
        self._last_bit = max(ANCHOR_BITS.values())
        self._size = self._work = 0
        self.start = self._build(node, _MATCH, backwards=False)
        self.tested_bits = sum({step.test for step in self.steps if not step.consumes})

    def spend(self, steps: int) -> None:
        """Counts `steps` of compile work, and refuses the regex if the total is over the limit."""
        self._work += steps
        limits.REGEX_WORK.check(self._work, self.subject)

    def _add(self, step: _Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _new_bit(self) -> int:
        self._last_bit *= 2
        return self._last_bit

    def _build(self, node: Node, after: int, backwards: bool) -> int:
        """Adds NFA steps that match `node` and then go to step `after`, and returns the first."""
        self._size += 1
        limits.REGEX_SIZE.check(self._size, self.subject)
        if isinstance(node, Concat):
            for part in node.parts if backwards else reversed(node.parts):
                after = self._build(part, after, backwards)
            return after
        if isinstance(node, Choice):
            return self._add(
                _Step([self._build(option, after, backwards) for option in node.options])
            )
        if isinstance(node, Repeat):
            return self._build_repeat(node, after, backwards)
        if isinstance(node, Look):
            bit = self._bit_of_look(node)
            return self._add(_Step([after], bit, 0 if node.negated else bit))
        bit = ANCHOR_BITS[node] if isinstance(node, Anchor) else self._bit_of_set(node)
        return self._add(_Step([after], bit, bit, isinstance(node, Chars)))

    def _build_repeat(self, node: Repeat, after: int, backwards: bool) -> int:
        start = after
        for _ in range(1 if node.most is None else node.most - node.least):
            fork = self._add(_Step([]))
            again = self._build(node.body, fork if node.most is None else start, backwards)
            self.steps[fork].targets.extend((again, after) if node.greedy else (after, again))
            start = fork
        for _ in range(node.least):
            start = self._build(node.body, start, backwards)
        return start

    def _bit_of_set(self, node: Chars | Peek) -> int:
        """Returns the bit that says whether the next character is in the node's set."""
        self.spend(len(node.members))
        at_end = isinstance(node, Peek) and node.at_end
        bit = self.set_bits.get((node.members, at_end))
        if bit is None:
            bit = self.set_bits[node.members, at_end] = self._new_bit()
            self.end_bits |= bit * at_end
        return bit

    def _bit_of_look(self, node: Look) -> int:
        """Returns the bit that says whether a look-around holds. Builds its steps on first use."""
        key = id(node.body), node.behind  # A repeat meets the same body many times.
        if key not in self._look_bits:
            start = self._build(node.body, _MATCH, backwards=not node.behind)
            bit = self._look_bits[key] = self._new_bit()
            (self.behind if node.behind else self.ahead).append(LookAround(bit, start))
        return self._look_bits[key]

    def close(self, threads: Threads, bits: int, *, first_wins: bool) -> tuple[list[int], bool]:
        """Advances `threads` through all steps that consume no character (the epsilon closure).

        Returns the steps that then wait for a character, in order of priority, and whether a thread
        matched. `bits` are the facts at this place. With `first_wins`, a match ends all threads of
        lower priority.
        """
        pending, seen, waiting = list(reversed(threads)), set(), []
        while pending and not (first_wins and _MATCH in seen):
            index = pending.pop()
            if index in seen:
                continue
            seen.add(index)
            targets, test, wanted, consumes = self.steps[index]
            if consumes:
                waiting.append(index)
            elif bits & test == wanted:
                pending += reversed(targets)
        self.spend(len(seen) + len(pending) + 4)
        return waiting, _MATCH in seen

    def consume(self, waiting: Sequence[int], bits: int) -> Threads:
        """Advances the NFA steps in `waiting` over one character, and returns the steps reached.

        `bits` says which character sets contain the character. Steps that do not accept it are
        dropped.
        """
        self.spend(len(waiting) + 4)
        steps = self.steps
        return tuple(
            {steps[index].targets[0]: None for index in waiting if steps[index].test & bits}
        )

    def explore(
        self,
        first: Sequence[State],
        columns: Sequence[Column],
        step: Callable[[State, Column], tuple[State, Output]],
    ) -> tuple[list[State], Rows[Output]]:
        """Builds a DFA from its transition function `step`, and returns its states and its rows.

        The DFA has all states that can be reached from those in `first`, which get the lowest
        numbers.
        """
        states = list(first)
        numbers = {state: number for number, state in enumerate(states)}
        rows: Rows[Output] = []
        for state in states:
            rows.append([])
            for column in columns:
                after, output = step(state, column)
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                rows[-1].append((numbers[after], output))
            limits.DFA_STATES.check(len(states), self.subject)
        return states, rows
