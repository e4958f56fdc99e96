"""The base class of sessions and trajectories: a sequence of ids that a model can continue."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from .._core.names import stored
from .pickling import set_attributes, subclass_attributes

S = TypeVar("S", bound="IdSequence")


@stored
class IdSequence(Sequence[int]):
    __slots__ = ()

    @property
    @abstractmethod
    def ids(self) -> list[int]: ...
    @abstractmethod
    def _as_array(self, dtype: Any) -> Any: ...
    @abstractmethod
    def _model_ids(self) -> Any: ...
    @abstractmethod
    def _bare_fork(self: S) -> S: ...
    @abstractmethod
    def _check_prompt(self, prompt: list[int]) -> None: ...
    @abstractmethod
    def _append_generated(self, ids: list[int]) -> None: ...

    def __iter__(self) -> Iterator[int]:
        """Iterates over a copy of the ids, which later edits do not change."""
        return iter(self.ids)

    def __reversed__(self) -> Iterator[int]:
        return reversed(self.ids)

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Any:
        """Returns all ids as a new array, of `int64` unless another type is asked for."""
        if copy is False:
            raise ValueError("these ids cannot be viewed without a copy")
        return self._as_array("int64" if dtype is None else dtype)

    def model_inputs(self, return_tensors: str | None = "pt") -> Any:
        """Returns the ids as a `BatchEncoding` with a batch of one, for `model.generate(**inputs)`.

        The default, `"pt"`, needs torch. A session's batch also has ids for the bytes in `pending`.
        """
        from .._hugging_face.streaming import batch_of_one

        return batch_of_one(self._model_ids(), return_tensors)

    def streamer(self) -> Any:
        """Returns a transformers streamer that appends what is generated, and warns if the model
        was given a prompt other than these ids.

        Take a new one for each `generate`. After an interrupt, an old one would append the prompt.
        """
        from .._hugging_face.streaming import SessionStreamer

        return SessionStreamer(self)

    def fork(self: S) -> S:
        """Returns an independent copy. A subclass's attributes are copied as by `copy.copy`."""
        twin = self._bare_fork()
        set_attributes(twin, subclass_attributes(self))
        return twin

    def __copy__(self: S) -> S:
        return self.fork()

    def __deepcopy__(self: S, memo: dict[int, object]) -> S:
        twin = memo[id(self)] = self.fork()
        set_attributes(twin, copy.deepcopy(subclass_attributes(twin), memo))
        return twin
