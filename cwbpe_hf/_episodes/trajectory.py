"""`Trajectory`, which stores a conversation as a chain of segments, and holds the last one."""

from __future__ import annotations

import threading
from array import array
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, SupportsFloat, SupportsIndex, overload

from .._core.errors import warn
from .._core.protocols import ForeignTokenizer, MessageLike
from .._formats.messages import as_list, read_messages
from .._text import pickling
from .._text.compiled import Compiled
from .._text.id_sequence import IdSequence
from .._text.public import IncrementalTokenizer
from .reencoding import Reencoding
from .rows import Row, new_row, refuse_images
from .samples import read_forced, read_sampled
from .segments import LOSS_MASK, SAMPLED, Columns, FlatIds, Segment, columns_of, kinds_of

if TYPE_CHECKING:
    from .._text.plain import PlainSession

_CONTEXT = 32  # how many earlier ids serve as context when forced text is encoded

# What needs Jinja is imported where it is used, to keep `import cwbpe_hf` fast.


class Trajectory(IdSequence):
    """The ids that a model read and wrote in a conversation. Index it to read them.

    It starts with the ids of `apply_chat_template(messages, add_generation_prompt=True,
    **template_kwargs)`. The ids that the model samples are kept as they are, and only new messages
    are encoded. A call that raises changes nothing.

    `tokenizer` is an `IncrementalTokenizer`, or a transformers tokenizer. With
    `sanitize_control_tokens`, a control token such as `<|im_end|>` inside a message is encoded as
    plain text.
    """

    __slots__ = ("__weakref__", "_flat", "_head", "_lock", "_reencoding")

    if TYPE_CHECKING:  # `get_type_hints` would look these names up in `cwbpe_hf`, and fail.
        _head: Segment
        _flat: FlatIds
        _reencoding: Reencoding | None
        _lock: threading.RLock

    def __init__(
        self,
        tokenizer: IncrementalTokenizer | ForeignTokenizer,
        messages: Iterable[MessageLike],
        *,
        sanitize_control_tokens: bool | None = False,
        **template_kwargs: Any,
    ) -> None:
        from .._formats.gaps import Gaps
        from .._formats.template import Template
        from .matching import HeldMessages
        from .prompts import first_prompt, opening_of, read_options, will_sanitize

        options, continues = read_options(template_kwargs)
        first, compiled = read_messages(as_list(messages)), Compiled.of(tokenizer)
        template = Template(compiled, will_sanitize(compiled, sanitize_control_tokens), options)
        template.warn_of_misspelt_options()
        gaps = Gaps(template, *opening_of(first, continues))
        _hold(self, first_prompt(gaps, HeldMessages(first), first, continues))

    def append_sampled(
        self, ids: Iterable[SupportsIndex], logprobs: Iterable[SupportsFloat] | None = None
    ) -> None:
        """Adds ids that the model sampled, unchanged: a list, an array or a 1-D tensor."""
        _extend(self, read_sampled(ids, logprobs, self._head.facts.gaps))

    def append_forced(self, data: str | Iterable[SupportsIndex]) -> None:
        """Adds a `str` or ids to the model's current turn, with a `loss_mask` of 0."""
        with self._lock:
            if isinstance(data, str):
                data = self._head.facts.gaps.template.encode_forced(
                    self._head.last_ids(_CONTEXT), data
                )
            _extend(self, read_forced(data))

    def append_messages(self, messages: Iterable[MessageLike]) -> int:
        """Ends the model's turn, and adds these messages and the next generation prompt.

        No earlier id changes. Returns the length that the trajectory had before.
        """
        from .updates import add_messages

        with self._lock:
            length = self._head.end
            self._head = add_messages(self._head, None, as_list(messages))
            return length

    def update(self, messages: Iterable[MessageLike]) -> int:
        """Takes the whole conversation, and appends the messages that are new.

        Give one assistant message for each sampled turn; the sampled ids stay in its place. If an
        earlier message has changed, everything from there on is encoded from text, with a warning
        if sampled ids lose their `loss_mask`. Returns `keep`, the number of leading ids that did
        not change.
        """
        from .updates import update

        with self._lock:
            head, keep, has_only_grown = update(self._head, messages)
            self._reencoding, self._head = self._reencoding if has_only_grown else None, head
            return keep

    def row(self) -> Row:
        """Returns the trajectory as it is now, as a `Row` of plain data for a trainer."""
        with self._lock:
            turns = self.turns
            return new_row(self._head, turns, [None] * len(turns))

    @property
    def ids(self) -> list[int]:
        """All ids, as a new list."""
        with self._lock:
            return self._flat.of(self._head).listed[:]

    @property
    def loss_mask(self) -> list[int]:
        """1 for each sampled id, and 0 for any other."""
        return list(b"".join(map(kinds_of, self._head.since())).translate(LOSS_MASK))

    @property
    def logprobs(self) -> list[float]:
        """The log-probability that was given with each sampled id, and 0 for any other id."""
        return columns_of(self._head.since()).logprobs.tolist()

    @property
    def turns(self) -> list[tuple[int, int]]:
        """The `(start, end)` of the ids of each of the model's turns, the current one included."""
        head = self._head
        prompts = head.prompts()
        ends = [*(later.start for later in prompts[1:]), head.end]
        return [
            (before.end, end) for before, end in zip(prompts, ends, strict=True) if before.end < end
        ]

    @property
    def images(self) -> list[Any]:
        """Each image, URL or path of the messages, in order, as it was given."""
        return self._head.images()

    @property
    def stop_ids(self) -> list[int]:
        """The ids at which an engine must stop: those that end a turn, and the end of text."""
        return self._head.facts.gaps.stop_ids

    @property
    def num_canonical(self) -> int:
        """How many leading ids are those that `encode` would give the trajectory's text."""
        return _caught_up(self).num_equal

    def __len__(self) -> int:
        return self._head.end

    @overload
    def __getitem__(self, index: SupportsIndex) -> int: ...
    @overload
    def __getitem__(self, index: slice) -> list[int]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> int | list[int]:
        try:
            with self._lock:
                return self._flat.of(self._head).listed[index]
        except (IndexError, TypeError) as error:
            raise type(error)(str(error).replace("list", "trajectory", 1)) from None

    def _as_array(self, dtype: Any) -> Any:
        import numpy

        with self._lock:
            packed = self._flat.of(self._head).packed[:]
        return numpy.frombuffer(packed, numpy.int64).astype(dtype, copy=False)

    def _model_ids(self) -> Any:
        refuse_images(self.images, "model_inputs")
        return self._as_array("int64")

    def _check_prompt(self, prompt: list[int]) -> None:
        shared = min(len(prompt), len(self))
        # With images, the model reads the ids of an expanded row.
        if shared and prompt[-shared:] != self[-shared:] and not self.images:
            warn(
                "the prompt does not end with the trajectory's ids, so what is generated was not"
                " sampled from them; pass model_inputs() to generate"
            )

    def _append_generated(self, ids: list[int]) -> None:
        self.append_sampled(ids)

    def _bare_fork(self) -> Trajectory:
        twin = type(self).__new__(type(self))
        _hold(twin, self._head)
        return twin

    def __repr__(self) -> str:
        mask = self.loss_mask
        return f"<Trajectory: {len(mask)} ids, {sum(mask)} sampled>"

    def __getstate__(self) -> dict[str, Any]:
        from .chain_state import state_of

        return pickling.stamp(**state_of(self._head), attributes=pickling.subclass_attributes(self))

    def __setstate__(self, stored: object) -> None:
        from .chain_state import chain_of

        state = pickling.upgrade(stored)
        _hold(self, chain_of(state))
        pickling.set_attributes(self, state["attributes"])


