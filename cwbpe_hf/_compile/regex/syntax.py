"""The tree of a regex. Order matters throughout: an earlier choice wins, as in backtracking."""

from __future__ import annotations

from typing import NamedTuple

from .. import charset
from ..charset import CharSet


class Chars(NamedTuple):
    """One character of a set."""

    members: CharSet
    caseless_literal: str = ""  # the character as written, where case is ignored


class Peek(NamedTuple):
    """Consumes nothing, and holds if the next character is a member, or if there is none."""

    members: CharSet
    at_end: bool


class Concat(NamedTuple):
    parts: tuple[Node, ...]


class Choice(NamedTuple):
    options: tuple[Node, ...]


class Repeat(NamedTuple):
    body: Node
    least: int
    most: int | None
    greedy: bool = True


Node = Chars | Peek | Concat | Choice | Repeat


def literal(text: str) -> Node:
    return Concat(tuple(Chars((ord(c), ord(c) + 1)) for c in text))


def not_before(members: CharSet) -> Peek:
    return Peek(charset.complement(members), True)


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Concat):
        return node.parts
    if isinstance(node, Choice):
        return node.options
    return (node.body,) if isinstance(node, Repeat) else ()


def can_be_empty(node: Node) -> bool:
    if isinstance(node, Concat):
        return all(map(can_be_empty, node.parts))
    if isinstance(node, Choice):
        return any(map(can_be_empty, node.options))
    if isinstance(node, Repeat):
        return node.least == 0 or can_be_empty(node.body)
    return isinstance(node, Peek)
