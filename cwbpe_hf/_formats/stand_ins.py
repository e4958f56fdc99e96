"""Builds *stand-ins*: made-up messages that take the place of a sampled turn when the history is
rendered.

A stand-in holds a *mark*, a random word, where the turn's text would be. Templates differ in what
they accept, so there are several forms of stand-in, which are tried in order.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from itertools import count, takewhile
from typing import Any, NamedTuple

from .messages import REASONING_KEYS, Message, map_texts

# The tool's name in a call whose result does not give one. It must never reach a gap.
UNNAMED = "unnamed_tool_5f0c9a"
# What the stand-ins of earlier turns hold in place of a mark. It must never reach a gap.
FILLER = "earlier_reply_5f0c9a"
# The name of a stand-in's argument, and the text of a message that follows it in a probe.
ARGUMENT, FOLLOWING = "key_5f0c9a", "next_message_5f0c9a"
QUESTION = {"role": "user", "content": "?"}
OTHER_WORDS = "Other words, and rather more of them than in any mark: "
# The prefix of the ids that we give to calls whose results cannot be told apart.
MADE_UP_ID = "c5f0c9"
PROBE_ID = "call00000"


def new_mark() -> str:
    """Returns a new word to search for in rendered text. It is random, so that no message can
    contain it."""
    return "mark" + os.urandom(12).hex()


class Form(NamedTuple):
    """Describes one way to write a stand-in message: the type of its content and of its calls'
    arguments, and whether it has reasoning."""

    content: str  # "text" and "parts" hold the mark; "empty" and "none" leave it to the calls
    arguments: str = "dict"  # or "json"
    reasons: bool = False  # Some formats demand reasoning.


CHAT_FORMS = tuple(
    Form(content, reasons=reasons) for reasons in (False, True) for content in ("text", "parts")
)
# Some templates write content after the results, or drop the calls of a message that has content.
# So the forms with content come last, for templates that know no calls.
CALL_FORMS = tuple(
    Form(content, arguments, reasons)
    for content in ("empty", "none", "text", "parts")
    for reasons in (False, True)
    for arguments in ("dict", "json")
)


def content_of(text: str, as_parts: bool) -> Any:
    """Returns `text` as a message's content: a string, or with `as_parts` a list of one text part.

    The part repeats the text under a second key. A template that just prints the list then writes
    the text twice, which lets us detect it.
    """
    return [{"type": "text", "text": text, "again": text}] if as_parts else text


def call_of(name: str, id: object) -> Message:
    """Returns a tool call with this name and no arguments, and with the id unless that is None."""
    call: Message = {"type": "function", "function": {"name": name}}
    return call if id is None else call | {"id": id}


PROBE_CALLS = [call_of(UNNAMED, PROBE_ID)]


def calls_before(messages: list[Message], reply: Message | None) -> list[Message]:
    """Returns the tool calls of the turn that `messages` follow. They come from `reply`, the
    caller's message for that turn, or else one is made up for each tool result."""
    calls = (reply or {}).get("tool_calls")
    if isinstance(calls, (list, tuple)) and calls and all(map(_is_call, calls)):
        return list(calls)
    return [
        call_of(result.get("name") or UNNAMED, result.get("tool_call_id"))
        for result in _results(messages)
    ]


def _results(messages: list[Message]) -> list[Message]:
    """Returns the tool results with which `messages` begin."""
    return list(takewhile(lambda message: message["role"] == "tool", messages))


def name_of(call: Message) -> object:
    return call.get("function", call)["name"]


def paired(
    calls: list[Message], messages: list[Message]
) -> tuple[list[Message], list[Message]] | None:
    """Returns the calls and the messages with made-up ids that link each tool result to its call.
    Returns None if there are fewer than two calls, or if the results already have distinct ids.

    Without such ids, a template that looks up a result's call would find the same call for all.
    Results are paired with calls by name, and otherwise in order.
    """
    results = _results(messages)
    ids = [result.get("tool_call_id") for result in results]
    if len(calls) < 2 or (all(ids) and len(set(map(str, ids))) == len(ids)):
        return None
    calls = [call | {"id": f"{MADE_UP_ID}{at:03}"} for at, call in enumerate(calls)]
    unanswered, answers = calls[:], []
    for result in results[: len(calls)]:
        call = next(
            (call for call in unanswered if name_of(call) == result.get("name")), unanswered[0]
        )
        unanswered.remove(call)
        answers.append(result | {"tool_call_id": call["id"]})
    return calls, answers + messages[len(answers) :]


def _is_call(call: object) -> bool:
    function = call.get("function", call) if isinstance(call, dict) else None
    return isinstance(function, dict) and bool(function.get("name"))


def stand_in(
    role: str, form: Form, calls: list[Message], mark: str, keys: Iterable[str] = (ARGUMENT,)
) -> Message:
    """Builds a message that takes the place of a sampled turn, with `mark` as its text and as its
    calls' arguments. Each copy of the mark is followed by a different number and an "x". `keys` are
    the names of each call's arguments."""
    numbers = count(1)

    def with_arguments(call: Message) -> Message:
        given: Any = {key: f"{mark}{next(numbers)}x" for key in keys}
        field = {"arguments": json.dumps(given) if form.arguments == "json" else given}
        return call | ({"function": call["function"] | field} if "function" in call else field)

    message: Message = {"role": role, "content": None if form.content == "none" else ""}
    if form.content in ("text", "parts"):
        message["content"] = content_of(f"{mark}0x", form.content == "parts")
    if form.reasons:
        message |= dict.fromkeys(REASONING_KEYS, FILLER)
    if calls:
        message["tool_calls"] = list(map(with_arguments, calls))
    return message


def reworded(message: Message) -> Message:
    """Returns a copy of `message` in which the dummy text `FILLER` is replaced by longer text.

    Rendering both versions of a stand-in shows whether a template's output depends on its text. A
    caller's own message has no `FILLER`, so its copy is equal to it.
    """
    other: Message = map_texts(message, lambda text: text.replace(FILLER, OTHER_WORDS))
    return other


def end_of_mark(text: str, mark: str) -> int | None:
    """Returns the offset in `text` at which the last numbered copy of `mark` ends. Returns None if
    there is no copy, or if the template has repeated or damaged one."""
    numbers, end = [], 0
    while (start := text.find(mark, end)) >= 0:
        end = text.find("x", start + len(mark)) + 1
        numbers.append(text[start + len(mark) : end - 1])
        if not (end and numbers[-1].isdigit()):
            return None
    return end if numbers and len(set(numbers)) == len(numbers) else None
