"""Builds the prompt segments of a chain: the first prompt, and each that follows a model's turn."""

from __future__ import annotations

from typing import Any

from .._core.errors import warn
from .._formats.gaps import Gaps, Turn
from .._formats.images import without_images
from .._formats.messages import Message, own_copy
from .._formats.placeholders import check_placeholders, in_rendered_order
from .._text.compiled import Compiled
from .matching import HeldMessages
from .segments import Prompt, Segment, columns_of


def read_options(given: dict[str, Any]) -> tuple[dict[str, Any], object]:
    """Splits a caller's template options into a copy of those that hold for every turn, and the
    value of `continue_final_message`."""
    options = own_copy(given)
    continues = options.pop("continue_final_message", False)
    if bool(options.pop("add_generation_prompt", not continues)) == bool(continues):
        raise ValueError(
            "the ids must end with a prompt for the model, so exactly one of add_generation_prompt"
            " and continue_final_message must be true"
        )
    return options, continues


def will_sanitize(compiled: Compiled, asked: bool | None) -> bool:
    """Returns whether an episode sanitizes control tokens: as `asked`, or by the tokenizer's
    default if that is None. Warns if `asked` turns off a default of sanitizing."""
    by_default = bool(compiled.chat.get("sanitizes", False))
    if by_default and asked is not None and not asked:
        warn(
            "this tokenizer sanitizes control tokens by default, but a trajectory or a recorder"
            " does not; pass sanitize_control_tokens=True"
        )
    return by_default if asked is None else bool(asked)


def opening_of(messages: list[Message], continues: object) -> tuple[list[Message], str]:
    """Returns the messages before the model's first turn, and the role of that turn.

    `learn_format` renders test chats that start with these messages. `continues` is
    `continue_final_message`.
    """
    if continues:  # The first turn continues the last message, and so takes its place.
        return without_images(messages[:-1]), messages[-1]["role"]
    roles = [message["role"] for message in messages]
    first_reply = roles.index("assistant") if "assistant" in roles else 0
    return without_images(messages[: first_reply or None]), "assistant"


def prompt_segment(parent: Segment | None, ids: list[int], text: str, prompt: Prompt) -> Segment:
    """Returns a new prompt segment, after checking that its ids have a placeholder for each
    image."""
    if prompt.images:
        check_placeholders(prompt.gaps.placeholder, ids, text, len(prompt.images))
    return Segment.of_prompt(parent, ids, text, prompt)


def first_prompt(gaps: Gaps, held: HeldMessages, form: list[Message], continues: object) -> Segment:
    """Renders and encodes the messages that start an episode, and returns its first segment. `form`
    has the `held` messages in the form that the template is to get."""
    template, shown = gaps.template, without_images(form)
    text = template.render(shown, prompts=not continues, continues=continues)
    prompt = Prompt(
        gaps, held, shown, None, continues, images=in_rendered_order(template, [], shown, form)
    )
    return prompt_segment(None, template.encode(text), template.text_of(text), prompt)


def role_after(prompt: Prompt) -> str:
    """Returns the role of the turn that follows a prompt."""
    role: str = prompt.shown[-1]["role"] if prompt.continues else "assistant"
    return role


def whole_turn(head: Segment) -> Segment:
    """Merges the segments of the model's last turn into one, and returns that segment.

    `head` is the last segment of the chain. The result ends a chain with the same ids.
    """
    opener = head.last_prompt
    return (
        head if head.parent is opener else Segment.of_turn(opener, columns_of(head.since(opener)))
    )


def next_prompt(
    head: Segment, reply: HeldMessages | None, held: HeldMessages, form: list[Message]
) -> Segment:
    """Ends the model's turn at `head`, and returns the prompt segment that adds the `held` messages
    after it. `form` has those messages as the template is to get them. `reply` is the caller's
    message for the turn, if that is known."""
    turn, last = whole_turn(head), head.facts
    history: list[Message] = []
    for segment in head.prompts():
        history += segment.facts.shown[: -1 if segment.facts.continues else None]
    ended = Turn(
        role=role_after(last),
        reply=reply.messages[0] if reply else None,
        prompt=head.last_prompt.text,
        is_continued=bool(last.continues),
        ids=turn.ids.tolist(),
    )
    shown = without_images(form)
    gap = last.gaps.find(history, ended, shown)
    images = in_rendered_order(last.gaps.template, [*history, gap.stand_in], shown, form)
    prompt = Prompt(last.gaps, held, [gap.stand_in, *shown], reply, images=images)
    return prompt_segment(turn, gap.ids, gap.text, prompt)
