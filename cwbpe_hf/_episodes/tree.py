"""Stores a recorder's finished turns as a tree, and builds the training rows for them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from .._formats.gaps import Gaps
from .._formats.messages import Message
from .._formats.template import Template
from .matching import HeldMessages
from .meaning import is_equal
from .rows import Row, new_row
from .segments import Segment

_MOST_OPENINGS = 16


class Branch:
    """Holds a recorder's finished turns that share one set of template options."""

    def __init__(self, template: Template) -> None:
        self.template = template
        self.roots: list[Node] = []
        self._recent: list[Gaps] = []

    def gaps_for(self, opening: list[Message], role: str) -> Gaps:
        """Returns the `Gaps` for an episode that starts with the messages `opening` and a turn of
        this role. Recent ones are reused, so episodes that open alike learn the format only
        once."""
        for known in self._recent:
            if known.first_role == role and is_equal(known.opening, opening):
                return known
        new = Gaps(self.template, opening, role)
        self._recent = [new, *self._recent][:_MOST_OPENINGS]
        return new


class Node(NamedTuple):
    """Holds one finished turn in a recorder's tree."""

    number: int  # in the order of finishing
    parent: int | None
    turn: Segment  # whose parent is its prompt
    reply: HeldMessages
    info: Any
    children: list[Node]

    @property
    def prompt(self) -> Segment:
        return self.turn.last_prompt


class TurnMatch(NamedTuple):
    """Identifies a finished turn that a request may continue, and says how well it matches.

    Places compare as tuples, and the greatest is the best match.
    """

    end: int  # where the turn ends: an index in the history, or an offset in its rendered text
    equal_ids: int  # higher if more replies up to this turn have kept their tool calls' ids
    number: int


class Tree:
    """Holds all finished turns of a recorder, each under the turn that it continues. Its owner lets
    one thread at a time add a turn. Other threads may read meanwhile, since each list only
    grows."""

    def __init__(self) -> None:
        self.branches: list[Branch] = []
        self.nodes: list[Node] = []
        self._pool: dict[Any, Any] = {}

    def branch_for(self, options: dict[str, Any]) -> Branch | None:
        matching = (b for b in self.branches if is_equal(b.template.stored_kwargs(), options))
        return next(matching, None)

    def add(
        self, branch: Branch, parent: int | None, turn: Segment, reply: HeldMessages, info: Any
    ) -> Node:
        known = self.branch_for(branch.template.stored_kwargs())
        siblings = (known or branch).roots if parent is None else self.nodes[parent].children
        prompt = turn.last_prompt
        # Samples of one request share one prompt segment. Other prompts share their equal blocks.
        same = (node.prompt for node in siblings[-_MOST_OPENINGS:] if _is_same(node.prompt, prompt))
        prompt = next(same, None) or prompt.sharing(self._pool)
        node = Node(len(self.nodes), parent, turn.moved(prompt), reply, info, [])
        self.branches += [] if known else [branch]
        self.nodes.append(node)
        siblings.append(node)
        return node

    def rows(self, numbers: Iterable[int]) -> list[Row]:
        """Returns the training rows for the turns with these numbers.

        There is one row for each chosen turn that no other chosen turn continues. A turn that
        appears in several rows is trained only in the first of them.
        """
        chosen, continued = set(numbers), set()
        for number in chosen:
            parent = self.nodes[number].parent
            while parent is not None and parent not in continued:
                continued.add(parent)
                parent = self.nodes[parent].parent
        rows = []
        for last in sorted(chosen - continued):
            path = [self.nodes[last]]
            while (parent := path[-1].parent) is not None:
                path.append(self.nodes[parent])
            trained = [node for node in reversed(path) if node.number in chosen]
            untrained = {node.turn for node in path if node.number not in chosen}
            chosen.difference_update(node.number for node in trained)
            spans = [(node.turn.start, node.turn.end) for node in trained]
            rows.append(new_row(path[0].turn, spans, [node.info for node in trained], untrained))
        return rows


def _is_same(first: Segment, second: Segment) -> bool:
    """Returns whether two prompt segments have the same messages, images, text and ids."""
    ours, theirs = (
        [
            segment.end,
            facts.continues,
            facts.held.messages,
            facts.reply and facts.reply.messages,
            facts.images,
        ]
        for segment, facts in ((first, first.facts), (second, second.facts))
    )
    return is_equal(ours, theirs) and (first.text, first.ids) == (second.text, second.ids)
