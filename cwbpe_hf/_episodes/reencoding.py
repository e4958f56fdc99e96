"""Encodes a trajectory's text afresh, as a server would, to compare the result with the ids that
the trajectory holds."""

from __future__ import annotations

from .._core.sequences import common_length
from .._text.compiled import Compiled
from .._text.plain import start_session
from .segments import Segment


class Reencoding:
    """Holds the ids that `encode` would give a trajectory's text, and updates them as the
    trajectory grows. `num_equal` counts the leading ids that equal the trajectory's."""

    def __init__(self, compiled: Compiled) -> None:
        self.session = start_session(
            compiled, False, compiled.split_special_tokens, errors="replace"
        )
        self._id_limit = compiled.pipeline.id_limit
        self._num_ids = self.num_equal = 0
        self._depth = -1  # of the last prompt that has been read

    def catch_up(self, head: Segment, ids: list[int]) -> None:
        """Appends the episode's new text to `self.session`, and updates `num_equal`.

        `num_equal` is the length of the common prefix of the session's ids and the episode's `ids`.
        `head` is the episode's last segment. `ids` must begin with the ids of the previous call.
        """
        unread, segment = [], head.last_prompt
        while segment and segment.depth > self._depth:
            unread.append(segment)
            segment = segment.opener  # type: ignore[assignment]
        for segment in reversed(unread):
            self._read_sampled(ids[self._num_ids : segment.start])
            self.num_equal = min(self.num_equal, self.session.append(segment.text))
            self._num_ids, self._depth = segment.end, segment.depth
        self._read_sampled(ids[self._num_ids :])
        self._num_ids, at = len(ids), self.num_equal
        if self.session[at : at + 1] == ids[at : at + 1]:
            self.num_equal += common_length(self.session[at:], ids[at:])

    def _read_sampled(self, ids: list[int]) -> None:
        keep = self.session.append_ids([id for id in ids if id < self._id_limit])
        self.num_equal = min(self.num_equal, keep)