def _hold(trajectory: Trajectory, head: Segment) -> None:
    trajectory._head, trajectory._flat, trajectory._reencoding = head, FlatIds(), None
    trajectory._lock = threading.RLock()


def _extend(trajectory: Trajectory, part: Columns) -> None:
    if part.ids:
        with trajectory._lock:
            trajectory._head = Segment.of_turn(trajectory._head, part)


def _caught_up(trajectory: Trajectory) -> Reencoding:
    with trajectory._lock:
        head, reencoding = trajectory._head, trajectory._reencoding
        trajectory._reencoding = None  # If `catch_up` is interrupted, the reencoding is dropped.
        reencoding = reencoding or Reencoding(head.facts.gaps.template.compiled)
        reencoding.catch_up(head, trajectory._flat.of(head).listed)
        trajectory._reencoding = reencoding
        return reencoding


def text_session(trajectory: Trajectory) -> PlainSession:
    """Returns an encoding session that holds the trajectory's whole text.

    The session is kept, so each call appends only the text that the trajectory has gained since."""
    return _caught_up(trajectory).session


def set_logprobs(trajectory: Trajectory, start: int, values: list[float]) -> None:
    """Sets the log-probabilities of the current turn's ids that were appended from `start` on."""
    with trajectory._lock:
        head = before = trajectory._head
        while before.parent and not before.prompt and before.end > start:
            before = before.parent
        ids, kinds, logprobs = columns_of(head.since(before))
        if before.end == start and (count := min(len(values), len(ids))):
            logprobs[:count] = array("d", values[:count])
            known = Columns(ids, bytes([SAMPLED]) * count + kinds[count:], logprobs)
            trajectory._head = Segment.of_turn(before, known)
