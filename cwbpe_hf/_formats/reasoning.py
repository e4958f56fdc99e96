"""Describes how a format opens and closes reasoning, so that a turn that was cut off inside its
reasoning can be closed."""

from __future__ import annotations

import re
from typing import NamedTuple

# A tag need not be a token: some models spell `<think>` as text.
TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")


def _overlap(text: str, start: str) -> int:
    """Returns the length of the longest prefix of `start` with which `text` ends."""
    return next(size for size in range(len(start), -1, -1) if text.endswith(start[:size]))


class Reasoning(NamedTuple):
    """Holds the text with which a template opens and closes the model's reasoning."""

    opening: str  # what tells reasoning from an answer, such as "<think>\n"; empty if nothing does
    closing: str  # from the reasoning to the stop token, such as "\n</think>\n\n"
    followed_by: (
        str  # `closing` as in a chat's last turn, where it may hold earlier turns' stop token
    )
    takes_stop: bool = True  # Some templates write no stop token after a turn of only reasoning.

    def begun_by(self, prompt: str) -> str:
        """Returns as much of `self.opening`, such as `<think>`, as `prompt` already has at its
        end."""
        opening = self.opening.rstrip()
        if prompt.rstrip().endswith(opening):
            return self.opening
        return opening[: _overlap(prompt, opening)]

    def _opens(self, text: str) -> bool:
        """Returns whether `text` opens reasoning, at the start of a line or right after a tag. An
        opening tag in the middle of a line is only a mention."""
        return bool(re.search(rf"(?m)(^|[>\]])[^\S\n]*{re.escape(self.opening.strip())}", text))

    def missing_from(self, turn: str, is_ending: bool) -> int | None:
        """Returns the offset in `closing` from which text must be added to close a turn's
        reasoning, or None if the turn does not end inside its reasoning. `is_ending` says that the
        turn's last token could be one of those that end an answer."""
        core = self.closing.lstrip()
        if not self.opening or not core:
            return None
        # The first tag is enough to close the reasoning, but others may have to follow.
        closer = core[: tag.end()] if (tag := TAG.search(core)) else core.strip()
        lead, held = len(self.closing) - len(core), _overlap(turn, core)
        if len(closer) <= held < len(core.rstrip()):
            return lead + held if self._opens(turn[:-held].rpartition(closer)[2]) else None
        if not is_ending and self._opens(turn.rpartition(closer)[2]):
            return _overlap(turn, self.closing[:lead])
        return None
