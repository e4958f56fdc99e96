"""Finds how a template writes reasoning, by rendering turns whose reasoning is a random mark."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._core.sequences import common_length
from .endings import Ending
from .messages import REASONING_KEYS, Message
from .probes import Marked, as_last
from .reasoning import TAG, Reasoning
from .stand_ins import CALL_FORMS, FILLER, PROBE_CALLS, QUESTION, content_of, new_mark, stand_in
from .template import Template

_SPLIT_AT = re.compile(rf"""split\(['"]({TAG.pattern})['"]""")
_LAST_XML_TAG = re.compile(r"<(\w+)>\s*\Z")


def _only_reasoning(mark: str, answer: Marked) -> Iterator[Message]:
    """Yields assistant messages that hold `mark` as their reasoning and nothing else, in each form
    that some template reads."""
    empty = content_of("", as_parts=answer.form.content == "parts")
    for key in REASONING_KEYS:
        yield {"role": "assistant", "content": empty, key: mark}
    yield {"role": "assistant", "content": [{"type": "thinking", "thinking": mark, "again": mark}]}


class _ReasoningProber:
    """Renders test chats to find a template's reasoning tags. Each public method tries one way in
    which templates handle reasoning, and returns None if this template does not use it."""

    def __init__(self, template: Template, answer: Marked, ending: Ending) -> None:
        self._template, self._answer, self._ending = template, answer, ending
        self._history = answer.history
        if not any(message["role"] == "user" for message in self._history):
            self._history = [*self._history, QUESTION]  # Some write reasoning only after a user.
        self._before_answer = answer.text[: answer.text.index(answer.mark)]
        # The end of an answer, without its stop token.
        self._end = template.cut(answer.text, answer.end, answer.end + ending.stop.start)

    def _around(self, mark: str, *messages: Message) -> tuple[str, str] | None:
        """Renders the history with these messages, and returns the text before `mark` and the text
        after it. Returns None unless the mark appears exactly once."""
        template = self._template
        text = template.try_render([*self._history, *messages], prompts=len(messages) > 1)
        if not text or text.count(mark) != 1:
            return None
        start = text.index(mark)
        return text[:start], template.cut(text, start + len(mark))

    def _opening(self, before: str) -> str:
        """Returns the text that opens reasoning, such as `<think>`, or "" if there is none.

        `before` is all the rendered text that precedes the reasoning. Its end may equal the end of
        what precedes an ordinary answer. The result runs from the last tag that starts before that
        shared part, to the end of `before`.
        """
        differs_at = len(before) - common_length(before[::-1], self._before_answer[::-1])
        starts = [tag.start() for tag in TAG.finditer(before) if tag.start() < differs_at]
        return before[starts[-1] :] if starts else ""

    def _without(self, after: str, suffix: str) -> str | None:
        """Returns the rendered text `after` with `suffix` removed, or None if it has no such
        suffix."""
        is_there = after.endswith(suffix)
        return self._template.cut(after, 0, len(after) - len(suffix)) if is_there else None

    def _up_to_stop(self, after: str) -> str:
        return self._template.cut(after, 0, len(after.partition(self._ending.stop.text)[0]))

    def in_a_field(self) -> Reasoning | None:
        """Finds the reasoning tags of a template that reads reasoning from a field or a part of the
        message."""
        mark, answer, stop = new_mark(), self._answer, self._ending.stop
        alone = (as_last(self._template, answer) or "").removeprefix(self._end)
        for message in _only_reasoning(mark, answer):
            found = None
            if last := self._around(mark, message):
                followed_by = self._without(last[1], alone) or self._up_to_stop(last[1])
                closing = self._up_to_stop(followed_by)
                found = Reasoning(self._opening(last[0]), closing, str(followed_by))
            # A template that keeps reasoning in the history shows all that we must add.
            if earlier := self._around(mark, message, *answer.following):
                for start in (stop.start, stop.end):
                    if (kept := self._without(earlier[1], answer.after[start:])) is not None:
                        inner = found.followed_by if found else str(kept)
                        return Reasoning(
                            self._opening(earlier[0]), kept, inner, start == stop.start
                        )
            if found:
                return found
        return None

    def _from_tags(self, opening: str, closer: str) -> Reasoning:
        return Reasoning(opening, closer + self._end, closer + self._end)

    def before_calls(self) -> Reasoning | None:
        """Finds the reasoning tags of a template that writes reasoning only in a turn that calls a
        tool."""
        mark = new_mark()
        message = stand_in("assistant", CALL_FORMS[0], PROBE_CALLS, FILLER)
        found = self._around(mark, message | dict.fromkeys(REASONING_KEYS, mark))
        if not found or not (closer := TAG.search(found[1])):
            return None
        return self._from_tags(self._opening(found[0]), found[1][: closer.end()])

    def in_the_prompt(self, prompt: str) -> Reasoning | None:
        """Finds the reasoning tags of a template that never writes reasoning, but whose generation
        prompt ends with a tag that opens it. A tag that also directly precedes an ordinary answer
        opens the turn, and not reasoning."""
        tag = _LAST_XML_TAG.search(prompt[-200:])
        if not tag or self._before_answer.rstrip().endswith(tag[0].rstrip()):
            return None
        return self._from_tags(tag[0], f"</{tag[1]}>")

    def in_the_text(self) -> Reasoning | None:
        """Finds the reasoning tags of a template that has no field for reasoning, and only cuts it
        out of a turn's text."""
        tags, mark = _SPLIT_AT.findall(self._template.source), new_mark()
        for closer in dict.fromkeys(tags):
            for opener in dict.fromkeys([closer.replace("/", ""), *tags]):
                turn = {"role": "assistant", "content": f"{opener}{mark}{closer}{FILLER}"}
                text = self._template.try_render([*self._history, turn, QUESTION], prompts=False)
                if opener != closer and text and FILLER in text and mark not in text:
                    return self._from_tags(opener, closer)
        return None


def find_reasoning(
    template: Template, answer: Marked, ending: Ending, prompt: str
) -> Reasoning | None:
    """Returns how the template opens and closes reasoning, or None if it does not show that.
    `answer` is a rendered turn without reasoning, `ending` is how that turn ends, and `prompt` is
    the text from which it is generated."""
    asker = _ReasoningProber(template, answer, ending)
    return (
        asker.in_a_field()
        or asker.before_calls()
        or asker.in_the_prompt(prompt)
        or asker.in_the_text()
    )
