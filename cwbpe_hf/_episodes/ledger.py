"""A trajectory's ids, with what training needs to know of each."""

from __future__ import annotations

from array import array
from typing import Any, NamedTuple

from .._formats.messages import Message


class Round(NamedTuple):
    """Messages that were rendered together. Their ids are those from `start` to `end`, and the
    model's turn runs from there to the next round. Neither it nor its messages ever change."""

    stand_in: Message | None  # for the turn before, which the first round lacks
    reply: Message | None  # the caller's own message for that turn, once `update` has seen it
    messages: list[Message]
    text: str
    start: int
    end: int


def _as_array(code: str, values: Any, name: str) -> array[Any]:
    if isinstance(values, (str, bytes, bytearray, dict, set)) or not hasattr(values, "__iter__"):
        raise TypeError(f"{name} must be a list, an array or a tensor, not {type(values).__name__}")
    if (dimensions := getattr(values, "ndim", 1)) != 1:
        raise ValueError(f"{name} must have one dimension, not {dimensions}")
    try:
        return array(code, values.tolist() if hasattr(values, "tolist") else values)
    except OverflowError:
        raise ValueError(f"an item of {name} does not fit in 64 bits") from None
    except TypeError as error:
        raise TypeError(f"an item of {name} is of the wrong type: {error}") from None


def read_sampled(ids: Any, logprobs: Any) -> tuple[array[int], array[float] | None]:
    packed = _as_array("q", ids, "ids")
    if packed and min(packed) < 0:
        raise ValueError(f"an id cannot be negative, as {min(packed)} is")
    if logprobs is None:
        return packed, None
    values = _as_array("d", logprobs, "logprobs")
    if len(values) != len(packed):
        raise ValueError(f"there are {len(packed)} ids, but {len(values)} log-probabilities")
    return packed, values


class Ledger:
    """Four columns of one length. The ids are there twice, since a list is copied many times as
    fast as it is made, and so is an array."""

    __slots__ = ("ids", "logprobs", "mask", "packed")

    def __init__(self) -> None:
        self.ids: list[int] = []
        self.packed = array("q")
        self.mask = bytearray()
        self.logprobs = array("d")

    def extend(
        self, ids: array[int], is_sampled: bool, logprobs: array[float] | None = None
    ) -> None:
        length = len(self.ids)
        try:
            self.packed.extend(ids)
            self.mask.extend(bytes([is_sampled]) * len(ids))
            self.logprobs.extend(logprobs or array("d", bytes(8 * len(ids))))
            self.ids.extend(ids)
        except BaseException:
            self.truncate(length)
            raise

    def truncate(self, length: int) -> None:
        del self.ids[length:], self.packed[length:], self.mask[length:], self.logprobs[length:]

    def prefix(self, length: int) -> Ledger:
        twin = Ledger()
        twin.ids, twin.packed = self.ids[:length], self.packed[:length]
        twin.mask, twin.logprobs = self.mask[:length], self.logprobs[:length]
        return twin
