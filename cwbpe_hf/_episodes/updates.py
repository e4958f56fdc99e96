"""Implements `Trajectory.update`: finds how much of a chain still matches the caller's whole
history, and adds the rest of that history."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from .._core.errors import warn
from .._core.sequences import common_length
from .._formats.gaps import Gaps
from .._formats.messages import as_list, own_copy, read_message, read_messages
from .matching import HeldMessages, first_changed, is_same, render_alike
from .meaning import is_equal, meaning_of_reply
from .prompts import first_prompt, next_prompt, opening_of, role_after
from .segments import LOSS_MASK, Segment, columns_of, common_ancestor


class _Match(NamedTuple):
    """Describes how much of a trajectory's chain still matches a history that the caller gave."""

    head: Segment | None = None  # the last segment that is kept
    at: int = 0  # where the history's other messages begin
    reply: HeldMessages | None = None  # for the turn at `head`
    changed: int | None = None  # the first message that is not as it was


def add_messages(
    head: Segment, reply: HeldMessages | None, given: list[Any], start: int = 0
) -> Segment:
    """Ends the model's turn at `head`, adds the messages `given[start:]`, and returns the new
    prompt segment. `reply` is the caller's message for the turn, if that is known."""
    messages = read_messages(given, start)
    if head.prompt:
        raise ValueError(
            "nothing was sampled after the last prompt, so there is no turn to end: give"
            " append_sampled at least one id, add the messages in one call, or use update()"
        )
    if messages[0]["role"] == role_after(head.facts) == "assistant":
        advice = (
            "give update() one message for each sampled turn, with its text and its tool calls"
            if reply
            else "pass only what follows the model's reply"
        )
        raise ValueError(
            "the trajectory already holds the model's reply, as the ids that were sampled, so"
            f" an assistant message here would repeat it; {advice}"
        )
    return next_prompt(head, reply, HeldMessages(messages), messages)


def _reply_to(
    prompt: Segment, known: HeldMessages | None, given: Any, place: int
) -> HeldMessages | None:
    """Checks that the caller's message `given` stands for the model's turn after `prompt`.

    Returns what to store for that turn if so, and otherwise None. `known` is the message that an
    earlier call gave for the same turn, which `given` must match. Without one, any message with
    the turn's role is accepted. `place` is the index of `given` in the history.
    """
    if not known:
        message = read_message(given, place)
        return HeldMessages([message]) if message["role"] == role_after(prompt.facts) else None

    def is_alike(copies: list[Any]) -> bool:
        is_meant = is_equal(known.meanings(meaning_of_reply), [meaning_of_reply(copies[0])])
        return is_meant and render_alike(prompt.facts.gaps, True, known.messages, copies)

    return known if known.is_known([given]) or known.accepts([given], is_alike) else None


def _joined(given: list[Any], copies: list[Any]) -> list[Any]:
    return [*own_copy(given), *copies]


def _match(head: Segment, given: list[Any]) -> _Match:
    """Returns how much of the chain that ends at `head` still matches the history `given`.

    A matching prompt is kept only if the model's turn after it matches too, or if the history ends
    with the prompt. If other messages follow the prompt, it must be rendered again.
    """
    prompts, kept = head.prompts(), _Match()
    for index, segment in enumerate(prompts):
        facts, at = segment.facts, kept.at
        held, place = facts.held, at + len(facts.held.messages)
        if facts.continues:  # The turn takes the place of the last message.
            if len(given) == place and is_same(facts.gaps, [], held, given):
                return _Match(segment, place)
            held, place = HeldMessages(held.messages[:-1]), place - 1
        ours = facts.reply.messages if facts.reply else facts.shown[: bool(index)]
        after_reply = partial(_joined, given[at - 1 : at] if facts.reply else ours)
        if not is_same(facts.gaps, ours, held, given[at:place], after_reply):
            changed = at + first_changed(held.messages, given[at:place])
            return kept._replace(changed=changed if changed < len(given) else None)
        # From now on, the prompt knows the caller's message for the turn before it.
        if segment.parent is not kept.head or facts.reply is not kept.reply:
            segment = segment.moved(kept.head, facts._replace(reply=kept.reply))
        if place == len(given):
            return kept if facts.continues else _Match(segment, place)
        following = prompts[index + 1] if index + 1 < len(prompts) else None
        turn = following.parent if following else head
        known = following.facts.reply if following else None
        if not turn or turn.prompt or not (reply := _reply_to(segment, known, given[place], place)):
            return kept._replace(changed=place)
        if segment is not prompts[index]:
            turn = Segment.of_turn(segment, columns_of(turn.since(prompts[index])))
        kept = _Match(turn, place + 1, reply)
    return kept


def _restarted(first: Segment, given: list[Any]) -> Segment:
    """Renders the whole history as the first prompt of a new chain, with the template of the old
    chain's `first` prompt."""
    facts, messages = first.facts, read_messages(given)
    is_as_first = len(messages) == len(facts.shown) and messages[-1]["role"] == role_after(facts)
    continues = is_as_first and facts.continues
    gaps = Gaps(facts.gaps.template, *opening_of(messages, continues))
    return first_prompt(gaps, HeldMessages(messages), messages, continues)


def update(head: Segment, history: Any) -> tuple[Segment, int, bool]:
    """Brings the chain at `head` in line with a whole history. Returns the new chain's last
    segment, the number of leading ids that did not change, and whether the new chain has all of the
    old one."""
    given = as_list(history)
    match = _match(head, given)
    if not match.head:
        updated = _restarted(head.prompts()[0], given)
    elif match.at < len(given):
        updated = add_messages(match.head, match.reply, given, match.at)
    else:
        updated = match.head
    if match.head and match.head.end == head.end:
        return updated, head.end, True
    ancestor = common_ancestor(head, updated)
    before, after = (columns_of(chain.since(ancestor)) for chain in (head, updated))
    lost = sum(before.kinds.translate(LOSS_MASK)) - sum(after.kinds.translate(LOSS_MASK))
    if lost and match.changed is not None:
        warn(
            f"message {match.changed} of the history has changed, so all from there on is rendered"
            f" as text, and {lost} sampled ids lose their mask and log-probabilities. To train on"
            " them, fork the trajectory before the update, or use a Recorder"
        )
    return updated, (ancestor.end if ancestor else 0) + common_length(before.ids, after.ids), False
