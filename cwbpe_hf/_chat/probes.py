"""Renders a history with a stand-in for the model's turn, and learns from that how turns end."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError
from .._core.sequences import common_length
from .._templates.renderer import ChatTemplateError
from . import endings, stand_ins
from .endings import Ending
from .messages import Message
from .reasoning import Reasoning, find_reasoning
from .stand_ins import (
    CALL_FORMS,
    CHAT_FORMS,
    FILLER,
    PROBE_CALLS,
    PROBE_ID,
    UNNAMED,
    Form,
    end_of_mark,
    stand_in,
)
from .template import Template


class Marked(NamedTuple):
    """A rendering with a stand-in."""

    form: Form
    message: Message
    mark: str
    text: str
    end: int  # of the mark

    @property
    def after(self) -> str:
        return self.text[self.end :]


class Probes:
    """What it learns of the template is shared by forks and their threads. Each such fact is
    stored by one assignment, and does no harm if it is found twice."""

    def __init__(self, template: Template, opening: list[Message], role: str) -> None:
        """`opening` are the messages before the first turn, which has that role."""
        self._template, self._tokens = template, template.tokens
        self._opening, self._first_role = opening, role
        self._forms: dict[bool, Form] = {}  # by whether the turn has calls
        self._endings: dict[bool, Ending] = {}

    def mark_end(
        self, history: list[Message], role: str, calls: list[Message], messages: list[Message]
    ) -> Marked:
        """Renders with the first form of stand-in whose mark comes through."""
        mark, errors = stand_ins.new_mark(), []
        forms = CALL_FORMS if calls else CHAT_FORMS
        for form in dict.fromkeys([self._forms.get(bool(calls), forms[0]), *forms]):
            message = stand_in(role, form, calls, mark)
            try:
                text = self._template.render([*history, message, *messages], prompts=True)
            except ChatTemplateError as error:
                errors.append(error)
                continue
            if (end := end_of_mark(text, mark)) is not None:
                self._forms[bool(calls)] = form
                return Marked(form, message, mark, text, end)
        if len(errors) == len(forms):
            raise errors[0]
        raise UnsupportedTokenizerError(
            "this chat template does not write the assistant's text exactly once, so the end of a"
            " turn cannot be marked" + "".join(f"; for other messages, {own}" for own in errors[:1])
        )

    def after_other_words(
        self, history: list[Message], marked: Marked, calls: list[Message], messages: list[Message]
    ) -> str | None:
        """`marked.after` once more, with other text in every stand-in, and with each argument that
        the template could ask for. None if the mark does not come through once."""
        mark, template = stand_ins.new_mark(), self._template
        words = f"{stand_ins.OTHER_WORDS}{mark}"
        message = stand_in(marked.message["role"], marked.form, calls, words, template.words)
        other = list(map(stand_ins.reworded, history))
        text = template.render([*other, message, *messages], prompts=True)
        end = end_of_mark(text, mark)
        return None if end is None else text[end:]

    def _alone(self, history: list[Message], marked: Marked) -> str:
        text = self._template.render([*history, marked.message], prompts=False)
        if (end := end_of_mark(text, marked.mark)) is None:
            raise UnsupportedTokenizerError(
                "this chat template does not write the text of a last assistant message exactly"
                " once, so the end of a turn cannot be marked"
            )
        return text[end:]

    def ending(self, history: list[Message], marked: Marked, has_calls: bool) -> Ending:
        after, eos = marked.after, self._template.eos
        known = self._endings.get(has_calls)
        if known and after.startswith(known.text):
            return known
        alone = self._alone(history, marked)
        if has_calls:
            ending = endings.call_ending(self._tokens, after, alone, self.plain_ending, eos)
        else:
            ending = endings.plain_ending(self._tokens, after, alone, self.prompt, eos)
        if not ending:
            raise UnsupportedTokenizerError(
                f"this chat template follows the model's turn with {after[:40]!r}, where no control"
                " token of the tokenizer marks the end of the turn"
            )
        self._endings[has_calls] = ending
        return ending

    # The rest is asked once, on the messages before the first turn.

    @cached_property
    def prompt(self) -> str:
        with contextlib.suppress(ChatTemplateError):
            return self._template.render(self._opening, prompts=True) if self._opening else ""
        return ""

    @cached_property
    def _plain_probe(self) -> Marked:
        role = "user" if self._first_role == "assistant" else "assistant"

        def followed(as_parts: bool) -> Marked:
            message = {"role": role, "content": stand_ins.content_of(FILLER, as_parts)}
            return self.mark_end(self._opening, self._first_role, [], [message])

        try:
            return followed(as_parts=False)
        except ChatTemplateError:
            return followed(as_parts=True)

    @cached_property
    def plain_ending(self) -> Ending:
        return self.ending(self._opening, self._plain_probe, False)

    @cached_property
    def _call_probe(self) -> tuple[Marked, Ending] | None:
        """None if the template knows no tools."""
        result = {"role": "tool", "name": UNNAMED, "tool_call_id": PROBE_ID, "content": FILLER}
        with contextlib.suppress(ChatTemplateError, UnsupportedTokenizerError):
            marked = self.mark_end(self._opening, "assistant", PROBE_CALLS, [result])
            return marked, self.ending(self._opening, marked, True)
        return None

    @property
    def call_stop(self) -> str | None:
        return self._call_probe and self._call_probe[1].stop.text

    @cached_property
    def inner_tokens(self) -> set[str]:
        inner = set()
        for text, end in self._whole_turns():
            start = common_length(self.prompt, text)
            inner |= {own.text for own in self._tokens.within(text, 0, end) if own.end > start}
        return inner

    def _kinds_of_turn(self) -> Iterator[tuple[Marked, Ending]]:
        return filter(None, [(self._plain_probe, self.plain_ending), self._call_probe])

    def _whole_turns(self) -> Iterator[tuple[str, int]]:
        """Renderings of each kind of turn, and where the stop token starts in them."""
        for marked, ending in self._kinds_of_turn():
            yield marked.text, marked.end + ending.stop.start
            reasoned = marked.message | dict.fromkeys(("reasoning_content", "thinking"), FILLER)
            with contextlib.suppress(ChatTemplateError):
                text = self._template.render([*self._opening, reasoned], prompts=False)
                yield text, end_of_mark(text, marked.mark) or 0

    @cached_property
    def reasoning(self) -> Reasoning | None:
        plain = stand_in("assistant", self._plain_probe.form, [], FILLER)
        with contextlib.suppress(ChatTemplateError):
            return find_reasoning(self._template, self._opening, self.prompt, plain)
        return None

    @cached_property
    def stop_ids(self) -> list[int]:
        stops = []
        for marked, ending in self._kinds_of_turn():
            # Another token can stand in its place while the turn is the last.
            alone, start = self._alone(self._opening, marked), ending.stop.start
            last = alone.startswith(ending.text[:start]) and self._tokens.next_at(
                alone, start, start
            )
            stops += [ending.stop.text, *([last.text] if last else ())]
        closing = self.reasoning.closing if self.reasoning else ""
        parts = {own.text for own in self._tokens.within(closing, 0, len(closing))}
        ids = [self._tokens.ids[own] for own in stops if own not in parts]
        return [id for id in dict.fromkeys([*ids, self._template.eos_id]) if id is not None]
