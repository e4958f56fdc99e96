"""Our own copies of a caller's messages."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._core import objects

Message = dict[str, Any]
REASONING_KEYS = ("reasoning_content", "thinking", "reasoning")


def own_copy(value: Any) -> Any:
    """A deep copy, with the objects of client libraries turned into dicts."""
    if value is None or isinstance(value, (str, int, float)):
        return value
    if copied := objects.copy_plain_dicts([value] if type(value) is dict else value):
        return copied[0][0] if type(value) is dict else copied[0]
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(map(own_copy, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {own.name: own_copy(getattr(value, own.name)) for own in dataclasses.fields(value)}
    if callable(dump := getattr(value, "model_dump", None)):
        return own_copy(dump())
    # A tool can be a method, whose object is none of ours to copy.
    return value if callable(value) else copy.deepcopy(value)


def map_texts(value: Any, change: Callable[[str], str]) -> Any:
    """Returns a copy in which each string is changed, keys included."""
    if isinstance(value, dict):
        return {map_texts(key, change): map_texts(item, change) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(
            map_texts(item, change) for item in value
        )
    return change(value) if isinstance(value, str) else value


def as_list(messages: Any) -> list[Any]:
    if isinstance(messages, (str, bytes, Mapping)) or not isinstance(messages, Iterable):
        raise TypeError(f"expected a list of messages, not {type(messages).__name__}")
    if not (listed := list(messages)):
        raise ValueError("the list of messages is empty")
    return listed


def read_message(given: Any, index: int) -> Message:
    message = own_copy(given)
    if isinstance(message, (list, tuple)):
        raise ValueError("expected one conversation, not a batch")
    if not isinstance(message, dict):
        raise TypeError(f"message {index} is a {type(given).__name__}, not a dict")
    if not isinstance(message.get("role"), str):
        raise ValueError(f"message {index} has no role")
    return message


def read_reply(given: Any) -> Message:
    """Returns our copy of the message that stands for a sampled turn."""
    message = own_copy(given)
    if not isinstance(message, dict):
        raise TypeError(f"message must be a dict, not {type(given).__name__}")
    if not isinstance(role := message.get("role"), str) or role != "assistant":
        raise ValueError(f"the role of message must be 'assistant', not {role!r}")
    if not isinstance(content := message.get("content"), (str, list, tuple, type(None))):
        raise TypeError(f"the content of message must be text, not {type(content).__name__}")
    calls = message.get("tool_calls")
    is_list = isinstance(calls, (list, tuple)) and all(isinstance(call, dict) for call in calls)
    if calls is not None and not is_list:
        raise TypeError("the tool_calls of message must be a list of dicts")
    return message


def read_messages(given: list[Any], start: int = 0) -> list[Message]:
    """Those from `start` on, which are to be rendered."""
    messages = [read_message(own, index) for index, own in enumerate(given[start:], start)]
    for index, message in enumerate(messages, start):
        if fault := _other_than_text(message):
            raise ValueError(
                f"the content of message {index} is not text, but {fault}; pass a string,"
                " such as json.dumps gives"
            )
    return messages


def _other_than_text(message: Message) -> str:
    content = message.get("content")
    if content is None:
        # An assistant may only call tools, and some templates read other fields of a message.
        has_more = message["role"] == "assistant" or len(message) > 1 + ("content" in message)
        return "" if has_more and message["role"] not in ("user", "tool") else "missing"
    if not isinstance(content, (list, tuple)):
        return "" if isinstance(content, str) else f"of type {type(content).__name__}"
    for part in content:
        if not isinstance(part, dict):
            return f"a list with an item of type {type(part).__name__}"
        if part.get("type", "text") != "text" or not isinstance(part.get("text"), str):
            return f"a list with a part of type {part.get('type')!r} that holds no text"
    return ""


def texts_of(message: Message) -> list[str]:
    content = message.get("content") or []
    return [content] if isinstance(content, str) else [part["text"] for part in content]
