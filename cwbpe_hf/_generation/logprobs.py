"""Records the log-probability of each generated id, before any logits processor changes it."""

from __future__ import annotations

import threading
from typing import Any

import torch
from transformers import LogitsProcessor, LogitsProcessorList

from .._core.errors import warn
from . import options


class StepByStep(LogitsProcessor):  # type: ignore[misc]
    """Records log-probabilities during a `generate` call in which each forward pass gives one id.

    It holds one step's logits at a time, and has the values so far if the call is interrupted. Even
    our own processor would run after some of transformers', so a forward hook takes the logits."""

    def __init__(self, model: Any, kwargs: dict[str, Any]) -> None:
        self._thread, self._values = threading.get_ident(), list[Any]()
        self._logits: Any = None
        self._step: Any = None  # the log-probabilities from which the next id is chosen
        self._hook = model.register_forward_hook(self._take_logits)
        processors = LogitsProcessorList([self, *(kwargs.get("logits_processor") or ())])
        self.kwargs = kwargs | {"logits_processor": processors}

    def _take_logits(self, _model: Any, _inputs: Any, output: Any) -> None:
        if threading.get_ident() == self._thread and hasattr(output, "logits"):
            self._logits = output.logits[0, -1].to(torch.float32, copy=True)

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        if self._step is not None:
            self._values.append(self._step[input_ids[0, -1].to(self._step.device)].clone())
        self._step = None if self._logits is None else self._logits.log_softmax(-1)
        return scores

    def finish(self, ids: list[int], output: Any) -> list[float]:
        """Removes the hook, and returns the log-probabilities recorded for the generated `ids`."""
        self._hook.remove()
        values = list(map(float, self._values))
        if len(values) < len(ids) and self._step is not None:
            values.append(float(self._step[ids[len(values)]]))
        return values


class AtTheEnd:
    """Computes log-probabilities from the logits that `generate` returns when it ends.

    It serves beam search, assisted generation and all else that `StepByStep` cannot. `generate`
    must keep every step's logits until it returns."""

    def __init__(self, model: Any, kwargs: dict[str, Any]) -> None:
        self.kwargs = options.with_options(kwargs, output_logits=True)
        if given := kwargs.get("logits_processor"):  # They may change the logits in place.
            self.kwargs["logits_processor"] = LogitsProcessorList([_Copy(), *given])

    def finish(self, ids: list[int], output: Any) -> list[float]:
        """Returns the log-probabilities of the generated `ids`, from the output of `generate`."""
        logits, beams = getattr(output, "logits", None), getattr(output, "beam_indices", None)
        rows = [0] * len(ids) if beams is None else beams[0].tolist()
        steps = zip(logits or (), rows, ids, strict=False)
        return [float(step[row].float().log_softmax(-1)[id]) for step, row, id in steps]


class _Copy(LogitsProcessor):  # type: ignore[misc]
    def __call__(self, input_ids: Any, scores: Any) -> Any:
        return scores.clone()


def checked(values: list[float], ids: list[int], warns: bool) -> list[float]:
    """Returns exactly one log-probability for each id, by cutting `values` or padding with NaN.

    NaN is used so that a trainer cannot mistake a missing value for a real one. If `warns` is set,
    padding gives a warning.
    """
    if warns and len(values) < len(ids):
        warn("this call of generate did not show the model's logits, so log-probabilities are NaN")
    return values[: len(ids)] + [float("nan")] * (len(ids) - len(values))
