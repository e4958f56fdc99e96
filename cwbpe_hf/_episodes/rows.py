"""`Row`, one training example."""

from __future__ import annotations

import copy
import math
from array import array
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, Any

from .._core.protocols import Processor
from .._text import pickling
from .segments import (
    FORCED,
    LOSS_MASK,
    SAMPLED_WITHOUT_LOGPROB,
    Columns,
    Segment,
    columns_of,
)


class Row:
    """One training example: ids, and what a trainer needs to know of each. It never changes, and
    it pickles without the tokenizer. Get one from `Trajectory.row` or `Recorder.rows`."""

    __slots__ = ("_columns", "_images", "_infos", "_inputs", "_placeholder", "_turns")

    if TYPE_CHECKING:  # `get_type_hints` would look these names up in `cwbpe_hf`, and fail.
        _columns: Columns
        _turns: tuple[tuple[int, int], ...]
        _infos: tuple[Any, ...]
        _images: tuple[Any, ...]
        _placeholder: Sequence[int]  # the control tokens that the template writes for an image
        _inputs: dict[str, Any] | None  # what the processor gave, once the row is expanded

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("get a row from trajectory.row() or recorder.rows()")

    @property
    def ids(self) -> list[int]:
        """All ids, as a new list."""
        return self._columns.ids.tolist()

    @property
    def loss_mask(self) -> list[int]:
        """1 for each sampled id that this row trains, and 0 for any other."""
        return list(self._columns.kinds.translate(LOSS_MASK))

    @property
    def logprobs(self) -> list[float]:
        """Each id's log-probability. It is 0 where the loss mask is 0, and NaN for a trained id
        whose log-probability was not given."""
        _, kinds, values = self._columns
        if SAMPLED_WITHOUT_LOGPROB not in kinds:
            return values.tolist()
        pairs = zip(kinds, values, strict=True)
        return [math.nan if kind == SAMPLED_WITHOUT_LOGPROB else value for kind, value in pairs]

    @property
    def turns(self) -> list[tuple[int, int]]:
        """The `(start, end)` of the ids of each turn that this row trains."""
        return list(self._turns)

    @property
    def infos(self) -> list[Any]:
        """The `info` of each turn that this row trains, in the order of `turns`."""
        return list(self._infos)

    @property
    def images(self) -> list[Any]:
        """Each image, URL or path of the messages, in order, as it was given."""
        return list(self._images)

    def expand(self, processor: Processor) -> Row:
        """Returns a new row as the model reads it, with the processor's ids for each image. The
        mask, log-probabilities and turns are moved to fit, and sampled ids are unchanged."""
        from .expanding import expand

        if self._inputs is not None:
            raise ValueError("this row is already expanded")
        columns, turns, inputs = expand(
            self._columns, self._turns, self._images, self._placeholder, processor
        )
        return _row_of(self.__getstate__() | columns._asdict() | {"turns": turns, "inputs": inputs})

    def model_inputs(self, return_tensors: str | None = "pt") -> Any:
        """Returns the row as a batch of one, for `model(**inputs)`. An expanded row's batch has
        every key that the processor gives. The default, `"pt"`, needs torch."""
        import numpy

        from .._hugging_face.streaming import as_batch, batch_of_one

        if self._inputs is not None:
            return as_batch(copy.deepcopy(self._inputs), return_tensors)
        refuse_images(self._images, "model_inputs")
        return batch_of_one(numpy.array(self._columns.ids, numpy.int64), return_tensors)

    def __len__(self) -> int:
        return len(self._columns.ids)

    def __repr__(self) -> str:
        trained = sum(self._columns.kinds.translate(LOSS_MASK))
        return f"<Row: {len(self)} ids, {trained} trained in {len(self._turns)} turns>"

    def __getstate__(self) -> dict[str, Any]:
        return pickling.stamp(
            **self._columns._asdict(),
            turns=self._turns,
            infos=self._infos,
            images=self._images,
            placeholder=self._placeholder,
            inputs=self._inputs,
        )

    def __setstate__(self, stored: object) -> None:
        state = pickling.upgrade(stored)
        self._columns = Columns(state["ids"], state["kinds"], state["logprobs"])
        self._turns, self._infos = tuple(state["turns"]), tuple(state["infos"])
        self._images, self._placeholder = tuple(state["images"]), state["placeholder"]
        self._inputs = state["inputs"]


def _row_of(fields: dict[str, Any]) -> Row:
    row = Row.__new__(Row)
    row.__setstate__(pickling.stamp(**fields))
    return row


def refuse_images(images: Sequence[Any], user: str) -> None:
    if images:
        raise ValueError(
            f"{user} cannot be used on images that are not expanded: the ids hold one placeholder"
            " for each. Give the model the model_inputs() of row.expand(processor)"
        )


def new_row(
    head: Segment,
    turns: Sequence[tuple[int, int]],
    infos: Sequence[Any],
    untrained: Container[Segment] = (),
) -> Row:
    """Returns a row of the chain of segments that ends at `head`. The turns of the `untrained`
    segments get mask 0."""
    chain = head.since()
    ids, kinds, logprobs = columns_of(chain)
    marked = bytearray(kinds)
    for segment in filter(untrained.__contains__, chain):
        span, length = slice(segment.start, segment.end), segment.end - segment.start
        marked[span], logprobs[span] = bytes([FORCED]) * length, array("d", bytes(8 * length))
    images = head.images()
    return _row_of(
        Columns(ids, bytes(marked), logprobs)._asdict()
        | {"turns": turns, "infos": infos, "images": images, "inputs": None}
        | {"placeholder": head.facts.gaps.placeholder if images else []}
    )
