"""Asks a template what it puts between a sampled turn and the next.

The history is rendered with a stand-in for the turn. What follows the stand-in's mark is the
end of the turn and then the gap.
"""

from __future__ import annotations

import contextlib
import json
from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError, warn
from .._core.sequences import common_length
from .._templates.renderer import ChatTemplateError
from . import endings, stand_ins
from .endings import Ending, Sampled
from .messages import Message, texts_of
from .probes import Marked, Probes
from .stand_ins import FILLER, MADE_UP_ID, PROBE_CALLS, UNNAMED, stand_in
from .template import Template
from .vocabulary import encode_after

# How many of a turn's last ids are compared with its ending, and serve as the gap's context.
LAST_IDS = 32
_REPEATS = (
    "this chat template repeats the text or the arguments of a sampled turn, or depends on them,"
    " but a trajectory holds that turn only as ids; use an IncrementalSession with this template"
)


class Turn(NamedTuple):
    """The model's turn, which is to be ended."""

    role: str
    reply: Message | None  # the caller's message for it, if that is known
    prompt: str  # the text of the round before it
    is_continued: bool  # whether that ends inside the turn's own message
    ids: list[int]


class Gap(NamedTuple):
    stand_in: Message  # for the turn, in later histories
    text: str
    ids: list[int]


def _check_no_guess(gap: str, messages: list[Message]) -> None:
    def shows(made_up: str) -> bool:
        return made_up in gap and gap.count(made_up) > repr(messages).count(made_up)

    if shows(UNNAMED):
        raise ValueError(
            "this chat template writes the tool's name beside its result: give each result a"
            ' "name", or pass the assistant\'s message with its tool_calls to update()'
        )
    if shows(FILLER):
        raise UnsupportedTokenizerError(_REPEATS)


def _is_shown(text: str, rendered: str) -> bool:
    text = text.strip()
    return text in rendered or json.dumps(text, ensure_ascii=False)[1:-1] in rendered


