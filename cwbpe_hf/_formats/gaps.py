"""Finds the *gap*: the text that a template puts between one sampled turn and the next.

The history is rendered with a stand-in for the turn, which holds a random mark: see stand_ins.py.
What follows the mark is the end of the turn and then the gap.
"""

from __future__ import annotations

import contextlib
import json
from functools import cached_property
from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError, warn
from .._core.names import stored
from .._core.sequences import common_length
from .._templates.renderer import ChatTemplateError
from . import endings, stand_ins
from .endings import Ending, Sampled
from .format import Format
from .learning import learn_format
from .messages import Message, texts_of
from .placeholders import learn_placeholder
from .probes import Marked, Probe, find_ending
from .stand_ins import FILLER, MADE_UP_ID, PROBE_CALLS, UNNAMED, end_of_mark, stand_in
from .template import Template

# How many of a turn's last ids are compared with its ending, and serve as the gap's context.
LAST_IDS = 32
_REPEATS = (
    "this chat template repeats the text or the arguments of a sampled turn, or depends on them,"
    " but a trajectory holds that turn only as ids; use an IncrementalSession with this template"
)


@stored
class MovedMessageError(ValueError):
    """Signals that the template puts a new message before ids that were already sampled, which
    cannot change."""


class Turn(NamedTuple):
    """Describes the model's latest turn, for which `Gaps.find` finds the text that must follow."""

    role: str
    reply: Message | None  # the caller's message for it, if that is known
    prompt: str  # the text of the last prompt segment before the turn
    is_continued: bool  # whether `prompt` ends inside the turn's own message
    ids: list[int]


class Gap(NamedTuple):
    """Holds the text and ids to add after a sampled turn: what the turn lacks of its ending, the
    new messages, and the next generation prompt."""

    stand_in: Message  # takes the turn's place when later histories are rendered
    text: str
    ids: list[int]


def _check_no_guess(gap: str, messages: list[Message]) -> None:
    """Raises if the gap contains a tool name or dummy text that we made up for a stand-in.

    Such made-up words must never become part of a real prompt.
    """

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
    """Returns whether `text` occurs in `rendered`, as it is or escaped as JSON."""
    text = text.strip()
    return text in rendered or json.dumps(text, ensure_ascii=False)[1:-1] in rendered


