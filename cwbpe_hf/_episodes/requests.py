"""Finds the finished turn that a request continues, and makes the prompt that follows it."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from .._core.errors import UnsupportedTokenizerError, warn
from .._core.objects import same_data
from .._formats.gaps import LAST_IDS, MovedMessageError
from .._formats.images import without_images
from .._formats.messages import Message, own_copy, read_message, read_messages
from .._formats.placeholders import in_rendered_order
from .._formats.template import Template
from .._templates.renderer import ChatTemplateError
from .matching import Held, is_same
from .meaning import Meaning, calls_of, function_of, gist_of_reply, is_equal, parsed_arguments
from .prompts import first_prompt, next_prompt, opening_of, prompt_segment
from .segments import Prompt, Segment
from .tree import Branch, Node

T = TypeVar("T")
_LONGEST_TOKEN = 256  # characters of a control token


class _Place(NamedTuple):
    """A turn that a request continues. Of several, the greatest is taken."""

    end: int  # of its reply among the messages, or of its text in their rendering
    equal_ids: int  # higher the more replies up to it have the ids of their calls unchanged
    number: int


def _call_ids(message: Any) -> list[Any]:
    return [call.get("id") for call in calls_of(message)] if isinstance(message, dict) else []


def _has_equal_ids(node: Node, given: Any) -> bool:
    message = given if type(given) is dict else own_copy(given)
    return is_equal(_call_ids(node.reply.messages[0]), _call_ids(message))


def _with_arguments(message: Message, change: Callable[[Any], Any]) -> Message:
    def changed(call: Message) -> Message:
        if "arguments" not in (function := function_of(call)):
            return call
        new = function | {"arguments": change(function["arguments"])}
        return new if function is call else call | {"function": new}

    calls = calls_of(message)
    return message | {"tool_calls": list(map(changed, calls))} if calls else message


def _as_json(arguments: Any) -> str:
    return arguments if isinstance(arguments, str) else json.dumps(arguments, ensure_ascii=False)


def _forms(messages: list[Message]) -> Iterator[list[Message]]:
    """Yields the forms in which a template may want the assistant's messages, the usual first."""
    seen: list[list[Message]] = []
    for change in (parsed_arguments, _as_json):
        form = [
            _with_arguments(message, change) if "tool_calls" in message else message
            for message in messages
        ]
        for fills in (False, True):
            if fills:
                form = [m | {"content": ""} if m.get("content") is None else m for m in form]
            if not any(is_equal(earlier, form) for earlier in seen):
                seen.append(form)
                yield form


def _in_some_form(messages: list[Message], render: Callable[[list[Message]], T]) -> T:
    errors = []
    for form in _forms(messages):
        try:
            return render(form)
        except ChatTemplateError as error:
            errors.append(error)
    raise errors[0]


class _ByMessages:
    """Searches the tree for the turns whose messages a history repeats."""

    def __init__(self, given: list[Any]) -> None:
        self._given = given
        self._gists: dict[int, Meaning] = {}

    def deepest(self, branch: Branch) -> _Place | None:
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
                    count = equal_ids + (is_unchanged or _has_equal_ids(node, reply[0]))
                    found.append((place + 1, count, node.number))
                    pending.append((node.children, place + 1, count))
        return _Place(*max(found)) if found else None

    def _end_of(self, prompt: Prompt, at: int) -> int | None:
        """Returns where the reply must be, if the history has the prompt's messages at `at`."""
        held = Held(prompt.held.messages[:-1]) if prompt.continues else prompt.held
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
        """A harness may give calls new ids. Their results get ours back, to be compared."""

        def with_our_ids(copies: list[Any]) -> list[Any]:
            theirs = _call_ids(read_message(self._given[at - 1], at - 1)) if reply else []
            pairs = list(zip(theirs, _call_ids(reply[0]) if reply else [], strict=False))
            renamed = []
            for message in copies:
                given = message.get("tool_call_id")
                ours = (old for new, old in pairs if given is not None and is_equal(new, given))
                renamed.append(message | {"tool_call_id": next(ours, given)})
            return reply + renamed

        return with_our_ids

    def _is_reply(self, reply: Held, place: int) -> bool:
        if place not in self._gists:
            self._gists[place] = gist_of_reply(read_message(self._given[place], place))
        [ours], theirs = reply.meanings(gist_of_reply), self._gists[place]
        ours = ours._replace(reasoning=None) if theirs.reasoning is None else ours
        is_meant = is_equal(ours, theirs)
        return is_meant and reply.accepts(self._given[place : place + 1], lambda _: True)


