"""Connects a session to `model.generate`."""

from __future__ import annotations

from typing import Any, Protocol

import numpy
from transformers import BatchEncoding, is_torch_available
from transformers.generation.streamers import BaseStreamer

from .._core.names import stored


def as_batch(data: dict[str, Any], return_tensors: str | None) -> Any:
    """Returns `data` as a `BatchEncoding`, converting its NumPy arrays as `return_tensors` asks.

    The arrays are converted here, because transformers would make tensors one item at a time."""
    arrays = {key: value for key, value in data.items() if isinstance(value, numpy.ndarray)}
    if return_tensors == "pt" and is_torch_available():
        import torch

        device = torch.get_default_device()
        tensors = {key: torch.from_numpy(value).to(device) for key, value in arrays.items()}
        return BatchEncoding(data | tensors)
    if return_tensors == "np":
        return BatchEncoding(data)
    lists = {key: value.tolist() for key, value in arrays.items()}
    return BatchEncoding(data | lists, tensor_type=return_tensors)


def batch_of_one(ids: Any, return_tensors: str | None) -> Any:
    """Returns a model's inputs for one sequence: the NumPy array `ids` and a mask of ones."""
    return as_batch(
        {"input_ids": ids[None], "attention_mask": numpy.ones_like(ids)[None]}, return_tensors
    )


class Continued(Protocol):
    """The methods that a streamer needs to append generated ids to a session or a trajectory."""

    def _check_prompt(self, prompt: list[int]) -> None: ...
    def _append_generated(self, ids: list[int]) -> None: ...


@stored
class SessionStreamer(BaseStreamer):  # type: ignore[misc]
    """A streamer for `model.generate` that appends each generated id to a session.

    `generate` puts the whole prompt first, then each step's new ids, and then calls `end`."""

    def __init__(self, session: Continued) -> None:
        self._session = session
        self._expects_prompt = True

    def put(self, value: Any) -> None:
        # The prompt and assisted steps have a row for each sequence; plain steps have one id each.
        ids = value.tolist()
        if len(ids) > 1:
            raise ValueError(f"a session holds one text, but generate has a batch of {len(ids)}")
        if ids and type(ids[0]) is list:
            ids = ids[0]
        if self._expects_prompt:
            self._expects_prompt = False
            self._session._check_prompt(ids)
        else:
            self._session._append_generated(ids)

    def end(self) -> None:
        self._expects_prompt = True
