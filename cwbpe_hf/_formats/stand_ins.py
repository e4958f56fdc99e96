"""Messages that take the place of a sampled turn when the history is rendered.

A stand-in holds a mark where the turn's text would be. Templates differ in what they accept, so
there are several forms, which are tried in order.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from itertools import count, takewhile
from typing import Any, NamedTuple

from .messages import REASONING_KEYS, Message, map_texts

# For a call whose result does not name the tool. It must never reach a gap.
UNNAMED = "unnamed_tool_5f0c9a"
# What the stand-ins of earlier turns hold in place of a mark. It must never reach a gap.
FILLER = "earlier_reply_5f0c9a"
# The name of a stand-in's argument, and the text of a message that follows it in a probe.
ARGUMENT, FOLLOWING = "key_5f0c9a", "next_message_5f0c9a"
QUESTION = {"role": "user", "content": "?"}
OTHER_WORDS = "Other words, and rather more of them than in any mark: "
# The ids that we give to calls whose results cannot be told apart begin so.
MADE_UP_ID = "c5f0c9"
PROBE_ID = "call00000"


def new_mark() -> str:
    """Random, so that no message can hold it."""
    return "mark" + os.urandom(12).hex()


class Form(NamedTuple):
    content: str  # "text" and "parts" hold the mark; "empty" and "none" leave it to the calls
    arguments: str = "dict"  # or "json"
    reasons: bool = False  # Some formats demand reasoning.


CHAT_FORMS = tuple(
    Form(content, reasons=reasons) for reasons in (False, True) for content in ("text", "parts")
)
# Some templates write content after the results, or drop the calls of a message that has content.
# It comes last, for those that know no calls.
CALL_FORMS = tuple(
    Form(content, arguments, reasons)
    for content in ("empty", "none", "text", "parts")
    for reasons in (False, True)
    for arguments in ("dict", "json")
)


def content_of(text: str, as_parts: bool) -> Any:
    """A template that prints the list itself shows the text twice, and so gives itself away."""
    return [{"type": "text", "text": text, "again": text}] if as_parts else text


def call_of(name: str, id: object) -> Message:
    call: Message = {"type": "function", "function": {"name": name}}
    return call if id is None else call | {"id": id}


PROBE_CALLS = [call_of(UNNAMED, PROBE_ID)]


def calls_before(messages: list[Message], reply: Message | None) -> list[Message]:
    """The tool calls of the turn that `messages` follow: those of the caller's own message for the
    turn, or else one for each result."""
    calls = (reply or {}).get("tool_calls")
    if isinstance(calls, (list, tuple)) and calls and all(map(_is_call, calls)):
        return list(calls)
    return [
        call_of(own.get("name") or UNNAMED, own.get("tool_call_id")) for own in _results(messages)
    ]


def _results(messages: list[Message]) -> list[Message]:
    return list(takewhile(lambda message: message["role"] == "tool", messages))


def name_of(call: Message) -> object:
    return call.get("function", call)["name"]


def paired(
    calls: list[Message], messages: list[Message]
) -> tuple[list[Message], list[Message]] | None:
    """Both with an id for each call, if their own do not tell which result is whose. A template
    that looks a result's call up would give them all the same. They are paired by name, and
    otherwise in order."""
    results = _results(messages)
    ids = [own.get("tool_call_id") for own in results]
    if len(calls) < 2 or (all(ids) and len(set(map(str, ids))) == len(ids)):
        return None
    calls = [own | {"id": f"{MADE_UP_ID}{at:03}"} for at, own in enumerate(calls)]
    unanswered, answers = calls[:], []
    for result in results[: len(calls)]:
        call = next(
            (own for own in unanswered if name_of(own) == result.get("name")), unanswered[0]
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
    """Each place gets the mark and a number of its own. `keys` are those of a call's arguments."""
    numbers = count(1)

    def with_arguments(call: Message) -> Message:
        given: Any = {key: f"{mark}{next(numbers)}x" for key in keys}
        own = {"arguments": json.dumps(given) if form.arguments == "json" else given}
        return call | ({"function": call["function"] | own} if "function" in call else own)

    message: Message = {"role": role, "content": None if form.content == "none" else ""}
    if form.content in ("text", "parts"):
        message["content"] = content_of(f"{mark}0x", form.content == "parts")
    if form.reasons:
        message |= dict.fromkeys(REASONING_KEYS, FILLER)
    if calls:
        message["tool_calls"] = list(map(with_arguments, calls))
    return message


def reworded(message: Message) -> Message:
    """Returns the message with other and longer text, if it is an earlier turn's stand-in."""
    other: Message = map_texts(message, lambda text: text.replace(FILLER, OTHER_WORDS))
    return other


def end_of_mark(text: str, mark: str) -> int | None:
    """Where the last mark ends, or None unless some come through and each does so only once."""
    numbers, end = [], 0
    while (start := text.find(mark, end)) >= 0:
        end = text.find("x", start + len(mark)) + 1
        numbers.append(text[start + len(mark) : end - 1])
        if not (end and numbers[-1].isdigit()):
            return None
    return end if numbers and len(set(numbers)) == len(numbers) else None
