"""Where the model's turn ends in the text after a stand-in's mark, and how much of that ending
the sampled ids already hold.

That text is called `after`. `alone` is the same with the stand-in as the last message, so what the
two share belongs to the turn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._core.sequences import common_length
from .vocabulary import ControlTokens, Token


class Ending(NamedTuple):
    text: str  # from the mark to the end of the stop token
    stop: Token
    opens_next: bool  # whether the stop token also tells what follows, so that none can replace it
    owed_from: int  # a turn that was cut off lacks the text from here on; before it lies its call


class Sampled(NamedTuple):
    """One of the last ids of a turn."""

    text: bytes
    is_control: bool


def _candidates(
    tokens: ControlTokens, after: str, alone: str
) -> tuple[list[Token], Token | None, int]:
    """The tokens that the two share, the one at which they part, and the length that they share."""
    shared = common_length(after, alone)
    inside = tokens.within(after, 0, shared)
    return inside, tokens.next_at(after, inside[-1].end if inside else 0, shared), shared


def _is_followed_by_text(tokens: ControlTokens, after: str, token: Token) -> bool:
    return bool(after[token.end :].strip()) and not tokens.next_at(after, token.end, token.end)


def plain_ending(
    tokens: ControlTokens, after: str, alone: str, prompt: str, eos: str | None
) -> Ending | None:
    """That of a turn without calls. `prompt` is the text from which the turn was generated."""
    inside, edge, shared = _candidates(tokens, after, alone)
    # Some templates always write a generation prompt, which then follows the stop token.
    repeated_from = len(alone) - common_length(alone[::-1], prompt[::-1])
    choices = [
        *(own for own in [*inside, edge] if own and own.text == eos),
        *(own for own in inside if own.start >= repeated_from),
        *inside[-1:],
        edge,
    ]
    if not (stop := choices[0]):
        return None
    has_own = stop != edge or tokens.next_at(alone, min(stop.start, shared), shared)
    opens_next = not has_own and _is_followed_by_text(tokens, after, stop)
    return Ending(after[: stop.end], stop, opens_next, 0)


def call_ending(
    tokens: ControlTokens, after: str, alone: str, plain: Ending, eos: str | None
) -> Ending | None:
    """That of a turn with calls, whose own syntax has control tokens too."""
    inside, edge, _ = _candidates(tokens, after, alone)
    usual = [own for own in [*inside, edge] if own and own.text in (plain.stop.text, eos)]
    if not (stop := edge if plain.opens_next else [*usual, *inside[-1:], edge][0]):
        return None
    text = after[: stop.end]
    opens_next = plain.opens_next or (not usual and _is_followed_by_text(tokens, after, stop))
    owed_from = len(text) - len(plain.text) if text.endswith(plain.text) else stop.start
    return Ending(text, stop, opens_next, owed_from)


def held_from_a_token(
    tokens: ControlTokens, after: str, ending: Ending, turn: Sequence[Sampled]
) -> int | None:
    """If the turn ends with a token of the ending and what follows that, the place that it has
    reached in `after`."""
    end = len(ending.text)
    # A model can run on into the token that opens the next turn.
    following = tokens.next_at(after, end, end)
    reach = following.end if following else len(after) - len(after[end:].lstrip())
    anchors = tokens.within(after, 0, end)[::-1]
    for index in (index for index, own in enumerate(turn) if own.is_control):
        held = b"".join(own.text for own in turn[index:]).decode(errors="replace")
        for anchor in anchors:
            if anchor.text.encode() == turn[index].text and after.startswith(
                held, anchor.start, reach
            ):
                return anchor.start + len(held)
    return None


def held_when_cut_off(tokens: ControlTokens, ending: Ending, tail: str) -> int:
    """The place in the ending from which a turn that ends in `tail` must be closed."""
    start = ending.owed_from
    first = tokens.within(ending.text, start, len(ending.text))[0]
    return next(
        at for at in range(first.start, start - 1, -1) if tail.endswith(ending.text[start:at])
    )
