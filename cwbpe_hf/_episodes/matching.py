"""Checks whether the messages that an agent harness sends again match those that were recorded.

Messages match if they have the same `Meaning`, and their other keys do not change what the template
renders.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

from .._core.objects import same_data
from .._formats.gaps import Gaps
from .._formats.images import without_images
from .._formats.messages import REASONING_KEYS, Message, own_copy
from .meaning import Meaning, is_equal, meaning_of, plain

_MOST_FORMS = 8


class HeldMessages:
    """Stores messages of an episode, and checks whether messages that are sent later match them.

    The stored messages never change. An agent harness may send them back in a slightly different
    form, and does so in every turn, so the last few forms that matched are cached. Threads may
    share an instance.
    """

    __slots__ = ("_forms", "_meanings", "messages")

    def __init__(self, messages: list[Message]) -> None:
        self.messages, self._forms = messages, [messages]
        self._meanings: dict[object, list[Meaning]] = {}

    def meanings(self, read: Callable[[Any], Meaning]) -> list[Meaning]:
        """Returns what `read` gives for each held message, and caches the result."""
        if read not in self._meanings:
            self._meanings[read] = list(map(read, self.messages))
        return self._meanings[read]

    def is_known(self, given: list[Any]) -> bool:
        """Returns whether `given` is exactly the held messages, or a form of them that was accepted
        before. This is a quick test, which only plain data can pass."""
        for form in self._forms:  # noqa: SIM110
            if same_data(form, given):
                return True
        return False

    def accepts(self, given: list[Any], is_alike: Callable[[list[Any]], bool]) -> bool:
        """Returns whether the messages `given` match the stored ones, and caches them if so.

        If they are not cached yet, `is_alike` decides. It gets a copy of `given`."""
        if len(given) != len(self.messages):
            return False
        given = own_copy(given)
        forms = self._forms
        others = [form for form in forms if not is_equal(form, given)]
        # The new form replaces an equal one, since its objects may well be sent again.
        if accepted := len(others) < len(forms) or is_alike(given):
            self._forms = [given, *others][:_MOST_FORMS]
        return accepted


def is_same(
    gaps: Gaps,
    reply: list[Message],
    held: HeldMessages,
    given: list[Any],
    after_reply: Callable[[list[Message]], list[Any]] = list,
) -> bool:
    """Returns whether the `given` messages mean the same as the `held` ones, and render the same.

    A template renders tool results together with their calls, whose ids may have changed too. So
    each side is rendered after its assistant message. `reply` is a list of the message that
    precedes the `held` ones, or is empty. `after_reply` takes the given messages, and returns them
    with the corresponding message in front.
    """

    def is_alike(copies: list[Any]) -> bool:
        is_meant = is_equal(held.meanings(meaning_of), list(map(meaning_of, copies)))
        return is_meant and render_alike(
            gaps, bool(reply), reply + held.messages, after_reply(copies)
        )

    return held.is_known(given) or held.accepts(given, is_alike)


def render_alike(gaps: Gaps, are_later: bool, ours: list[Message], given: list[Any]) -> bool:
    """Returns whether the template writes the same text for two lists of messages.

    If `are_later` is true, both lists are rendered after the episode's opening messages. Content is
    tried as a string and as parts, and tool arguments as a dict and as JSON. The first combination
    that the template accepts for `ours` decides. If it accepts none, the result is True.
    """
    if is_equal(plain(ours), plain(given)):
        return True
    opening = gaps.opening if are_later else []
    for form in itertools.product((False, True), repeat=2):
        first, second = (
            gaps.template.try_render(opening + _to_render(messages, *form), prompts=True)
            for messages in (ours, given)
        )
        if first is not None:
            return first == second
    return True


def _to_render(messages: list[Any], as_parts: bool, as_json: bool) -> list[Message]:
    """Returns the messages without reasoning and tool arguments, for `render_alike` to render. Both
    are already known to be the same, and a template can refuse what a model has written there."""
    simple: list[Message] = plain(without_images(messages), lambda _: "{}" if as_json else {})
    for message in simple:
        for key in REASONING_KEYS:
            message.pop(key, None)
        if as_parts and isinstance(text := message.get("content"), str):
            message["content"] = [{"type": "text", "text": text}]
    return simple


def first_changed(held: list[Message], given: list[Any]) -> int:
    """Returns the index of the first message in `given` that differs from the one in `held`.

    It looks for a difference in `Meaning` first. If there is none, and `given` is not the shorter
    list, it looks for a difference in any field. If no message differs, the result is the length of
    the shorter list.
    """
    pairs = list(enumerate(zip(held, own_copy(given), strict=False)))
    for read in (meaning_of, plain)[: 1 if len(given) < len(held) else 2]:
        for index, (ours, theirs) in pairs:
            if not is_equal(read(ours), read(theirs)):
                return index
    return len(pairs)
