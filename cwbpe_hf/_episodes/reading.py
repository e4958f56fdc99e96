"""A trajectory as a server would read it, if it were sent the text."""

from __future__ import annotations

from .._core.sequences import common_length
from .._text.compiled import Compiled
from .._text.plain import start_session
from .ledger import Round


class Reading:
    """The canonical ids of the trajectory's text, brought up to date when they are asked for."""

    def __init__(self, compiled: Compiled) -> None:
        self.session = start_session(
            compiled, False, compiled.split_special_tokens, errors="replace"
        )
        self._id_limit = compiled.pipeline.id_limit
        self._num_rounds = self._num_ids = self.num_equal = 0

    def catch_up(self, rounds: list[Round], ids: list[int]) -> None:
        for own in rounds[self._num_rounds :]:
            self._read_sampled(ids[self._num_ids : own.start])
            self.num_equal = min(self.num_equal, self.session.append(own.text))
            self._num_ids = own.end
        self._read_sampled(ids[self._num_ids :])
        self._num_rounds, self._num_ids = len(rounds), len(ids)
        at = self.num_equal
        if self.session[at : at + 1] == ids[at : at + 1]:
            self.num_equal += common_length(self.session[at:], ids[at:])

    def _read_sampled(self, ids: list[int]) -> None:
        keep = self.session.append_ids([id for id in ids if id < self._id_limit])
        self.num_equal = min(self.num_equal, keep)
