"""Finds the turn that a request continues by comparing messages: a recorder's default mode."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._core.errors import UnsupportedTokenizerError, warn
from .._core.objects import same_data
from .._formats.gaps import MovedMessageError
from .._formats.messages import Message, read_message, read_messages
from .forms import in_some_form, with_arguments
from .matching import HeldMessages, is_same
from .meaning import Meaning, call_ids, gist_of_reply, has_equal_ids, is_equal, parsed_arguments
from .prompts import first_prompt, next_prompt, opening_of
from .segments import Prompt, Segment
from .tree import Branch, Node, TurnMatch


class _Search:
    """Searches a recorder's finished turns for those whose messages a request's history repeats."""

    def __init__(self, given: list[Any]) -> None:
        self._given = given
        self._gists: dict[int, Meaning] = {}

    def deepest(self, branch: Branch) -> TurnMatch | None:
        """Returns the finished turn of `branch` whose reply comes latest in the request's history.

        Only a turn whose messages the history repeats from the start counts. Returns None if there
        is no such turn.
        """
        found, pending = [], [(branch.roots, 0, 0)]
        while pending:
            siblings, at, equal_ids = pending.pop()
            ends: dict[Segment, int | None] = {}
            for node in siblings:
                if (prompt := node.prompt) not in ends:
                    ends[prompt] = self._end_of(prompt.facts, at)
                if (place := ends[prompt]) is None:
                    continue
                reply = self._given[place : place + 1]
                is_unchanged = same_data(node.reply.messages, reply)
                if is_unchanged or node.reply.is_known(reply) or self._is_reply(node.reply, place):
                    count = equal_ids + (
                        is_unchanged or has_equal_ids(node.reply.messages[0], reply[0])
                    )
                    found.append((place + 1, count, node.number))
                    pending.append((node.children, place + 1, count))
        return TurnMatch(*max(found)) if found else None

    def _end_of(self, prompt: Prompt, at: int) -> int | None:
        """Returns the index in the history just after the messages of a recorded `prompt`.

        The reply to the prompt belongs at that index. Returns None unless the history has the
        prompt's messages from index `at` on, and at least one more message after them.
        """
        held = HeldMessages(prompt.held.messages[:-1]) if prompt.continues else prompt.held
        end = at + len(held.messages)
        if end >= len(self._given):
            return None
        given = self._given[at:end]
        if held.is_known(given):
            return end
        reply = prompt.reply.messages if prompt.reply else []
        is_there = is_same(prompt.gaps, reply, held, given, self._renamer(reply, at))
        return end if is_there else None

    def _renamer(self, reply: list[Message], at: int) -> Callable[[list[Any]], list[Any]]:
        """Returns a function that restores the recorded `tool_call_id` of each tool result.

        A harness may give tool calls new ids, which would make equal messages look different.
        `reply` holds the recorded assistant message, if any, and the history has its own version at
        index `at - 1`. The function returns `reply` followed by the changed messages.
        """

        def with_our_ids(copies: list[Any]) -> list[Any]:
            theirs = call_ids(read_message(self._given[at - 1], at - 1)) if reply else []
            pairs = list(zip(theirs, call_ids(reply[0]) if reply else [], strict=False))
            renamed = []
            for message in copies:
                given = message.get("tool_call_id")
                ours = (old for new, old in pairs if given is not None and is_equal(new, given))
                renamed.append(message | {"tool_call_id": next(ours, given)})
            return reply + renamed

        return with_our_ids

    def _is_reply(self, reply: HeldMessages, place: int) -> bool:
        """Returns whether the history's message at index `place` means the same as the recorded
        `reply`. That message may leave the reasoning out."""
        if place not in self._gists:
            self._gists[place] = gist_of_reply(read_message(self._given[place], place))
        [ours], theirs = reply.meanings(gist_of_reply), self._gists[place]
        ours = ours._replace(reasoning=None) if theirs.reasoning is None else ours
        is_meant = is_equal(ours, theirs)
        return is_meant and reply.accepts(self._given[place : place + 1], lambda _: True)


def find_prompt(
    branch: Branch, nodes: list[Node], given: list[Any], continues: object
) -> tuple[int | None, Segment]:
    """Returns the number of the finished turn that the history `given` continues (or None), and the
    prompt for the next turn. The prompt keeps all sampled ids of the turns that it continues."""
    if not continues and (found := _Search(given).deepest(branch)):
        last, messages = (
            read_message(given[found.end - 1], found.end - 1),
            read_messages(given, found.end),
        )
        turn, reply = (
            nodes[found.number].turn,
            HeldMessages([with_arguments(last, parsed_arguments)]),
        )
        try:
            return found.number, in_some_form(
                branch.template,
                messages,
                lambda shown: next_prompt(turn, reply, HeldMessages(messages), shown),
            )
        except (UnsupportedTokenizerError, MovedMessageError) as error:
            warn(f"this request starts a new row, and earlier turns are encoded as text: {error}")
    messages = read_messages(given)

    def render(shown: list[Message]) -> Segment:
        return first_prompt(
            branch.gaps_for(*opening_of(shown, continues)), HeldMessages(messages), shown, continues
        )

    return None, in_some_form(branch.template, messages, render)
