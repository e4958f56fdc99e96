"""Finds the turn that a request continues by its rendered text, for `follow_template=True`."""

from __future__ import annotations

import itertools
from typing import Any

from .._formats.gaps import LAST_IDS
from .._formats.images import without_images
from .._formats.messages import Message, read_messages
from .._formats.placeholders import in_rendered_order
from .._formats.spelled import Spelled
from .._formats.template import Template
from .forms import in_some_form
from .matching import HeldMessages
from .meaning import has_equal_ids
from .prompts import opening_of, prompt_segment
from .segments import Prompt, Segment, columns_of
from .tree import Branch, Node, TurnMatch

_LONGEST_TOKEN = 256  # characters of a control token


def _end_in(text: str, segment: Segment, start: int) -> int | None:
    """Returns the offset in `text` at which the segment's text ends, or None if `text` does not
    have it at `start`."""
    for block in segment.texts:
        if not text.startswith(block, start):
            return None
        start += len(block)
    return start


def _splits_a_token(template: Template, text: str, place: int) -> bool:
    """Returns whether the offset `place` lies inside a control token of `text`."""
    near = text[max(0, place - _LONGEST_TOKEN) : place + _LONGEST_TOKEN]
    cut = min(place, _LONGEST_TOKEN)
    return any(
        token.start < cut < token.end for token in template.tokens.within(near, 0, len(near))
    )


def _deepest_by_text(
    branch: Branch, text: str, messages: list[Message], images: list[Any]
) -> TurnMatch | None:
    """Returns the finished turn that the rendered `text` continues, or None if there is none.

    `text` must start with all the text up to the end of that turn, and the longest such prefix
    wins. The images must match too, and the prefix must not end inside a control token."""
    found, pending = [], [(branch.roots, 0, 0, 0)]
    while pending:
        siblings, at, num_images, other_ids = pending.pop()
        for node in siblings:
            # Prompts mostly differ at their ends, so the turn is compared first.
            prompt = node.prompt
            end = _end_in(text, node.turn, at + sum(map(len, prompt.texts)))
            if end is None or _end_in(text, prompt, at) is None:
                continue
            facts = prompt.facts
            seen = num_images + len(facts.images)
            if facts.images and not _has_images(facts, images[num_images:seen]):
                continue
            replies = messages[facts.num_messages : facts.num_messages + 1] if siblings[1:] else []
            count = other_ids + sum(
                not has_equal_ids(node.reply.messages[0], reply) for reply in replies
            )
            found.append((end, -count, node.number))
            pending.append((node.children, end, seen, count))
    best_first = itertools.starmap(TurnMatch, sorted(found, reverse=True))
    return next(
        (best for best in best_first if not _splits_a_token(branch.template, text, best.end)), None
    )


def _has_same_controls(template: Template, text: str, end: int, turn: Segment) -> bool:
    """Returns whether `text[:end]` has the same control tokens as the chain that ends with `turn`.
    Equal text does not prove that, since a format that gives ids can encode a control token's text
    as ordinary tokens."""
    if not isinstance(text, Spelled):
        return True
    ours, theirs = columns_of(turn.since()).ids, template.encode(template.cut(text, 0, end))
    return template.tokens.among(ours) == template.tokens.among(theirs)


def _has_images(prompt: Prompt, images: list[Any]) -> bool:
    """Returns whether a recorded prompt has exactly these images.

    With `follow_template`, `prompt.held` stores the prompt's images as one message. It remembers
    the objects that have matched before, so comparing them again is quick.
    """
    given = [_as_message(images)]
    return prompt.held.is_known(given) or prompt.held.accepts(given, lambda _: False)


def _as_message(images: list[Any]) -> Message:
    return {"content": [{"type": "image", "image": image} for image in images]}


def find_prompt(
    branch: Branch, nodes: list[Node], given: list[Any], continues: object
) -> tuple[int | None, Segment]:
    """Renders the history `given`, and finds the finished turn that the rendered text continues.

    Returns that turn's number (or None if there is none), and a prompt segment with the text that
    follows the turn.
    """
    template, messages = branch.template, read_messages(given)
    shown, text = in_some_form(
        template,
        without_images(messages),
        lambda form: (form, template.render(form, prompts=not continues, continues=continues)),
    )
    images = in_rendered_order(template, [], shown, messages)
    found = _deepest_by_text(branch, text, messages, images)
    if found and not _has_same_controls(template, text, found.end, nodes[found.number].turn):
        found = None
    turn = nodes[found.number].turn if found else None
    if found and turn:
        text, images = template.cut(text, found.end), images[len(turn.images()) if images else 0 :]
        ids = template.encode_after(template.spell(turn.last_ids(LAST_IDS)), text)
    else:
        ids = template.encode(text)
    gaps, held = branch.gaps_for(*opening_of(shown, continues)), HeldMessages([_as_message(images)])
    prompt = Prompt(gaps, held, [], num_messages=len(messages), images=images)
    return found.number if found else None, prompt_segment(turn, ids, text[:], prompt)