class Gaps:
    """Finds the text that a template puts between the turns of an episode, and caches what it
    learns of the template. Forks of a trajectory and their threads share one instance. Each fact is
    stored in one step, and does no harm if it is found twice."""

    def __init__(self, template: Template, opening: list[Message], role: str) -> None:
        """Starts with nothing learned. `opening` are the messages before the episode's first turn,
        and `role` is the role of that turn."""
        self.template, self.opening, self.first_role = template, opening, role
        self._placed: set[tuple[str, bool]] = set()
        self._independent: set[str] = set()

    @cached_property
    def format(self) -> Format:
        return learn_format(self.template, self.opening, self.first_role)

    @cached_property
    def placeholder(self) -> list[int]:
        """Returns the ids of the control tokens that the template writes for an image."""
        return learn_placeholder(self.template)

    @property
    def stop_ids(self) -> list[int]:
        ids = map(self.template.id_of, self.format.stop_tokens)
        return [id for id in ids if id is not None]

    def find(self, history: list[Message], turn: Turn, messages: list[Message]) -> Gap:
        """Returns the text and ids that close the sampled `turn`, add `messages`, and prompt the
        model again. `history` are the messages before the turn."""
        template = self.template
        calls, marked = self._mark_turn(history, turn, messages)
        kept = stand_in(turn.role, marked.form, calls, FILLER)
        if pair := stand_ins.paired(calls, messages):
            other = Probe(history, turn.role, *pair).try_marking(template, marked.form)
            if other and MADE_UP_ID not in other.after[self._ending(other).stop.start :]:
                marked, calls = other, pair[0]
        self._check_placed(marked)
        ending = self._ending(marked)
        context, closing, start = self._place_of_gap(marked.after, ending, turn)
        gap = template.cut(marked.text, marked.end + start)
        _check_no_guess(gap, marked.following)
        self._check_independent(marked, ending, calls)
        text = template.text_of(closing) + template.text_of(gap)
        return Gap(kept, text, template.encode_after(context, closing, gap))

    def _mark_turn(
        self, history: list[Message], turn: Turn, messages: list[Message]
    ) -> tuple[list[Message], Marked]:
        """Renders `history`, a stand-in for the sampled `turn`, and then `messages`.

        Returns the tool calls that were put in the stand-in, and the rendering.
        """
        known = self.format
        calls = stand_ins.calls_before(messages, turn.reply)
        # If we only guessed that the turn calls tools, and the template refuses the calls, the
        # chat is rendered without them.
        is_inferred = not turn.reply.get("tool_calls") if turn.reply else not known.call
        if not calls and turn.role == "assistant" and self._ends_as_a_call(turn.ids[-1]):
            calls, is_inferred = PROBE_CALLS, True
        probe = Probe(history, turn.role, calls, messages)
        form = known.call.form if known.call else None
        if calls:
            with contextlib.suppress(*[ChatTemplateError] * is_inferred):
                return calls, probe.mark(self.template, form)
        return [], probe._replace(calls=[]).mark(self.template, known.answer.form)

    def _ending(self, marked: Marked) -> Ending:
        """Returns how the stand-in's turn ends in this rendering. That is not always the ending
        which was learned, since an ending can depend on the next role, or hold the id of a call."""
        known, has_calls = self.format, "tool_calls" in marked.message
        usual = known.call if has_calls else known.answer
        if usual and marked.text.startswith(usual.text, marked.end):
            return usual
        return find_ending(self.template, marked, known.prompt, known.answer if has_calls else None)

    def _place_of_gap(self, after: str, ending: Ending, turn: Turn) -> tuple[str, str, int]:
        """Finds the part of `after` that must still be added to the sampled turn.

        `after` is all that the template wrote after the turn's content, and the model may have
        sampled the start of it. Returns three items: the text that precedes the part, as context
        for encoding it; the text that must first close the turn's reasoning (often empty); and the
        offset in `after` at which the part starts.
        """
        template, last_ids = self.template, turn.ids[-LAST_IDS:]
        held = endings.length_already_sampled(
            template.tokens, after, ending, self._sampled(last_ids)
        )
        if held is None and self._is_a_stop(last_ids[-1]):
            held = ending.stop.start if ending.opens_next else ending.stop.end
        elif held is None or held <= ending.stop.start:
            tail = template.spell(last_ids)
            if closing := self._closing_of_reasoning(turn, held is not None):
                takes_stop = self.format.reasoning and self.format.reasoning.takes_stop
                return tail, closing, ending.stop.start if takes_stop else ending.stop.end
            if held is None:
                return tail, "", endings.missing_when_cut_off(template.tokens, ending, tail)
        return FILLER + after[:held], "", held

    def _sampled(self, ids: list[int]) -> list[Sampled]:
        """Returns the bytes of each id, and whether it is a control token."""
        control, compiled = self.template.tokens.by_id, self.template.compiled
        spellings = compiled.spell([min(id, compiled.pipeline.id_limit) for id in ids])
        return [
            Sampled(control[id].encode(), True) if id in control else Sampled(text or b"", False)
            for id, text in zip(ids, spellings, strict=True)
        ]

    def _closing_of_reasoning(self, turn: Turn, is_ending: bool) -> str:
        """Returns the text that closes the turn's reasoning, or "" unless the turn ends inside it.

        `is_ending` says that the turn's last token could be one of those that end an answer.
        """
        if turn.role != "assistant" or not (reasoning := self.format.reasoning):
            return ""
        begun = reasoning.begun_by(turn.prompt)
        if turn.is_continued:
            prompt = self.format.prompt
            begun = reasoning.begun_by(prompt) + turn.prompt[common_length(prompt, turn.prompt) :]
        start = reasoning.missing_from(begun + self.template.spell(turn.ids), is_ending)
        return "" if start is None else self.template.cut(reasoning.closing, start)

    def _is_a_stop(self, id: int) -> bool:
        """Returns whether the model ended its turn by sampling this id. Not every control token
        does that: a length limit can fall just after one, such as the end of reasoning. We know
        such tokens because the template writes them within a turn."""
        known, text = self.format, self.template.tokens.by_id.get(id)
        if text is None:
            return False
        if text in (
            self.template.eos,
            known.answer.stop.text,
            known.call and known.call.stop.text,
        ):
            return True
        is_special = id in self.template.compiled.pipeline.special_ids
        return is_special and text not in known.inner_tokens

    def _ends_as_a_call(self, id: int) -> bool:
        """Returns whether this id is a stop token that ends only turns which call a tool."""
        known, text = self.format, self.template.tokens.by_id.get(id)
        is_usual = text in (self.template.eos, known.answer.stop.text)
        return not is_usual and known.call is not None and text == known.call.stop.text

    def _check_placed(self, marked: Marked) -> None:
        """Checks that the template writes each new message after the sampled turn.

        Raises if the template moves a message before the turn, and warns if it leaves one out. Only
        the text after the turn is added to the episode, so a message that is written elsewhere
        would be lost. The check renders the chat again with a random word as the message's content.
        It does so for the first message of each role and form of content, and for any whose text is
        not found in the gap.
        """
        text_of = self.template.text_of
        after = text_of(marked.after)
        for index, message in enumerate(marked.following):
            content = message.get("content")
            kind = (message["role"], not isinstance(content, str))
            is_shown = all(_is_shown(text_of(text), after) for text in texts_of(message))
            # An image that the template leaves out or moves is noticed by its placeholder.
            if not content or not texts_of(message) or (is_shown and kind in self._placed):
                continue
            mark = stand_ins.new_mark()
            probes = list(marked.following)
            probes[index] = message | {"content": stand_ins.content_of(mark, kind[1])}
            chat = [*marked.history, marked.message, *probes]
            if not (text := self.template.try_render(chat, prompts=True)):
                continue
            if mark not in text:
                form = " whose content is a list" * kind[1]
                warn(f"this chat template leaves out the text of a {kind[0]} message{form}")
            elif text.rfind(mark) < text.rfind(marked.mark):
                raise MovedMessageError(
                    f"this chat template moves a {kind[0]} message to before the sampled turn,"
                    " whose ids cannot change; give it another role, or start a new trajectory"
                )
            self._placed.add(kind)

    def _check_independent(self, marked: Marked, ending: Ending, calls: list[Message]) -> None:
        """Raises if the gap depends on the text or the tool arguments of a sampled turn.

        A gap that was found with a stand-in would then be wrong. The check renders the chat again
        with other words in the stand-ins. It runs once for each combination of roles and tools, and
        again whenever the history has doubled in length.
        """
        template, history, following = self.template, marked.history, marked.following
        roles = [message["role"] for message in (marked.message, *following)]
        is_real = any("arguments" in call.get("function", call) for call in calls)
        case = repr((len(history).bit_length(), roles, is_real, *map(stand_ins.name_of, calls)))
        if case in self._independent:
            return
        # The model samples the rest of a tool call itself, so that text is not compared.
        expected = marked.after[ending.missing_from :]
        # Reword every stand-in, and give this turn's calls each argument that a template may read.
        mark = stand_ins.new_mark()
        other = stand_in(roles[0], marked.form, calls, stand_ins.OTHER_WORDS + mark, template.words)
        chat = [*map(stand_ins.reworded, history), other, *following]
        if text := template.try_render(chat, prompts=True):
            end, start = end_of_mark(text, mark), len(text) - len(expected)
            if (
                end is None
                or not text.endswith(expected)
                or (end > start if calls else end != start)
            ):
                raise UnsupportedTokenizerError(_REPEATS)
        chat = [*history, marked.message | {"tool_calls": calls}, *following]
        text = template.try_render(chat, prompts=True) if is_real else None
        if text and not text.endswith(marked.after[ending.stop.end :]):
            raise UnsupportedTokenizerError(_REPEATS)
        self._independent.add(case)
