"""Copies a caller's chat messages, and checks their form."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._core import objects
from .._core.protocols import Message as Message
from .images import image_of, is_image

REASONING_KEYS = ("reasoning_content", "thinking", "reasoning")


def own_copy(value: Any) -> Any:
    """Returns a deep copy of `value`, with dataclasses and Pydantic models turned into dicts.

    Client libraries use such objects for messages. Images and callables are shared, not copied.
    """
    if value is None or isinstance(value, (str, int, float)):
        return value
    if copied := objects.copy_plain_dicts([value] if type(value) is dict else value):
        return copied[0][0] if type(value) is dict else copied[0]
    if is_image(value):
        image = image_of(value)
        return {key: _own_copy_around(item, image) for key, item in value.items()}
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(map(own_copy, value))
    import dataclasses  # At the top of the file, it would add a quarter to our start-up.

    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: own_copy(getattr(value, name)) for name in names}
    if callable(dump := getattr(value, "model_dump", None)):
        return own_copy(dump())
    # A tool can be a bound method, and a deep copy would copy the caller's object with it.
    return value if callable(value) else copy.deepcopy(value)


def _own_copy_around(value: Any, image: Any) -> Any:
    if value is not image and isinstance(value, dict):
        return {key: _own_copy_around(item, image) for key, item in value.items()}
    return value if value is image else own_copy(value)


def map_texts(value: Any, change: Callable[[str], str]) -> Any:
    """Returns a copy of nested data with `change` applied to each string, keys included."""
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


def _checked(message: Any, given: Any, index: int) -> Message:
    if isinstance(message, (list, tuple)):
        raise ValueError("expected one conversation, not a batch")
    if not isinstance(message, dict):
        raise TypeError(f"message {index} is a {type(given).__name__}, not a dict")
    if not isinstance(message.get("role"), str):
        raise ValueError(f"message {index} has no role")
    return message


def read_message(given: Any, index: int) -> Message:
    return _checked(own_copy(given), given, index)


def read_reply(given: Any) -> Message:
    """Checks and copies the assistant message that stands for a sampled turn."""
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
    """Copies the messages from index `start` on, and checks that they can be rendered."""
    messages: list[Message] = own_copy(given[start:])
    for index, message in enumerate(messages, start):
        if type(_checked(message, given[index], index).get("content")) is not str:
            _check_content(message, index)
    return messages


def _check_content(message: Message, index: int) -> None:
    content = message.get("content")
    if content is None:
        # An assistant may only call tools, and some templates read other fields of a message.
        has_more = message["role"] == "assistant" or len(message) > 1 + ("content" in message)
        if not has_more or message["role"] in ("user", "tool"):
            raise _not_text(index, "missing")
    elif isinstance(content, (list, tuple)):
        for part in content:
            _check_part(part, index)
    elif not isinstance(content, str):
        raise _not_text(index, f"of type {type(content).__name__}")


def _check_part(part: Any, index: int) -> None:
    if not isinstance(part, dict):
        raise _not_text(index, f"a list with an item of type {type(part).__name__}")
    kind = str(part.get("type", "text"))
    if is_image(part):
        if image_of(part) is None:
            raise ValueError(
                f"an image part of message {index} has no image: give it an image, a url or a path"
            )
    elif "audio" in kind or "video" in kind:
        raise ValueError(
            f"message {index} has a part of type {kind!r}; audio and video are not supported"
        )
    elif kind != "text" or not isinstance(part.get("text"), str):
        raise _not_text(
            index, f"a list with a part of type {part.get('type')!r} that holds no text"
        )


def _not_text(index: int, found: str) -> ValueError:
    return ValueError(
        f"the content of message {index} is not text, but {found}; pass a string, such as"
        " json.dumps gives"
    )


def texts_of(message: Message) -> list[str]:
    content = message.get("content") or []
    if isinstance(content, str):
        return [content]
    return [part["text"] for part in content if not is_image(part)]