class Gaps:
    """Forks and their threads share it, as they do its `Probes`."""

    def __init__(self, template: Template, probes: Probes) -> None:
        self._template, self._tokens, self._probes = template, template.tokens, probes
        self._placed: set[tuple[str, bool]] = set()
        self._independent: set[str] = set()

    def find(self, history: list[Message], turn: Turn, messages: list[Message]) -> Gap:
        """`history` precedes the turn, and `messages` follow it."""
        last = self._spelled(turn.ids[-LAST_IDS:])
        calls, marked = self._mark_turn(history, turn, last[-1], messages)
        kept = stand_in(turn.role, marked.form, calls, FILLER)
        if pair := stand_ins.paired(calls, messages):
            with contextlib.suppress(ChatTemplateError):
                other = self._probes.mark_end(history, turn.role, *pair)
                if MADE_UP_ID not in other.after:
                    marked, (calls, messages) = other, pair
        self._check_placed(history, marked, messages)
        ending = self._probes.ending(history, marked, bool(calls))
        gap, context = self._gap_in(marked.after, ending, turn, last)
        _check_no_guess(gap, messages)
        self._check_independent(history, marked, ending, calls, messages)
        ids = encode_after(self._template.encode, context, gap)
        return Gap(kept, self._template.text_of(gap), ids)

    def _mark_turn(
        self, history: list[Message], turn: Turn, last: Sampled, messages: list[Message]
    ) -> tuple[list[Message], Marked]:
        """The turn's calls, and a rendering with them."""
        calls = stand_ins.calls_before(messages, turn.reply)
        # Calls that are only inferred are given up if the template refuses them.
        is_inferred = turn.reply is not None and not turn.reply.get("tool_calls")
        if not calls and turn.role == "assistant" and self._ends_as_a_call(last):
            calls, is_inferred = PROBE_CALLS, True
        if calls and is_inferred:
            with contextlib.suppress(ChatTemplateError):
                return calls, self._probes.mark_end(history, turn.role, calls, messages)
            calls = []
        return calls, self._probes.mark_end(history, turn.role, calls, messages)

    def _spelled(self, ids: list[int]) -> list[Sampled]:
        control, compiled = self._tokens.by_id, self._template.compiled
        limit = compiled.pipeline.id_limit
        return [
            Sampled(control[id].encode(), True) if id in control else Sampled(own or b"", False)
            for id, own in zip(ids, compiled.spell([min(id, limit) for id in ids]), strict=True)
        ]

    def text_of(self, ids: list[int]) -> str:
        return b"".join(own.text for own in self._spelled(ids)).decode(errors="replace")

    def _gap_in(
        self, after: str, ending: Ending, turn: Turn, last: list[Sampled]
    ) -> tuple[str, str]:
        """The gap, and the text after which it is to be encoded."""
        start = endings.held_from_a_token(self._tokens, after, ending, last)
        if start is None and self._is_a_stop(last[-1], turn.ids[-1]):
            start = ending.stop.start if ending.opens_next else ending.stop.end
        if start is not None:
            return after[start:], FILLER + after[:start]
        tail, closing = self.text_of(turn.ids[-LAST_IDS:]), self._closing_of_reasoning(turn)
        if closing:
            return closing + after[ending.owed_from :], tail
        return after[endings.held_when_cut_off(self._tokens, ending, tail) :], tail

    def _closing_of_reasoning(self, turn: Turn) -> str:
        """Empty unless the turn was cut off inside its reasoning."""
        if turn.role != "assistant" or not (reasoning := self._probes.reasoning):
            return ""
        begun = reasoning.begun_by(turn.prompt)
        if turn.is_continued:
            prompt = self._template.text_of(self._probes.prompt)
            begun = reasoning.begun_by(prompt) + turn.prompt[common_length(prompt, turn.prompt) :]
        return reasoning.still_owed(begun + self.text_of(turn.ids))

    def _is_a_stop(self, last: Sampled, id: int) -> bool:
        """A length limit can also fall just after a control token, such as one that ends the
        reasoning. Those are told by the template's writing them within a turn."""
        if not last.is_control:
            return False
        text, probes = last.text.decode(), self._probes
        if text in (self._template.eos, probes.plain_ending.stop.text, probes.call_stop):
            return True
        is_special = id in self._template.compiled.pipeline.special_ids
        return is_special and text not in probes.inner_tokens

    def _ends_as_a_call(self, last: Sampled) -> bool:
        if not last.is_control or (text := last.text.decode()) == self._template.eos:
            return False
        return text != self._probes.plain_ending.stop.text and text == self._probes.call_stop

    def _check_placed(
        self, history: list[Message], marked: Marked, messages: list[Message]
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

    def _check_independent(
        self,
        history: list[Message],
        marked: Marked,
        ending: Ending,
        calls: list[Message],
        messages: list[Message],
    ) -> None:
        """A stand-in gives the right gap only if its words make no difference. That is tried for
        each mix of roles and tools, and again whenever the history has doubled."""
        roles = [own["role"] for own in (marked.message, *messages)]
        is_real = any("arguments" in own.get("function", own) for own in calls)
        case = repr((len(history).bit_length(), roles, is_real, *map(stand_ins.name_of, calls)))
        if case in self._independent:
            return
        with contextlib.suppress(ChatTemplateError):
            if self._probes.after_other_words(history, marked, calls, messages) != marked.after:
                raise UnsupportedTokenizerError(_REPEATS)
        with contextlib.suppress(ChatTemplateError):
            whole = [*history, marked.message | {"tool_calls": calls}, *messages]
            gap = marked.after[ending.stop.end :]
            if is_real and not self._template.render(whole, prompts=True).endswith(gap):
                raise UnsupportedTokenizerError(_REPEATS)
        self._independent.add(case)
