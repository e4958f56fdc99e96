"""Tells whether the messages that a harness sends again are still those that a trajectory holds.

A harness changes their form: it parses or respaces arguments, turns a string into a text part, and
adds keys of its own. Messages are the same if they mean the same, and their other keys make no
difference to the template.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import operator
from collections.abc import Callable
from typing import Any

from .._formats.messages import REASONING_KEYS, Message, own_copy
from .._formats.template import Template

_EMPTY: list[Any] = [None, "", [], (), {}]


def _parsed(arguments: Any) -> Any:
    if isinstance(arguments, str):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(arguments or "{}")
    return {} if arguments is None else arguments


def _plain(value: Any, read_arguments: Callable[[Any], Any] = _parsed) -> Any:
    """In one form: with no empty fields, a lone text part as a string, and arguments as a dict."""
    if isinstance(value, (list, tuple)):
        return [_plain(item, read_arguments) for item in value]
    if not isinstance(value, dict):
        return value
    own = {key: _plain(item, read_arguments) for key, item in value.items() if item not in _EMPTY}
    if "arguments" in value:  # They are the model's own words, where an empty value counts.
        own["arguments"] = read_arguments(value["arguments"])
    if "role" in own:
        parts = own.setdefault("content", "")
        if isinstance(parts, list) and len(parts) == 1 and _is_text_part(parts[0]):
            own["content"] = parts[0].get("text", "")
    return own


def _is_text_part(part: Any) -> bool:
    return isinstance(part, dict) and part.get("type", "text") == "text"


def _meaning(message: Any) -> object:
    """Of a plain message: what counts even where the template does not write it."""
    if not isinstance(message, dict):
        return message
    text = message.get("content")
    if isinstance(text, list) and all(map(_is_text_part, text)):
        text = "".join(str(part.get("text", "")) for part in text)
    calls = message.get("tool_calls", [])
    if isinstance(calls, list) and all(isinstance(own, dict) for own in calls):
        functions = [own["function"] if type(own.get("function")) is dict else own for own in calls]
        calls = [(own.get("name"), own.get("arguments", {})) for own in functions]
    reasoning = next(filter(None, map(message.get, REASONING_KEYS)), None)
    return message.get("role"), text, reasoning, calls


def first_changed(held: list[Message], given: list[Any]) -> int:
    """The index of the first that means something else, or else of the first that differs."""
    ours, theirs = _plain(held), _plain(own_copy(given))
    pairs = list(enumerate(zip(ours, theirs, strict=False)))
    by_meaning = (at for at, (a, b) in pairs if _meaning(a) != _meaning(b))
    is_cut = len(theirs) < len(ours)
    return next(by_meaning, next((at for at, (a, b) in pairs if a != b and not is_cut), len(pairs)))


class Matcher:
    """Forks share it. It remembers the form that it last accepted at each place, since a harness
    sends that again in every turn."""

    def __init__(self, template: Template) -> None:
        self._template = template
        self._accepted: dict[tuple[int, int], tuple[list[Message], list[Any]]] = {}

    def is_same(
        self, before: list[Message], held: list[Message], given: list[Any], place: int
    ) -> bool:
        """`before` are messages that these can follow, and `place` is theirs in the history."""
        if held == given:
            return True
        known_held, known_given = self._accepted.get((place, len(held)), ([], None))
        if known_given == given and all(map(operator.is_, known_held, held)):
            return True
        given = own_copy(given)
        ours, theirs = _plain(held), _plain(given)
        if ours != theirs and not (
            list(map(_meaning, ours)) == list(map(_meaning, theirs))
            and self._renders_alike(before, held, given)
        ):
            return False
        self._accepted[place, len(held)] = held, given
        return True

    def _renders_alike(self, before: list[Message], held: list[Message], given: list[Any]) -> bool:
        """In the first form that the template takes. If it takes none, it shows no difference."""
        for form in itertools.product((False, True), repeat=2):
            first, second = (
                self._rendered(before + _to_render(own, *form)) for own in (held, given)
            )
            if first is not None:
                return first == second
        return True

    def _rendered(self, messages: list[Message]) -> str | None:
        return self._template.try_render(messages, prompts=True)


def _to_render(messages: list[Any], as_parts: bool, as_json: bool) -> list[Message]:
    """Without reasoning and arguments. Those are known to be the same, and a template can refuse
    what a model has written there."""
    plain: list[Message] = _plain(messages, lambda _: "{}" if as_json else {})
    for message in plain:
        for key in REASONING_KEYS:
            message.pop(key, None)
        if as_parts and isinstance(text := message.get("content"), str):
            message["content"] = [{"type": "text", "text": text}]
    return plain
