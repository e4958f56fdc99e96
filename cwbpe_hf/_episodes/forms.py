"""Converts a request's messages to a form that the chat template accepts, as a server would."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from .._formats.images import images_of
from .._formats.messages import Message, texts_of
from .._formats.template import Template
from .._templates.renderer import ChatTemplateError
from .meaning import calls_of, function_of, is_equal, parsed_arguments

T = TypeVar("T")


def with_arguments(message: Message, change: Callable[[Any], Any]) -> Message:
    """Returns the message with `change` applied to the arguments of each of its tool calls."""

    def changed(call: Message) -> Message:
        if "arguments" not in (function := function_of(call)):
            return call
        new = function | {"arguments": change(function["arguments"])}
        return new if function is call else call | {"function": new}

    calls = calls_of(message)
    return message | {"tool_calls": list(map(changed, calls))} if calls else message


def _as_json(arguments: Any) -> str:
    return arguments if isinstance(arguments, str) else json.dumps(arguments, ensure_ascii=False)


def _with_parts_joined(message: Message) -> Message:
    is_text = not images_of(message)
    return message | {"content": "\n".join(texts_of(message))} if is_text else message


def _forms(template: Template, messages: list[Message]) -> Iterator[list[Message]]:
    """Yields the messages in each form that a template may want, the most usual first. Forms differ
    in whether text parts are joined, arguments are dicts or JSON, and missing content is ""."""
    contents = [messages]
    if any(isinstance(message.get("content"), (list, tuple)) for message in messages):
        joined = [
            _with_parts_joined(m) if isinstance(m.get("content"), (list, tuple)) else m
            for m in messages
        ]
        contents = [messages, joined] if template.takes_parts else [joined]
    seen: list[list[Message]] = []
    for given, change in itertools.product(contents, (parsed_arguments, _as_json)):
        form = [with_arguments(m, change) if "tool_calls" in m else m for m in given]
        for fills in (False, True):
            if fills:
                form = [m | {"content": ""} if m.get("content") is None else m for m in form]
            if not any(is_equal(earlier, form) for earlier in seen):
                seen.append(form)
                yield form


def in_some_form(
    template: Template, messages: list[Message], render: Callable[[list[Message]], T]
) -> T:
    """Calls `render` with each form of the messages, such as with tool arguments as dicts or as
    JSON, and returns the first result. If the template refuses every form, raises the first
    error."""
    errors = []
    for form in _forms(template, messages):
        try:
            return render(form)
        except ChatTemplateError as error:
            errors.append(error)
    raise errors[0]
