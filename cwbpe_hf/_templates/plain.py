"""Prepares a chat's messages and options, and runs the compiled template, as transformers would.

Only chats of plain data, such as dicts, lists, strings and numbers, are handled.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core import objects
from .program import compile_template
from .runtime import UnusualError

REASONING_KEYS = ("reasoning_content", "thinking", "reasoning")
# Templates can see this text, so it must be the one that transformers adds.
_CONTINUE_TAG = "CONTINUE_FINAL_MESSAGE_TAG "
_DEFAULTS = {"tools": None, "documents": None, "add_generation_prompt": False}


class Preparation(NamedTuple):
    """Describes how a release of transformers changes a message before the template sees it."""

    drops_none: bool  # whether keys whose value is None are removed
    shares_reasoning: bool  # whether reasoning is copied to the other keys that templates read


class Chat(NamedTuple):
    """Holds a copy of a caller's messages and options, and their indices grouped by *shape*. A
    shape is a hash of a dict's keys, its role and the kinds of its values: see
    csrc/python/plain_data.c."""

    messages: list[dict[str, Any]]
    message_shapes: dict[int, list[int]]
    options: list[dict[str, Any]]  # a dict of one item for each option
    option_shapes: dict[int, list[int]]


def copy_chat(messages: Any, options: dict[str, Any]) -> Chat:
    """Copies the messages and options into a `Chat`. Raises `UnusualError` if there are no
    messages, or if anything is not plain data, such as dicts, lists, strings and numbers."""
    copied = objects.copy_plain_dicts(messages)
    listed = objects.copy_plain_dicts([{name: value} for name, value in options.items()])
    if not copied or not listed or not copied[0]:
        raise UnusualError
    return Chat(*copied, *listed)


def _prepared(message: dict[str, Any], preparation: Preparation) -> dict[str, Any]:
    """Returns the message as transformers would hand it to a template. It is the same object if
    nothing needs to change."""
    if preparation.drops_none and None in message.values():
        message = {key: value for key, value in message.items() if value is not None}
    for key in REASONING_KEYS if preparation.shares_reasoning else ():
        if (reasoning := message.get(key)) is not None:
            return {"thinking": reasoning, **message, "reasoning_content": reasoning}
    return message


def variables_of(chat: Chat, preparation: Preparation) -> dict[str, Any]:
    """Returns the variables that transformers would give the template for this chat."""
    messages, variables = chat.messages[:], dict(_DEFAULTS)
    for indices in chat.message_shapes.values():
        first = messages[indices[0]]
        if _prepared(first, preparation) is not first:  # Else no message of this shape changes.
            for index in indices:
                messages[index] = _prepared(messages[index], preparation)
    for option in chat.options:
        variables |= option
    return variables | {"messages": messages}


def render_chat(source: str, chat: Chat, preparation: Preparation, continues: bool) -> list[str]:
    """Runs the template `source` on a chat, and returns the text as a list of strings. `continues`
    is transformers' `continue_final_message`."""
    program, variables = compile_template(source), variables_of(chat, preparation)
    if program is None:
        raise UnusualError
    if not continues:
        return program.run(variables)
    last = variables["messages"][-1]
    if variables["add_generation_prompt"] or "content" not in source:
        raise UnusualError
    variables["messages"][-1] = last | {"content": last["content"] + _CONTINUE_TAG}
    text = "".join(program.run(variables))
    if last["content"].strip() not in text:
        raise UnusualError
    end = text.rindex(_CONTINUE_TAG.strip())
    # A template that has trimmed the tag would have trimmed the message's end too.
    return [text[:end] if text.startswith(_CONTINUE_TAG, end) else text[:end].rstrip()]


def choose_template(templates: Any, options: dict[str, Any]) -> str | None:
    """Returns the source of the template that these options select, or None if there is none.
    `templates` is a tokenizer's `chat_template`: one template, or a dict of them by name."""
    chosen = options.get("chat_template")
    if not isinstance(templates, dict):
        chosen = templates if chosen is None else chosen
    elif chosen is None:
        has_tools = options.get("tools") is not None and "tool_use" in templates
        chosen = templates.get("tool_use" if has_tools else "default")
    elif type(chosen) is str:
        chosen = templates.get(chosen, chosen)
    return chosen if type(chosen) is str else None
