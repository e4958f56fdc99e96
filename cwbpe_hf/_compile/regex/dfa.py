"""Builds the DFA of a regex, in the form of `cwbpe_split_spec`.

A state is a list of NFA threads in order of priority, cut after the first that matches, which
makes the choice that a backtracking engine would. A match is decided when the next character is
seen, so looking one character ahead costs nothing more.
"""

from typing import NamedTuple

from .. import charset, limits
from ..charset import CharSet
from .syntax import Chars, Choice, Concat, Node, Peek, Repeat

_MATCH = 0


class Dfa(NamedTuple):
    class_starts: list[int]
    class_of_run: list[int]
    class_count: int
    transitions: list[int]


class _Step(NamedTuple):
    """Goes on to each target in turn if the test holds, or if there is none."""

    targets: list[int]
    test: int = 0  # the bit of a set of characters
    consumes: bool = False
    at_end: bool = False


class _Nfa:
    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.steps = [_Step([])]
        self.bits: dict[CharSet, int] = {}
        self.size = 0
        self.work = 0

    def spend(self, steps: int) -> None:
        self.work += steps
        limits.REGEX_WORK.check(self.work, self.subject)

    def _add(self, step: _Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def build(self, node: Node, after: int) -> int:
        """The first step of `node`, which goes on to `after`."""
        self.size += 1
        limits.REGEX_SIZE.check(self.size, self.subject)
        if isinstance(node, Concat):
            for part in reversed(node.parts):
                after = self.build(part, after)
            return after
        if isinstance(node, Choice):
            return self._add(_Step([self.build(option, after) for option in node.options]))
        if isinstance(node, Repeat):
            return self._build_repeat(node, after)
        self.spend(len(node.members))
        test = self.bits.setdefault(node.members, 1 << len(self.bits))
        at_end = isinstance(node, Peek) and node.at_end
        return self._add(_Step([after], test, isinstance(node, Chars), at_end))

    def _build_repeat(self, node: Repeat, after: int) -> int:
        start = after
        for _ in range(1 if node.most is None else node.most - node.least):
            fork = self._add(_Step([]))
            again = self.build(node.body, fork if node.most is None else start)
            self.steps[fork].targets.extend((again, after) if node.greedy else (after, again))
            start = fork
        for _ in range(node.least):
            start = self.build(node.body, start)
        return start

    def advance(self, threads: tuple[int, ...], bits: int | None) -> tuple[tuple[int, ...], bool]:
        """The threads after a character in the sets `bits`, and whether one matched before it."""
        pending, seen, survivors = list(reversed(threads)), set(), {}
        while pending and _MATCH not in seen:
            index = pending.pop()
            if index in seen:
                continue
            seen.add(index)
            targets, test, consumes, at_end = self.steps[index]
            if test and not (at_end if bits is None else test & bits):
                continue
            if consumes:
                survivors[targets[0]] = True
            else:
                pending += reversed(targets)
        self.spend(len(seen) + len(pending) + 4)
        return tuple(survivors), _MATCH in seen


def build(node: Node, subject: str) -> Dfa:
    nfa = _Nfa(subject)
    start = nfa.build(node, _MATCH)
    # Characters that are in the same sets form one class.
    starts, signatures = charset.overlay(nfa.bits.items())
    classes = {bits: index for index, bits in enumerate(dict.fromkeys(signatures))}

    states: list[tuple[int, ...]] = [(), (start,)]
    numbers = {threads: number for number, threads in enumerate(states)}
    transitions = []
    for threads in states:
        for bits in (*classes, None):
            survivors, matched = nfa.advance(threads, bits)
            if survivors not in numbers:
                numbers[survivors] = len(states)
                states.append(survivors)
            transitions.append(2 * numbers[survivors] + matched)
        limits.DFA_STATES.check(len(states), subject)
    return Dfa(starts, [classes[bits] for bits in signatures], len(classes), transitions)
