"""The inside of `Trajectory`: its rounds, and the edits that keep them in step with its ids."""

from __future__ import annotations

import copy
from array import array
from typing import Any

from .._core.errors import warn
from .._core.sequences import common_length
from .._text.compiled import Compiled
from .._text.plain import PlainSession
from .gaps import LAST_IDS, Gaps
from .ledger import Ledger, Round
from .messages import (
    Message,
    as_list,
    is_same_reply,
    is_unchanged,
    own_copy,
    read_message,
    read_text_messages,
)
from .reading import Reading
from .template import Template


class Episode:
    """`append_messages` and `append_sampled` only add. `update` can go back, and gives another
    episode if it does."""

    def __init__(
        self, template: Template, continues: object, rounds: list[Round], ledger: Ledger
    ) -> None:
        """`continues` is the first prompt's `continue_final_message`."""
        self.template, self._continues = template, continues
        self._rounds, self.ledger = rounds, ledger
        first = rounds[0].messages
        # The first turn goes on with a continued message, and so takes its place.
        self._opening = first[:-1] if continues else first
        self._first_role = first[-1]["role"] if continues else "assistant"
        self._gaps = Gaps(template, self._opening, self._first_role)
        self._reading: Reading | None = None

    @staticmethod
    def begin(
        tokenizer: Any, messages: Any, sanitizes: bool | None, kwargs: dict[str, Any]
    ) -> Episode:
        kwargs = own_copy(kwargs)
        continues = kwargs.pop("continue_final_message", False)
        if bool(kwargs.pop("add_generation_prompt", not continues)) == bool(continues):
            raise ValueError(
                "a trajectory ends where the model is to go on, so exactly one of"
                " add_generation_prompt and continue_final_message must hold"
            )
        first = read_text_messages(as_list(messages))
        compiled = Compiled.of(tokenizer)
        if compiled.chat_setting("sanitizes", False):
            if sanitizes is None:
                sanitizes = True
            elif not sanitizes:
                warn(
                    "this tokenizer sanitizes control tokens by default, but the trajectory does"
                    " not; pass sanitize_control_tokens=True"
                )
        return Episode._rendered(Template(compiled, bool(sanitizes), kwargs), continues, first)

    @staticmethod
    def _rendered(template: Template, continues: object, messages: list[Message]) -> Episode:
        text = template.render(messages, prompts=not continues, continues=continues)
        ledger = Ledger()
        ledger.extend(array("q", template.encode(text)), False)
        first = Round(None, None, messages, template.text_of(text), 0, len(ledger.ids))
        return Episode(template, continues, [first], ledger)

    def fork(self) -> Episode:
        return self._prefix(self._rounds[:], len(self.ledger.ids))

    def _prefix(self, rounds: list[Round], length: int) -> Episode:
        twin = copy.copy(self)
        twin._rounds, twin.ledger, twin._reading = rounds, self.ledger.prefix(length), None
        return twin

    def append_messages(self, given: Any) -> int:
        messages = read_text_messages(as_list(given))
        if len(self.ledger.ids) == self._rounds[-1].end:
            raise ValueError(
                "nothing was sampled after the last prompt, so there is no turn to end: give"
                " append_sampled at least one id, add the messages in one call, or use update()"
            )
        return self._add_round(self._rounds, None, messages)

    def _role_of_turn(self, index: int) -> str:
        return "assistant" if index else self._first_role

    def _add_round(
        self, rounds: list[Round], reply: Message | None, messages: list[Message]
    ) -> int:
        """Makes `rounds`, with one more, the episode's own."""
        role = self._role_of_turn(len(rounds) - 1)
        if messages[0]["role"] == role == "assistant":
            advice = "give update() one message for" if reply else "pass only what follows"
            raise ValueError(
                "the sampled ids are the assistant's message already, and another would repeat its"
                f" text: {advice} a sampled turn"
            )
        history = list(self._opening)
        for own in rounds[1:]:
            history += [own.stand_in or {}, *own.messages]
        ledger = self.ledger
        keep = len(ledger.ids)
        last_ids = ledger.ids[max(rounds[-1].end, keep - LAST_IDS) :]
        gap = self._gaps.find(history, role, reply, last_ids, messages)
        added = Round(gap.stand_in, reply, messages, gap.text, keep, keep + len(gap.ids))
        try:
            ledger.extend(array("q", gap.ids), False)
            self._rounds = [*rounds, added]
        except BaseException:
            ledger.truncate(keep)
            raise
        return keep

    def update(self, history: Any) -> tuple[Episode, int]:
        """The episode that holds this history, and `keep`."""
        given = as_list(history)
        rounds, at, reply = self._match(given)
        length = len(self.ledger.ids)
        if not rounds:
            return self._restarted(given)
        is_last = len(rounds) == len(self._rounds)
        if at is None:  # The history ends with the last round that it keeps.
            end = rounds[-1].end
        else:
            end = length if is_last else self._rounds[len(rounds)].start
        episode = self if end == length and is_last else self._prefix(rounds, end)
        if at is None or at == len(given):
            episode._rounds = rounds
            return episode, end
        dropped = self.ledger.ids[end:]
        episode._add_round(rounds, reply, read_text_messages(given, at))
        return episode, end + common_length(dropped, episode.ledger.ids[end:])

    def _match(self, given: list[Any]) -> tuple[list[Round], int | None, Message | None]:
        """The leading rounds that the history keeps, with the replies that it tells. Then the place
        of the messages after the last one's turn, and the reply for that turn; or None, if it ends
        with that round's own messages.

        A round is kept only with its turn, or as the end of the history: a prompt that other
        messages follow must be rendered again."""
        kept: list[Round] = []
        at, reply = 0, None
        for index, own in enumerate(self._rounds):
            held = own.messages if index else self._opening
            place = at + len(held)
            if place > len(given) or not all(map(is_unchanged, held, given[at:place])):
                break
            own = own._replace(reply=reply)
            is_continued = not index and self._continues
            rest = len(given) - place
            if rest == 1 and is_continued and is_unchanged(own.messages[-1], given[place]):
                return [own], None, None
            if not rest and not is_continued:
                return [*kept, own], None, None
            if not rest or not (stands_for := self._reply_at(index, given[place], place)):
                break
            kept.append(own)
            at, reply = place + 1, stands_for
        return kept, at, reply

    def _reply_at(self, index: int, given: Any, place: int) -> Message | None:
        """The given message, if it stands for the turn after that round."""
        following = self._rounds[index + 1] if index + 1 < len(self._rounds) else None
        if following and following.reply:
            return following.reply if is_same_reply(following.reply, given) else None
        if not following and len(self.ledger.ids) == self._rounds[index].end:
            return None
        message = read_message(given, place)
        return message if message["role"] == self._role_of_turn(index) else None

    def _restarted(self, given: list[Any]) -> tuple[Episode, int]:
        messages = read_text_messages(given)
        is_as_first = (
            len(messages) == len(self._rounds[0].messages)
            and messages[-1]["role"] == self._first_role
        )
        episode = Episode._rendered(self.template, is_as_first and self._continues, messages)
        return episode, common_length(self.ledger.ids, episode.ledger.ids)

    def _caught_up(self) -> Reading:
        # One that is interrupted is dropped.
        reading, self._reading = self._reading or Reading(self.template.compiled), None
        reading.catch_up(self._rounds, self.ledger.ids)
        self._reading = reading
        return reading

    def num_canonical(self) -> int:
        return self._caught_up().num_equal

    def text_session(self) -> PlainSession:
        """A session with the text so far. It is the same one until the episode is replaced."""
        return self._caught_up().session

    def state(self) -> dict[str, Any]:
        """As plain data, for a pickle."""
        template, ledger = self.template, self.ledger
        return {
            "tokenizer": template.compiled.state(),
            "sanitizes": template.sanitizes,
            "template_kwargs": template.stored_kwargs(),
            "continues": self._continues,
            "rounds": [own._asdict() for own in self._rounds],
            "ids": ledger.ids[:],
            "logprobs": ledger.logprobs.tolist(),
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> Episode:
        compiled = Compiled.from_state(state["tokenizer"])
        rounds, ids, ledger = [Round(**own) for own in state["rounds"]], state["ids"], Ledger()
        for own, end in zip(rounds, [*(own.start for own in rounds[1:]), len(ids)], strict=True):
            ledger.extend(array("q", ids[own.start : own.end]), False)
            logprobs = array("d", state["logprobs"][own.end : end])
            ledger.extend(array("q", ids[own.end : end]), True, logprobs)
        template = Template(compiled, state["sanitizes"], state["template_kwargs"])
        return Episode(template, state["continues"], rounds, ledger)
