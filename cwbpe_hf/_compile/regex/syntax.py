"""Defines the syntax tree of a regex. As in backtracking, an earlier alternative always wins."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import NamedTuple

from .. import charset, unicode
from ..charset import CharSet


class Chars(NamedTuple):
    """Matches one character that is in the set `members`."""

    members: CharSet
    caseless_literal: str = ""  # the character as written, where case is ignored


class Peek(NamedTuple):
    """Tests that the next character is in `members` or, with `at_end`, that the text ends here.

    It consumes nothing.
    """

    members: CharSet
    at_end: bool


class Look(NamedTuple):
    """Tests that a match of `body` starts here, or ends here if `behind`. It consumes nothing."""

    body: Node
    behind: bool = False
    negated: bool = False


class Anchor(Enum):
    TEXT_START = r"\A"
    SEARCH_START = r"\G"


class Concat(NamedTuple):
    parts: tuple[Node, ...]


class Choice(NamedTuple):
    options: tuple[Node, ...]


class Repeat(NamedTuple):
    body: Node
    least: int
    most: int | None
    greedy: bool = True


Node = Chars | Peek | Look | Anchor | Concat | Choice | Repeat

_NEWLINE: CharSet = (10, 11)
DOT = Chars(charset.complement(_NEWLINE))
DOT_ALL = Chars(charset.EVERYTHING)
TEXT_END = Peek(charset.NOTHING, True)
LINE_END = Peek(_NEWLINE, True)
LAST_LINE_END = Look(Concat((Repeat(Chars(_NEWLINE), 0, 1), TEXT_END)))
# No line starts after a text's last newline.
LINE_START = Concat((Look(DOT, behind=True, negated=True), Peek(charset.EVERYTHING, False)))
NOTHING_BEHIND = Look(DOT_ALL, behind=True, negated=True)


def literal(text: str) -> Node:
    return Concat(tuple(Chars((ord(c), ord(c) + 1)) for c in text))


def not_before(members: CharSet) -> Peek:
    """Returns a test that the next character is not in `members`, or that the text ends."""
    return Peek(charset.complement(members), True)


@cache
def word_boundary(wanted: bool) -> Node:
    r"""Returns the tree of Oniguruma's \b if `wanted` is true, and of \B otherwise."""
    return boundary_of(unicode.char_class(r"\w"), wanted)


def boundary_of(word: CharSet, wanted: bool) -> Node:
    r"""Returns the tree of \b if `wanted` is true, else of \B, for the given word characters."""
    after_word, before_word = Look(Chars(word), behind=True), Peek(word, False)
    sides = (not_before(word), before_word) if wanted else (before_word, not_before(word))
    after_other = after_word._replace(negated=True)
    return Choice((Concat((after_word, sides[0])), Concat((after_other, sides[1]))))


def children(node: Node) -> tuple[Node, ...]:
    """Returns the direct children of `node` that consume text, so not the body of a look-around."""
    if isinstance(node, Concat):
        return node.parts
    if isinstance(node, Choice):
        return node.options
    return (node.body,) if isinstance(node, Repeat) else ()


def descendants(node: Node) -> Iterator[Node]:
    """Yields `node` and every node inside it, including those in the bodies of look-arounds."""
    yield node
    for child in (node.body,) if isinstance(node, Look) else children(node):
        yield from descendants(child)


def can_be_empty(node: Node) -> bool:
    if isinstance(node, Concat):
        return all(map(can_be_empty, node.parts))
    if isinstance(node, Choice):
        return any(map(can_be_empty, node.options))
    if isinstance(node, Repeat):
        return node.least == 0 or can_be_empty(node.body)
    return not isinstance(node, Chars)


def fixed_length(node: Node) -> int | None:
    """Returns how many characters every match of `node` has, or None if that varies."""
    if isinstance(node, Repeat) and node.most == 0:
        return 0
    lengths = []
    for child in children(node):
        if (length := fixed_length(child)) is None:
            return None
        lengths.append(length)
    if isinstance(node, Choice):
        return lengths[0] if len(set(lengths)) == 1 else None
    if isinstance(node, Repeat):
        return lengths[0] * node.least if node.least == node.most or not lengths[0] else None
    return 1 if isinstance(node, Chars) else sum(lengths)
