"""Finds how a template ends the model's turn, and how much of that the model has already sampled.

The chat is rendered with a stand-in for the turn, whose text is a random word, the *mark* (see
stand_ins.py). In this module, `after` is the rendered text that follows the mark. `alone` is the
text that follows the mark when the stand-in is the chat's last message, or None if the template
refuses such a chat. The prefix that `after` and `alone` share belongs to the turn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._core.sequences import common_length
from .stand_ins import ARGUMENT, CHAT_FORMS, Form
from .vocabulary import ControlTokens, Token


class Ending(NamedTuple):
    """Describes the text with which a template ends the model's turn, up to and including the stop
    token."""

    text: str  # from the mark to the end of the stop token
    stop: Token
    opens_next: bool  # whether the stop token also tells what follows, so that none can replace it
    missing_from: int  # a cut-off turn lacks the text from here on; before it lies its call
    followed_by: str = ""  # the token that opens the next message, if one does
    form: Form = CHAT_FORMS[0]  # of the stand-in with which this ending was found


class Sampled(NamedTuple):
    """Holds the bytes of one of a turn's last ids, and whether that id is a control token."""

    text: bytes
    is_control: bool


def _candidates(
    tokens: ControlTokens, after: str, alone: str
) -> tuple[list[Token], Token | None, int]:
    """Returns the control tokens that could end the turn, found by comparing `after` and `alone`.

    The result has three items: the control tokens within the common prefix of the two texts; the
    next control token of `after`, if at most white space separates it from that prefix, or else
    None; and the length of the prefix.
    """
    shared = common_length(after, alone)
    inside = tokens.within(after, 0, shared)
    return inside, tokens.next_at(after, inside[-1].end if inside else 0, shared), shared


def _is_followed_by_text(tokens: ControlTokens, after: str, token: Token) -> bool:
    """Returns whether ordinary text, and not another control token, follows `token` in `after`.
    White space is skipped."""
    return bool(after[token.end :].strip()) and not tokens.next_at(after, token.end, token.end)


def plain_ending(
    tokens: ControlTokens, after: str, alone: str | None, prompt: str, eos: str | None
) -> Ending | None:
    """Returns how the template ends a turn that calls no tool, or None if no control token ends it.
    `prompt` is the text from which the turn was generated."""
    if alone is None:
        first = tokens.next_at(after, 0, 0)
        alone = after[: first.end if first else 0]
    inside, edge, shared = _candidates(tokens, after, alone)
    # Some templates always write a generation prompt, which then follows the stop token.
    repeated_from = len(alone) - common_length(alone[::-1], prompt[::-1])
    choices = [
        *(token for token in [*inside, edge] if token and token.text == eos),
        *(token for token in inside if token.start >= repeated_from),
        # Others always write one more message, which ends with the same token as the turn.
        *(token for token in inside if alone.rstrip().endswith(token.text)),
        *inside[-1:],
        edge,
    ]
    if not (stop := choices[0]):
        return None
    is_closed_alone = stop != edge or tokens.next_at(alone, min(stop.start, shared), shared)
    opens_next = not is_closed_alone and _is_followed_by_text(tokens, after, stop)
    following = tokens.next_at(after, stop.end, stop.end)
    return Ending(after[: stop.end], stop, opens_next, 0, following.text if following else "")


def call_ending(
    tokens: ControlTokens, after: str, alone: str | None, plain: Ending, eos: str | None
) -> Ending | None:
    """Returns how the template ends a turn that calls tools, or None if no control token ends it.
    The syntax of a call has control tokens too, which must not be taken for the stop token. `plain`
    is the ending of a turn without calls."""
    if alone is None:
        alone = "".join(after.partition(plain.stop.text)[:2]) * (plain.stop.text in after)
    # A template may write more of a call, such as its id, once the turn is no longer the last.
    shared = common_length(after, alone)
    resumes = after.find(alone[shared:], shared)
    if resumes > shared and not tokens.within(after, shared, resumes):
        alone = after[: resumes + len(alone) - shared]
    inside, edge, _ = _candidates(tokens, after, alone)
    # Some formats always go on to another message, which is no part of the turn.
    if opener := next((token for token in inside if token.text == plain.followed_by), None):
        before = [token for token in inside if token.end <= opener.start]
        is_closed = before and not after[before[-1].end : opener.start].strip()
        inside, edge = before if is_closed else [*before, opener], None
    usual = [token for token in [*inside, edge] if token and token.text in (plain.stop.text, eos)]
    if not (stop := edge if plain.opens_next else [*usual, *inside[-1:], edge][0]):
        return None
    text = after[: stop.end]
    opens_next = plain.opens_next or (
        not usual and (stop.text == plain.followed_by or _is_followed_by_text(tokens, after, stop))
    )
    missing_from = len(text) - len(plain.text) if text.endswith(plain.text) else stop.start
    return Ending(text, stop, opens_next, missing_from)


def length_already_sampled(
    tokens: ControlTokens, after: str, ending: Ending, turn: Sequence[Sampled]
) -> int | None:
    """Returns how many leading characters of `after` the model has already sampled.

    `after` is the template's text after the turn's content, and `turn` has the last tokens that
    were sampled. Returns None unless they end with a control token of the `ending`, perhaps
    followed by what the template writes after that token.
    """
    end = len(ending.text)
    # A model can run on into the token that opens the next turn.
    following = tokens.next_at(after, end, end)
    reach = following.end if following else len(after) - len(after[end:].lstrip())
    # A token in the middle of the ending may also be written elsewhere in a turn, so it counts only
    # after the ending's earlier tokens. A token inside a tool call counts only if it follows the
    # last argument, where the rest of the text is fixed.
    owed = tokens.within(after, ending.missing_from, end)
    in_call = tokens.within(after, max(0, after.rfind(ARGUMENT, 0, end)), ending.missing_from)
    anchors = [owed[-1], owed[0], *in_call[::-1]]
    for index in (index for index, sampled in enumerate(turn) if sampled.is_control):
        held = b"".join(sampled.text for sampled in turn[index:]).decode(errors="replace")
        for anchor in anchors:
            if anchor.text.encode() == turn[index].text and after.startswith(
                held, anchor.start, reach
            ):
                return anchor.start + len(held)
    return None


def missing_when_cut_off(tokens: ControlTokens, ending: Ending, tail: str) -> int:
    """Returns the offset in `ending.text` of the text that a cut-off turn still lacks.

    `tail` is the end of the turn's text. It may already include the first characters of the ending,
    which are then not added again.
    """
    start = ending.missing_from
    first = tokens.within(ending.text, start, len(ending.text))[0]
    return next(
        at for at in range(first.start, start - 1, -1) if tail.endswith(ending.text[start:at])
    )
