"""Connects a session to `model.generate`."""

from __future__ import annotations

from itertools import dropwhile
from typing import Any

import numpy
from transformers import BatchEncoding, is_torch_available
from transformers.generation.streamers import BaseStreamer

from .._errors import warn
from .._session import IncrementalSession, compiled_of, model_ids

_SHOWN_BYTES = 40


def batch_of_one(ids: Any, return_tensors: str | None) -> Any:
    """`ids` is an array. transformers would make tensors from lists, one item at a time."""
    data = {"input_ids": ids[None], "attention_mask": numpy.ones_like(ids)[None]}
    if return_tensors == "pt" and is_torch_available():
        import torch

        device = torch.get_default_device()
        return BatchEncoding({key: torch.from_numpy(row).to(device) for key, row in data.items()})
    if return_tensors == "np":
        return BatchEncoding(data)
    return BatchEncoding(
        {key: row.tolist() for key, row in data.items()}, tensor_type=return_tensors
    )


def append_generated(session: IncrementalSession, ids: list[int]) -> None:
    """Models have more output rows than tokens, and an id from the spare ones adds nothing."""
    try:
        session.append_ids(ids)
    except ValueError:
        spelled = compiled_of(session).spell(ids)
        if None not in spelled:
            raise
        session.append_ids([id for id, own in zip(ids, spelled, strict=True) if own is not None])


def _check_prompt(session: IncrementalSession, prompt: list[int]) -> None:
    """Warns unless what the model adds to the prompt can also follow the session's text."""
    ids, suffix = model_ids(session)
    held = ids.tolist()
    if not prompt or not session.num_bytes or prompt == held + suffix:
        return
    compiled = compiled_of(session)
    if suffix and prompt[-len(suffix) :] == suffix:
        prompt = prompt[: -len(suffix)] or prompt

    def spell(ids: list[int]) -> bytes:
        return b"".join(filter(None, compiled.spell(ids)))

    # A prompt cut from the end of the text may have gained padding, BOS and a space.
    body = list(dropwhile(compiled.pipeline.special_ids.__contains__, prompt)) or prompt[-1:]
    asked, end = spell(prompt), spell(body)
    end = end.removeprefix(b" ") or end
    texts = (session.text.encode() + session.pending, spell(held))
    if any(text.endswith(end) or asked.endswith(text) for text in texts):
        return
    prompt_end, text_end = (
        own[-_SHOWN_BYTES:].decode(errors="replace") for own in (asked, texts[0])
    )
    warn(
        f"the prompt ends in {prompt_end!r} but the session in {text_end!r}, so what is generated"
        " does not continue the session's text. The cause may be token_healing=True (use"
        " GenerationLoop with heal=True), an encoder-decoder model, or an unrelated prompt"
    )


class SessionStreamer(BaseStreamer):  # type: ignore[misc]
    """`generate` puts the whole prompt first, then each step's new ids, and then calls `end`."""

    def __init__(self, session: IncrementalSession) -> None:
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
            _check_prompt(self._session, ids)
        else:
            append_generated(self._session, ids)

    def end(self) -> None:
        self._expects_prompt = True
