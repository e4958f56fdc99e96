"""Checks that a template writes a placeholder for each image, and finds their order."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from typing import Any

from .._core.errors import UnsupportedTokenizerError
from .images import IMAGE, images_of
from .messages import Message
from .stand_ins import new_mark
from .template import Template

_ADVICE = "; pass the processor's template as chat_template"


def learn_placeholder(template: Template) -> list[int]:
    """Returns the template's placeholder for an image: the ids of the control tokens that one image
    adds to a user's message."""
    text, image = {"type": "text", "text": "?"}, {"type": "image", "image": IMAGE}
    for first in ([], [{"role": "system", "content": [text]}]):
        chats = ([*first, {"role": "user", "content": parts}] for parts in ([text], [image, text]))
        bare, pictured = (template.try_render(chat, prompts=True) for chat in chats)
        if bare and pictured:
            added = Counter(template.encode(pictured)) - Counter(template.encode(bare))
            if ids := template.tokens.among(added):
                return ids
    raise UnsupportedTokenizerError(
        f"this chat template leaves images out: it writes no control token for one{_ADVICE}"
    )


def check_placeholders(placeholder: list[int], ids: list[int], text: str, count: int) -> None:
    """Raises unless the template wrote a placeholder for each image, and no image as text. `ids`
    and `text` are a rendering of messages that have `count` images."""
    if IMAGE in text:
        raise UnsupportedTokenizerError(
            f"this chat template writes an image itself as text, and not a placeholder{_ADVICE}"
        )
    if (written := min(map(ids.count, placeholder))) < count:
        raise ValueError(
            f"this chat template leaves an image out: it writes {written} placeholders for {count}"
            " images. Some templates take images only in a user's message"
        )


def in_rendered_order(
    template: Template, before: list[Message], shown: list[Message], given: list[Message]
) -> list[Any]:
    """Returns the images of the messages `given`, in the order in which the template writes their
    placeholders. Some templates sort the results of tools by their calls. `shown` are the same
    messages as the template gets them, and `before` are the messages that precede them."""
    places = [place for place, message in enumerate(given) if images_of(message)]
    may_be_sorted = any(
        all(message["role"] == "tool" for message in given[first : second + 1])
        for first, second in pairwise(places)
    )
    if may_be_sorted:
        mark, marked = new_mark(), shown[:]
        for place in places:
            parts = [*shown[place]["content"], {"type": "text", "text": f"{mark}{place}x"}]
            marked[place] = shown[place] | {"content": parts}
        text = template.try_render([*before, *marked], prompts=True) or ""
        if all(f"{mark}{place}x" in text for place in places):
            places.sort(key=lambda place: text.index(f"{mark}{place}x"))
    return [image for place in places for image in images_of(given[place])]
