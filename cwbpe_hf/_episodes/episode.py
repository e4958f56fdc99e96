"""The inside of `Trajectory`: its rounds, and the edits that keep them in step with its ids."""

from __future__ import annotations

import contextlib
import copy
from array import array
from typing import Any, NamedTuple

from .._core.errors import CwbpeError, warn
from .._core.sequences import common_length
from .._formats.gaps import LAST_IDS, Gaps, Turn
from .._formats.messages import Message, as_list, own_copy, read_message, read_text_messages
from .._formats.template import Template
from .._formats.vocabulary import encode_after
from .._text.compiled import Compiled
from .._text.plain import PlainSession
from .ledger import Ledger, Round, read_sampled
from .matching import Matcher, first_changed
from .reading import Reading


class _Match(NamedTuple):
    """How much of an episode a history keeps."""

    rounds: list[Round]  # the leading ones, with the replies that the history tells
    at: int | None  # where the messages after the last one's turn begin; None if it has no turn
    reply: Message | None  # for that turn
    changed: int | None = None  # the first message that is not as it was


class Episode:
    """The `append_` methods only add. `update` can go back, and then gives another episode."""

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
        self.gaps, self._matcher = (
            Gaps(template, self._opening, self._first_role),
            Matcher(template),
        )
        self._reading: Reading | None = None

    @staticmethod
    def begin(
        tokenizer: Any, messages: Any, sanitizes: bool | None, kwargs: dict[str, Any]
    ) -> Episode:
        kwargs = own_copy(kwargs)
        continues = kwargs.pop("continue_final_message", False)
        if bool(kwargs.pop("add_generation_prompt", not continues)) == bool(continues):
            raise ValueError(
                "a trajectory must end with a prompt for the model, so exactly one of"
                " add_generation_prompt and continue_final_message must be true"
            )
        first = read_text_messages(as_list(messages))
        compiled = Compiled.of(tokenizer)
        if compiled.chat.get("sanitizes", False):
            if sanitizes is None:
                sanitizes = True
            elif not sanitizes:
                warn(
                    "this tokenizer sanitizes control tokens by default, but the trajectory does"
                    " not; pass sanitize_control_tokens=True"
                )
        template = Template(compiled, bool(sanitizes), kwargs)
        template.warn_of_slips()
        return Episode._rendered(template, continues, first)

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

    def append_sampled(self, given: Any, logprobs: Any) -> None:
        ids, values = read_sampled(given, logprobs)
        if len(ids) > 1 and self._is_padded(ids):
            warn(
                "these ids seem to be a row of a padded batch. The padding was appended too, and"
                " would be trained on; pass only the ids up to the first that is in stop_ids"
            )
        self.ledger.extend(ids, True, values)

    def _is_padded(self, ids: array[int]) -> bool:
        """Padding is the pad token or the end of text, or after a stop also 0 or any repeated id. A
        single one at the end can be the stop itself."""
        template, last = self.template, ids[-1]
        is_filler, is_repeated = last in (template.pad_id, template.eos_id), last == ids[-2]
        if ids[0] == template.pad_id or (is_filler and is_repeated):
            return True
        before = next((id for id in reversed(ids) if id != last), None)
        if (is_filler or is_repeated or last == 0) and before in template.tokens.by_id:
            with contextlib.suppress(CwbpeError):
                return before in self.gaps.stop_ids
        return False

    def append_forced(self, data: Any) -> None:
        if isinstance(data, str):
            context = self.template.spell(self.ledger.ids[-LAST_IDS:])
            data = encode_after(self.template.encode_plainly, context, data)
        self.ledger.extend(read_sampled(data, None)[0], False)

    def turns(self) -> list[tuple[int, int]]:
        ends = [*(own.start for own in self._rounds[1:]), len(self.ledger.ids)]
        return [
            (own.end, end) for own, end in zip(self._rounds, ends, strict=True) if own.end < end
        ]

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

    def _history(self, rounds: list[Round]) -> list[Message]:
        history = list(self._opening)
        for own in rounds[1:]:
            history += [own.stand_in or {}, *own.messages]
        return history

    def _add_round(
        self, rounds: list[Round], reply: Message | None, messages: list[Message]
    ) -> int:
        """Makes `rounds`, with one more, the episode's own."""
        role = self._role_of_turn(len(rounds) - 1)
        if messages[0]["role"] == role == "assistant":
            advice = (
                "give update() one message for each sampled turn, with its text and its tool calls"
                if reply
                else "pass only what follows the model's reply"
            )
            raise ValueError(
                "the trajectory already holds the model's reply, as the ids that were sampled, so"
                f" an assistant message here would repeat it; {advice}"
            )
        history = self._history(rounds)
        ledger, last = self.ledger, rounds[-1]
        keep, is_continued = len(ledger.ids), len(rounds) == 1 and bool(self._continues)
        turn = Turn(role, reply, last.text, is_continued, ledger.ids[last.end :])
        gap = self.gaps.find(history, turn, messages)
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
        match = self._match(given)
        episode, keep = self._updated(given, match)
        if episode is not self and match.changed is not None:
            self._warn_of_loss(episode, given, match.changed, len(match.rounds))
        return episode, keep

    def _warn_of_loss(self, updated: Episode, given: list[Any], changed: int, kept: int) -> None:
        """A history that only lacks the last turn is a retry, whatever else it changes."""
        lost = self.ledger.mask.count(1) - updated.ledger.mask.count(1)
        roles = (read_message(own, at)["role"] for at, own in enumerate(given[changed:], changed))
        if lost and (kept + 1 < len(self.turns()) or "assistant" in roles):
            warn(
                f"message {changed} of the history has changed, so all from there on is rendered as"
                f" text, and {lost} sampled ids lose their mask and log-probabilities; to train on"
                " them, fork the trajectory before the update"
            )

    def _updated(self, given: list[Any], match: _Match) -> tuple[Episode, int]:
        rounds, at, reply, _ = match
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

    def _match(self, given: list[Any]) -> _Match:
        """A round is kept only with its turn, or as the end of the history: a prompt that other
        messages follow must be rendered again."""
        kept: list[Round] = []
        at, reply = 0, None
        for index, own in enumerate(self._rounds):
            held = own.messages if index else self._opening
            place = at + len(held)
            if not self._has_messages(own, given, at, place):
                changed = at + first_changed(held, given[at:place])
                return _Match(kept, at, reply, changed if changed < len(given) else None)
            if own.reply is not reply:
                own = own._replace(reply=reply)
            rest, is_continued = given[place : place + 2], not index and self._continues
            if is_continued and self._matcher.is_same(held, own.messages[-1:], rest, place):
                return _Match([own], None, None)
            if not rest and not is_continued:
                return _Match([*kept, own], None, None)
            if not rest or not (stands_for := self._reply_at(index, rest[0], place)):
                return _Match(kept, at, reply, place if rest else None)
            kept.append(own)
            at, reply = place + 1, stands_for
        return _Match(kept, at, reply)

    def _has_messages(self, own: Round, given: list[Any], at: int, place: int) -> bool:
        """Results are compared together with their calls, whose ids may have changed too."""
        if own.stand_in is None:
            return self._matcher.is_same([], self._opening, given[at:place], at)
        ours, theirs = (own.reply, given[at - 1]) if own.reply else (own.stand_in, own.stand_in)
        held, given = [ours, *own.messages], [theirs, *given[at:place]]
        return self._matcher.is_same(self._opening, held, given, at - 1)

    def _reply_at(self, index: int, given: Any, place: int) -> Message | None:
        """The given message, if it stands for the turn after that round."""
        following = self._rounds[index + 1] if index + 1 < len(self._rounds) else None
        if following and following.reply:
            is_same = self._matcher.is_same(self._opening, [following.reply], [given], place)
            return following.reply if is_same else None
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
            "loss_mask": bytes(ledger.mask),
            "logprobs": ledger.logprobs.tolist(),
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> Episode:
        compiled = Compiled.from_state(state["tokenizer"])
        rounds, ledger = [Round(**own) for own in state["rounds"]], Ledger()
        ledger.extend(array("q", state["ids"]), False, array("d", state["logprobs"]))
        ledger.mask[:] = state["loss_mask"]
        template = Template(compiled, state["sanitizes"], state["template_kwargs"])
        return Episode(template, state["continues"], rounds, ledger)
