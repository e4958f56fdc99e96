"""Reduces a message to what it means, so that it is recognized in whatever form a harness sends it.

A harness parses or respaces arguments, turns a string into a text part, and adds keys of its own.
"""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core import objects
from .._formats.images import image_of, is_image
from .._formats.messages import REASONING_KEYS, Message, own_copy


class Meaning(NamedTuple):
    """Holds the parts of a message that must be equal for two messages to count as the same, even
    if the template does not write them."""

    role: Any
    text: Any
    reasoning: Any
    calls: Any  # the name and the arguments of each tool call


def is_equal(ours: Any, given: Any) -> bool:
    """Returns whether two values are so alike that a template would see no difference. `==` will
    not do: it takes 1 for True, ignores the order of keys, and raises on arrays."""
    if objects.same_data(ours, given):
        return True
    if type(ours) is not type(given) or type(ours) in (str, int, float):
        return False
    if isinstance(ours, dict):
        return is_equal(list(ours.items()), list(given.items()))
    if isinstance(ours, (list, tuple)):
        return len(ours) == len(given) and all(map(is_equal, ours, given))
    if isinstance(ours, functools.partial):
        return is_equal(*([bound.func, bound.args, bound.keywords] for bound in (ours, given)))
    with contextlib.suppress(Exception):
        if getattr(ours, "shape", None) == getattr(given, "shape", None):
            result = ours == given
            return bool(result.all() if hasattr(result, "all") else result)
    return False


def parsed_arguments(arguments: Any) -> Any:
    """Returns a tool call's arguments parsed from JSON, or {} if there are none. A string that is
    not JSON, or any other value, is returned as it is."""
    if isinstance(arguments, str):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(arguments or "{}")
    return {} if arguments is None else arguments


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, (str, list, tuple, dict)) and not value)


def _is_part(part: Any, kind: str) -> bool:
    return isinstance(part, dict) and is_equal(kind, part.get("type", "text"))


def plain(value: Any, read_arguments: Callable[[Any], Any] = parsed_arguments) -> Any:
    """Returns a message, or a list of messages, in a normal form for comparing: without empty
    fields, with a lone text part as a string, and with tool arguments read by `read_arguments`."""
    if isinstance(value, (list, tuple)):
        return [plain(item, read_arguments) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {
        key: plain(item, read_arguments) for key, item in value.items() if not _is_empty(item)
    }
    if "arguments" in value:  # They are the model's own words, where an empty value counts.
        fields["arguments"] = read_arguments(value["arguments"])
    if "role" in fields:
        parts = fields.setdefault("content", "")
        if isinstance(parts, list) and len(parts) == 1 and _is_part(parts[0], "text"):
            fields["content"] = parts[0].get("text", "")
    return fields


def function_of(call: Message) -> Message:
    """Returns the dict that holds a tool call's name and arguments: its "function", or else the
    call itself."""
    function: Message = call["function"] if type(call.get("function")) is dict else call
    return function


def calls_of(message: Message) -> list[Message]:
    """Returns a message's tool calls, or [] if it has none or they are malformed."""
    calls = message.get("tool_calls")
    is_list = isinstance(calls, (list, tuple)) and all(isinstance(call, dict) for call in calls)
    return list(calls) if is_list else []  # type: ignore[arg-type]


def call_ids(message: Any) -> list[Any]:
    return [call.get("id") for call in calls_of(message)] if isinstance(message, dict) else []


def has_equal_ids(reply: Message, given: Any) -> bool:
    """Returns whether the calls of the two messages have the same ids."""
    return is_equal(call_ids(reply), call_ids(given if type(given) is dict else own_copy(given)))


def _gist_of_call(call: Message) -> list[Any]:
    """Returns a tool call's name and arguments, for comparing. In a call without "arguments", every
    key but id, index, type and name counts as an argument."""
    function = function_of(call)
    others = {key: function[key] for key in function if key not in ("id", "index", "type", "name")}
    return [function.get("name"), function.get("arguments", others)]


def _gist_of_part(part: Any) -> Any:
    """Returns a text or image part of a message with only its text or image, for comparing. Any
    other part is returned as it is."""
    if is_image(part):
        return {"type": "image", "image": image_of(part)}
    return {"text": part.get("text", "")} if _is_part(part, "text") else part


def meaning_of(given: Any) -> Meaning:
    message = plain(given)
    if not isinstance(message, dict):
        return Meaning(None, message, None, None)
    text = message.get("content")
    text = message.get("refusal", text) if _is_empty(text) else text
    reasoning = next((message[key] for key in REASONING_KEYS if key in message), None)
    if isinstance(text, list):
        thoughts = [str(part.get("thinking", "")) for part in text if _is_part(part, "thinking")]
        reasoning = "".join(thoughts) if thoughts else reasoning
        text = [_gist_of_part(part) for part in text if not _is_part(part, "thinking")]
        if all(_is_part(part, "text") for part in text):
            text = "".join(str(part.get("text", "")) for part in text)
    calls = list(map(_gist_of_call, calls_of(message)))
    other_calls = message.get("tool_calls", message.get("function_call"))
    return Meaning(message.get("role"), text, reasoning, calls or other_calls)


def _sorted_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _sorted_keys(value[key]) for key in sorted(value, key=repr)}
    return list(map(_sorted_keys, value)) if isinstance(value, list) else value


def meaning_of_reply(given: Any) -> Meaning:
    """Returns the `Meaning` of the message for a sampled turn, with the keys of its calls'
    arguments sorted. A sampled turn is not rendered, so their order cannot matter."""
    meaning = meaning_of(given)
    return meaning._replace(calls=_sorted_keys(meaning.calls))


def gist_of_reply(given: Any) -> Meaning:
    """Returns the `Meaning` of the message for a sampled turn, as `meaning_of_reply` does, but with
    the white space stripped from the ends of its text and its reasoning."""
    role, *texts, calls = meaning_of_reply(given)
    text, reasoning = (text.strip() if isinstance(text, str) else text for text in texts)
    return Meaning(role, text, None if _is_empty(reasoning) else reasoning, calls)
