"""The public class. The work is in `Episode`."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from .._core.errors import warn
from .._text import pickling
from .._text.id_sequence import IdSequence

if TYPE_CHECKING:
    from .._text.plain import PlainSession
    from .episode import Episode


class Trajectory(IdSequence):
    """The ids that a model read and wrote in a conversation. Index it to read them.

    It starts with the ids of `apply_chat_template(messages, add_generation_prompt=True,
    **template_kwargs)`. The ids that the model samples are kept as they are, and only new messages
    are encoded. A call that raises changes nothing.

    `tokenizer` is an `IncrementalTokenizer`, or a transformers tokenizer. With
    `sanitize_control_tokens`, a control token such as `<|im_end|>` inside a message is encoded as
    plain text.
    """

    __slots__ = ("__weakref__", "_episode", "_lock")
    _episode: Episode
    _lock: threading.RLock

    def __init__(
        self,
        tokenizer: Any,
        messages: Any,
        *,
        sanitize_control_tokens: bool | None = False,
        **template_kwargs: Any,
    ) -> None:
        from .episode import Episode

        _hold(self, Episode.begin(tokenizer, messages, sanitize_control_tokens, template_kwargs))

    def append_sampled(self, ids: Any, logprobs: Any = None) -> None:
        """Adds ids that the model sampled, unchanged: a list, an array or a 1-D tensor."""
        with self._lock:
            self._episode.append_sampled(ids, logprobs)

    def append_forced(self, data: Any) -> None:
        """Adds a `str` or ids to the model's current turn, with a `loss_mask` of 0."""
        with self._lock:
            self._episode.append_forced(data)

    def append_messages(self, messages: Any) -> int:
        """Ends the model's turn, and adds these messages and the next generation prompt.

        No earlier id changes. Returns the length that the trajectory had before.
        """
        with self._lock:
            return self._episode.append_messages(messages)

    def update(self, messages: Any) -> int:
        """Takes the whole conversation, and appends the messages that are new.

        Give one assistant message for each sampled turn; the sampled ids stay in its place. If an
        earlier message has changed, everything from there on is encoded from text, with a warning
        if sampled ids lose their `loss_mask`. Returns `keep`, the number of leading ids that did
        not change.
        """
        with self._lock:
            self._episode, keep = self._episode.update(messages)
            return keep

    @property
    def ids(self) -> list[int]:
        """All ids, as a new list."""
        with self._lock:
            return self._episode.ledger.ids[:]

    @property
    def loss_mask(self) -> list[int]:
        """1 for each sampled id, and 0 for any other."""
        with self._lock:
            return list(self._episode.ledger.mask)

    @property
    def logprobs(self) -> list[float]:
        """The log-probability that was given with each sampled id, and 0 for any other id."""
        with self._lock:
            return self._episode.ledger.logprobs.tolist()

    @property
    def turns(self) -> list[tuple[int, int]]:
        """The `(start, end)` of the ids of each of the model's turns, the current one included."""
        with self._lock:
            return self._episode.turns()

    @property
    def stop_ids(self) -> list[int]:
        """The ids at which an engine must stop: those that end a turn, and the end of text."""
        return self._episode.gaps.stop_ids

    @property
    def num_canonical(self) -> int:
        """How many leading ids are those that `encode` would give the trajectory's text."""
        with self._lock:
            return self._episode.num_canonical()

    def __len__(self) -> int:
        return len(self._episode.ledger.ids)

    @overload
    def __getitem__(self, index: SupportsIndex) -> int: ...
    @overload
    def __getitem__(self, index: slice) -> list[int]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> int | list[int]:
        try:
            return self._episode.ledger.ids[index]
        except (IndexError, TypeError) as error:
            raise type(error)(str(error).replace("list", "trajectory", 1)) from None

    def _as_array(self, dtype: Any) -> Any:
        import numpy

        with self._lock:
            packed = self._episode.ledger.packed[:]
        return numpy.frombuffer(packed, numpy.int64).astype(dtype, copy=False)

    def _model_ids(self) -> Any:
        return self._as_array("int64")

    def _check_prompt(self, prompt: list[int]) -> None:
        shared = min(len(prompt), len(self))
        if shared and prompt[-shared:] != self[-shared:]:
            warn(
                "the prompt does not end with the trajectory's ids, so what is generated was not"
                " sampled from them; pass model_inputs() to generate"
            )

    def _append_generated(self, ids: list[int]) -> None:
        self.append_sampled(ids)

    def _bare_fork(self) -> Trajectory:
        twin = type(self).__new__(type(self))
        with self._lock:
            _hold(twin, self._episode.fork())
        return twin

    def __repr__(self) -> str:
        with self._lock:
            return f"<Trajectory: {len(self)} ids, {self._episode.ledger.mask.count(1)} sampled>"

    def __getstate__(self) -> dict[str, Any]:
        attributes = pickling.subclass_attributes(self)
        with self._lock:
            return pickling.stamp(**self._episode.state(), attributes=attributes)

    def __setstate__(self, stored: object) -> None:
        from .episode import Episode

        state = pickling.upgrade(stored)
        _hold(self, Episode.from_state(state))
        pickling.set_attributes(self, state["attributes"])


def _hold(trajectory: Trajectory, episode: Episode) -> None:
    trajectory._episode, trajectory._lock = episode, threading.RLock()


def text_session(trajectory: Trajectory) -> PlainSession:
    """A session with the trajectory's text so far, which each call brings up to date."""
    with trajectory._lock:
        return trajectory._episode.text_session()


def set_logprobs(trajectory: Trajectory, start: int, values: list[float]) -> None:
    """Those of ids that have been appended already."""
    with trajectory._lock:
        logprobs = trajectory._episode.ledger.logprobs
        for place, value in zip(range(start, len(logprobs)), values, strict=False):
            logprobs[place] = value
