"""Connects a session to `model.generate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from transformers import BatchEncoding
from transformers.generation.streamers import BaseStreamer


def batch_of_one(ids: list[int], return_tensors: str | None) -> Any:
    data = {"input_ids": [ids], "attention_mask": [[1] * len(ids)]}
    return BatchEncoding(data, tensor_type=return_tensors)


class SessionStreamer(BaseStreamer):  # type: ignore[misc]
    """`generate` puts the whole prompt first, then each step's new ids, and then calls `end`."""

    def __init__(self, append_ids: Callable[[Any], int]) -> None:
        self._append_ids = append_ids
        self._expects_prompt = True

    def put(self, value: Any) -> None:
        # The prompt and assisted steps have a row for each sequence; plain steps have one id each.
        if len(value) > 1:
            raise ValueError(f"a session holds one text, but generate has a batch of {len(value)}")
        if self._expects_prompt:
            self._expects_prompt = False
        else:
            self._append_ids(value.reshape(-1))

    def end(self) -> None:
        self._expects_prompt = True
