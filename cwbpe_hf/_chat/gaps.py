"""Asks a template what it puts between a sampled turn and the next.

The history is rendered with a stand-in for the turn. What follows the stand-in's mark is the
end of the turn and then the gap.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError, warn
from .._core.sequences import common_length
from .._hugging_face.rendering import ChatTemplateError
from . import endings, stand_ins
from .endings import Ending, Sampled
from .messages import Message, texts_of
from .stand_ins import CALL_FORMS, CHAT_FORMS, FILLER, UNNAMED, Form, end_of_mark, stand_in
from .template import Template
from .vocabulary import encode_after

# How many of a turn's last ids are compared with its ending, and serve as the gap's context.
LAST_IDS = 32
_PROBE_ID = "call00000"
_PROBE_CALLS = [stand_ins.call_of(UNNAMED, _PROBE_ID)]


class Gap(NamedTuple):
    stand_in: Message  # for the turn, in later histories
    text: str
    ids: list[int]


class _Marked(NamedTuple):
    """A rendering with a stand-in."""

    form: Form
    message: Message
    mark: str
    text: str
    end: int  # of the mark

    @property
    def after(self) -> str:
        return self.text[self.end :]


def _check_no_guess(gap: str, messages: list[Message]) -> None:
    def shows(made_up: str) -> bool:
        return made_up in gap and gap.count(made_up) > repr(messages).count(made_up)

    if shows(UNNAMED):
        raise ValueError(
            "this chat template writes the tool's name beside its result: give each result a"
            ' "name", or pass the assistant\'s message with its tool_calls to update()'
        )
    if shows(FILLER):
        raise UnsupportedTokenizerError(
            "this chat template repeats the text of an earlier turn, which is held only as ids"
        )


def _is_shown(text: str, rendered: str) -> bool:
    text = text.strip()
    return text in rendered or json.dumps(text, ensure_ascii=False)[1:-1] in rendered


class Gaps:
    """What it learns of the template is shared by forks and their threads. Each such fact is
    stored by one assignment, and does no harm if it is found twice."""

    def __init__(self, template: Template, opening: list[Message], role: str) -> None:
        """`opening` are the messages before the first turn, which has that role."""
        self._template, self._tokens = template, template.tokens
        self._opening, self._first_role = opening, role
        self._forms: dict[bool, Form] = {}  # by whether the turn has calls
        self._endings: dict[bool, Ending] = {}
        self._placed: set[tuple[str, bool]] = set()

    def find(
        self,
        history: list[Message],
        role: str,
        reply: Message | None,
        last_ids: list[int],
        messages: list[Message],
    ) -> Gap:
        """`history` precedes the turn, and `reply` is the caller's message for it, if known."""
        turn = self._spelled(last_ids)
        calls, marked = self._mark_turn(history, role, reply, turn[-1], messages)
        after = marked.after
        self._check_placed(history, marked, messages)
        ending = self._ending(history, marked, bool(calls))
        start, context = self._start_of_gap(after, ending, turn, last_ids[-1])
        gap = after[start:]
        _check_no_guess(gap, messages)
        ids = encode_after(self._template.encode, context, gap)
        return Gap(stand_in(role, marked.form, calls, FILLER), self._template.text_of(gap), ids)

    def _mark_turn(
        self,
        history: list[Message],
        role: str,
        reply: Message | None,
        last: Sampled,
        messages: list[Message],
    ) -> tuple[list[Message], _Marked]:
        """The turn's calls, and a rendering with them."""
        calls = stand_ins.calls_before(messages, reply)
        # Calls that are only inferred are given up if the template refuses them.
        is_inferred = reply is not None and not reply.get("tool_calls")
        if not calls and role == "assistant" and self._ends_as_a_call(last):
            calls, is_inferred = _PROBE_CALLS, True
        if calls and is_inferred:
            with contextlib.suppress(ChatTemplateError):
                return calls, self._mark_end(history, role, calls, messages)
            calls = []
        return calls, self._mark_end(history, role, calls, messages)

    def _spelled(self, ids: list[int]) -> list[Sampled]:
        control, compiled = self._tokens.by_id, self._template.compiled
        limit = compiled.pipeline.id_limit
        return [
            Sampled(control[id].encode(), True) if id in control else Sampled(own or b"", False)
            for id, own in zip(ids, compiled.spell([min(id, limit) for id in ids]), strict=True)
        ]

    def _mark_end(
        self, history: list[Message], role: str, calls: list[Message], messages: list[Message]
    ) -> _Marked:
        """As `_mark`, but the text may lack all before the mark."""
        if form := self._forms.get(bool(calls)):
            mark = stand_ins.new_mark()
            message = stand_in(role, form, calls, mark)
            text = self._template.render_end(history, [message, *messages], mark)
            if text and (end := end_of_mark(text, mark)):
                return _Marked(form, message, mark, text, end)
        return self._mark(history, role, calls, messages)

    def _mark(
        self, history: list[Message], role: str, calls: list[Message], messages: list[Message]
    ) -> _Marked:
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
                return _Marked(form, message, mark, text, end)
        if len(errors) == len(forms):
            raise errors[0]
        raise UnsupportedTokenizerError(
            "this chat template does not write the assistant's text exactly once, so the end of a"
            " turn cannot be marked" + "".join(f"; for other messages, {own}" for own in errors[:1])
        )

    def _alone(self, history: list[Message], marked: _Marked) -> str:
        text = self._template.render([*history, marked.message], prompts=False)
        if (end := end_of_mark(text, marked.mark)) is None:
            raise UnsupportedTokenizerError(
                "this chat template does not write the text of a last assistant message exactly"
                " once, so the end of a turn cannot be marked"
            )
        return text[end:]

    def _ending(self, history: list[Message], marked: _Marked, has_calls: bool) -> Ending:
        after, eos = marked.after, self._template.eos
        known = self._endings.get(has_calls)
        if known and after.startswith(known.text):
            return known
        alone = self._alone(history, marked)
        if has_calls:
            ending = endings.call_ending(self._tokens, after, alone, self._plain_ending, eos)
        else:
            ending = endings.plain_ending(self._tokens, after, alone, self._prompt, eos)
        if not ending:
            raise UnsupportedTokenizerError(
                f"this chat template follows the model's turn with {after[:40]!r}, where no control"
                " token of the tokenizer marks the end of the turn"
            )
        self._endings[has_calls] = ending
        return ending

    def _start_of_gap(
        self, after: str, ending: Ending, turn: list[Sampled], last_id: int
    ) -> tuple[int, str]:
        """Where it starts in `after`, and the text after which it is to be encoded."""
        start = endings.held_from_a_token(self._tokens, after, ending, turn)
        if start is None and self._is_a_stop(turn[-1], last_id):
            start = ending.stop.start if ending.opens_next else ending.stop.end
        if start is not None:
            return start, FILLER + after[:start]
        tail = b"".join(own.text for own in turn).decode(errors="replace")
        return endings.held_when_cut_off(self._tokens, ending, tail), tail

    def _is_a_stop(self, last: Sampled, id: int) -> bool:
        """A length limit can also fall just after a control token, such as one that ends the
        reasoning. Those are told by the template's writing them within a turn."""
        if not last.is_control:
            return False
        text = last.text.decode()
        if text in (self._template.eos, self._plain_ending.stop.text, self._call_stop):
            return True
        return id in self._template.compiled.pipeline.special_ids and text not in self._inner_tokens

    def _ends_as_a_call(self, last: Sampled) -> bool:
        if not last.is_control or (text := last.text.decode()) == self._template.eos:
            return False
        return text != self._plain_ending.stop.text and text == self._call_stop

    def _check_placed(
        self, history: list[Message], marked: _Marked, messages: list[Message]
    ) -> None:
        """Only the gap is taken, so a message that the template puts elsewhere would be lost. The
        first of each kind is followed through the template, and any whose text is not seen."""
        text_of = self._template.text_of
        after = text_of(marked.after)
        for index, message in enumerate(messages):
            content = message.get("content")
            kind = (message["role"], not isinstance(content, str))
            is_shown = all(_is_shown(text_of(own), after) for own in texts_of(message))
            if not content or (is_shown and kind in self._placed):
                continue
            mark = stand_ins.new_mark()
            probes = list(messages)
            probes[index] = message | {"content": stand_ins.content_of(mark, kind[1])}
            try:
                text = self._template.render([*history, marked.message, *probes], prompts=True)
            except ChatTemplateError:
                continue
            if mark not in text:
                form = " whose content is a list" * kind[1]
                warn(f"this chat template leaves out the text of a {kind[0]} message{form}")
            elif text.rfind(mark) < text.rfind(marked.mark):
                raise ValueError(
                    f"this chat template moves a {kind[0]} message to before the sampled turn,"
                    " whose ids cannot change; give it another role, or start a new trajectory"
                )
            self._placed.add(kind)

    # The rest is asked once, on the messages before the first turn.

    @cached_property
    def _prompt(self) -> str:
        with contextlib.suppress(ChatTemplateError):
            return self._template.render(self._opening, prompts=True) if self._opening else ""
        return ""

    @cached_property
    def _plain_probe(self) -> _Marked:
        role = "user" if self._first_role == "assistant" else "assistant"

        def followed(as_parts: bool) -> _Marked:
            message = {"role": role, "content": stand_ins.content_of(FILLER, as_parts)}
            return self._mark(self._opening, self._first_role, [], [message])

        try:
            return followed(as_parts=False)
        except ChatTemplateError:
            return followed(as_parts=True)

    @cached_property
    def _plain_ending(self) -> Ending:
        return self._ending(self._opening, self._plain_probe, False)

    @cached_property
    def _call_probe(self) -> tuple[_Marked, Ending] | None:
        """None if the template knows no tools."""
        result = {"role": "tool", "name": UNNAMED, "tool_call_id": _PROBE_ID, "content": FILLER}
        with contextlib.suppress(ChatTemplateError, UnsupportedTokenizerError):
            marked = self._mark(self._opening, "assistant", _PROBE_CALLS, [result])
            return marked, self._ending(self._opening, marked, True)
        return None

    @property
    def _call_stop(self) -> str | None:
        return self._call_probe and self._call_probe[1].stop.text

    @cached_property
    def _inner_tokens(self) -> set[str]:
        inner = set()
        for text, end in self._whole_turns():
            start = common_length(self._prompt, text)
            inner |= {own.text for own in self._tokens.within(text, 0, end) if own.end > start}
        return inner

    def _whole_turns(self) -> Iterator[tuple[str, int]]:
        """Renderings of each kind of turn, and where the stop token starts in them."""
        probes = [(self._plain_probe, self._plain_ending), self._call_probe]
        for marked, ending in filter(None, probes):
            yield marked.text, marked.end + ending.stop.start
            reasoned = marked.message | dict.fromkeys(("reasoning_content", "thinking"), FILLER)
            with contextlib.suppress(ChatTemplateError):
                text = self._template.render([*self._opening, reasoned], prompts=False)
                yield text, end_of_mark(text, marked.mark) or 0