def keeping_ids(
    branch: Branch, nodes: list[Node], given: list[Any], continues: object
) -> tuple[int | None, Segment]:
    """Returns the turn that the history continues, and a prompt that keeps all sampled ids."""
    if not continues and (found := _ByMessages(given).deepest(branch)):
        last, messages = (
            read_message(given[found.end - 1], found.end - 1),
            read_messages(given, found.end),
        )
        turn, reply = nodes[found.number].turn, Held([_with_arguments(last, parsed_arguments)])
        try:
            return found.number, _in_some_form(
                messages, lambda shown: next_prompt(turn, reply, Held(messages), shown)
            )
        except (UnsupportedTokenizerError, MovedMessageError) as error:
            warn(f"this request starts a new row, and earlier turns are encoded as text: {error}")
    messages = read_messages(given)

    def render(shown: list[Message]) -> Segment:
        return first_prompt(
            branch.gaps_for(*opening_of(shown, continues)), Held(messages), shown, continues
        )

    return None, _in_some_form(messages, render)


def _end_in(text: str, segment: Segment, start: int) -> int | None:
    """Returns where the segment's text ends, if `text` has it at `start`."""
    for block in segment.texts:
        if not text.startswith(block, start):
            return None
        start += len(block)
    return start


def _splits_a_token(template: Template, text: str, place: int) -> bool:
    near = text[max(0, place - _LONGEST_TOKEN) : place + _LONGEST_TOKEN]
    cut = min(place, _LONGEST_TOKEN)
    return any(
        token.start < cut < token.end for token in template.tokens.within(near, 0, len(near))
    )


def _deepest_by_text(
    branch: Branch, text: str, messages: list[Message], images: list[Any]
) -> _Place | None:
    found, pending = [], [(branch.roots, 0, 0, 0)]
    while pending:
        siblings, at, num_images, other_ids = pending.pop()
        for node in siblings:
            # Prompts mostly differ at their ends, so the turn is compared first.
            prompt = node.prompt
            end = _end_in(text, node.turn, at + sum(map(len, prompt.texts)))
            if end is None or _end_in(text, prompt, at) is None:
                continue
            facts = prompt.facts
            seen = num_images + len(facts.images)
            if facts.images and not _has_images(facts, images[num_images:seen]):
                continue
            replies = messages[facts.num_messages : facts.num_messages + 1] if siblings[1:] else []
            count = other_ids + sum(not _has_equal_ids(node, reply) for reply in replies)
            found.append((end, -count, node.number))
            pending.append((node.children, end, seen, count))
    best_first = itertools.starmap(_Place, sorted(found, reverse=True))
    return next(
        (best for best in best_first if not _splits_a_token(branch.template, text, best.end)), None
    )


def _has_images(prompt: Prompt, images: list[Any]) -> bool:
    """Such a prompt holds its images as one message, which remembers the objects it has met."""
    given = [_as_message(images)]
    return prompt.held.is_known(given) or prompt.held.accepts(given, lambda _: False)


def _as_message(images: list[Any]) -> Message:
    return {"content": [{"type": "image", "image": image} for image in images]}


def following_template(
    branch: Branch, nodes: list[Node], given: list[Any], continues: object
) -> tuple[int | None, Segment]:
    """Returns the last turn whose text the template still writes, and a prompt for the rest."""
    template, messages = branch.template, read_messages(given)
    shown, text = _in_some_form(
        without_images(messages),
        lambda form: (form, template.render(form, prompts=not continues, continues=continues)),
    )
    images = in_rendered_order(template, [], shown, messages)
    found = _deepest_by_text(branch, text, messages, images)
    turn = nodes[found.number].turn if found else None
    if found and turn:
        text, images = template.cut(text, found.end), images[len(turn.images()) if images else 0 :]
        ids = template.encode_after(template.spell(turn.last_ids(LAST_IDS)), text)
    else:
        ids = template.encode(text)
    gaps, held = branch.gaps_for(*opening_of(shown, continues)), Held([_as_message(images)])
    prompt = Prompt(gaps, held, [], num_messages=len(messages), images=images)
    return found.number if found else None, prompt_segment(turn, ids, text[:], prompt)
