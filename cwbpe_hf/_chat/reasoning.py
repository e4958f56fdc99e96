"""Asks a template how it opens and closes reasoning, so that a turn that was cut off inside its
reasoning can be closed in the same way."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from .._templates.renderer import ChatTemplateError
from .messages import REASONING_KEYS, Message
from .stand_ins import CALL_FORMS, FILLER, PROBE_CALLS, new_mark, stand_in
from .template import Template

# A tag need not be a token: some models spell `<think>` as text.
_TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")
_SPLIT_AT = re.compile(rf"""split\(['"]({_TAG.pattern})['"]""")
_LAST_XML_TAG = re.compile(r"<(\w+)>\s*\Z")
_QUESTION = {"role": "user", "content": "?"}


class Reasoning(NamedTuple):
    opening: str  # from its tag to the reasoning, such as "<think>\n"; empty if answers share it
    closing: str  # from there to the end of a turn that has nothing else, such as "\n</think>\n\n"

    def _tags(self) -> tuple[str, str]:
        return _TAG.findall(self.opening)[0], _TAG.findall(self.closing)[0]

    def is_open(self, text: str) -> bool:
        """A tag in the middle of a line is only spoken of."""
        opens, closes = self._tags()
        return bool(re.search(rf"(?m)(^|[>\]])\s*{re.escape(opens)}", text.rpartition(closes)[2]))

    def begun_by(self, prompt: str) -> str:
        """The opening, if a generation prompt ends with it. One in a message opens nothing."""
        return self.opening if prompt.rstrip().endswith(self.opening.rstrip()) else ""

    def still_owed(self, turn: str) -> str:
        """What closes the turn's reasoning, less the white space that the turn ends with."""
        if not self.opening or not self.is_open(turn):
            return ""
        lead = self.closing[: self.closing.index(self._tags()[1])]
        held = next(size for size in range(len(lead), -1, -1) if turn.endswith(lead[:size]))
        return self.closing[held:]


def _with_reasoning(mark: str) -> Iterator[Message]:
    """Turns that have nothing else, in each form that some template reads."""
    for key in REASONING_KEYS:
        yield {"role": "assistant", "content": "", key: mark}
    yield {"role": "assistant", "content": [{"type": "thinking", "thinking": mark, "again": mark}]}
    # Gemma 4 writes reasoning only before calls.
    yield stand_in("assistant", CALL_FORMS[0], PROBE_CALLS, FILLER) | {REASONING_KEYS[0]: mark}


def _around_reasoning(
    template: Template, opening: list[Message], plain_end: str
) -> Reasoning | None:
    mark = new_mark()
    for message in _with_reasoning(mark):
        with contextlib.suppress(ChatTemplateError):
            before, *rest = template.render([*opening, message], prompts=False).split(mark)
            tags = list(_TAG.finditer(before))
            if len(rest) != 1 or not tags or not (closes := _TAG.search(rest[0])):
                continue
            closing = rest[0].removesuffix(plain_end)
            if "tool_calls" in message or closing == rest[0] or len(closing) < closes.end():
                closing = rest[0][: closes.end()]
            return Reasoning(before[tags[-1].start() :], closing)
    return None


def _around_dropped_text(template: Template, opening: list[Message]) -> Reasoning | None:
    """Some templates have no field for reasoning, and only cut it out of a turn's text."""
    tags, mark = _SPLIT_AT.findall(template.source), new_mark()
    for closes in dict.fromkeys(tags):
        for opens in dict.fromkeys([closes.replace("/", ""), *tags]):
            turn = {"role": "assistant", "content": f"{opens}{mark}{closes}{FILLER}"}
            text = template.render([*opening, turn, _QUESTION], prompts=False)
            if opens != closes and FILLER in text and mark not in text:
                return Reasoning(opens, closes)
    return None


def find_reasoning(
    template: Template, opening: list[Message], prompt: str, plain: Message
) -> Reasoning | None:
    """`plain` is a stand-in with no calls, and `prompt` is what the first turn follows."""
    if not any(own["role"] == "user" for own in opening):  # Some write reasoning only after one.
        opening = [*opening, _QUESTION]
    before, _, plain_end = template.render([*opening, plain], prompts=False).partition(
        f"{FILLER}0x"
    )
    found = _around_reasoning(template, opening, plain_end)
    # Some templates write no reasoning, though their generation prompt opens it.
    if not found and (tag := _LAST_XML_TAG.search(prompt)):
        found = Reasoning(tag[0], f"</{tag[1]}>")
    found = found or _around_dropped_text(template, opening)
    if not found:
        return None
    # If an answer starts in the same way, as with gpt-oss, then what stops a turn closes both.
    return found._replace(opening="") if found.begun_by(before) else found
