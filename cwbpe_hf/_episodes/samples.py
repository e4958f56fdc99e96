"""Checks the ids and log-probabilities that an engine has sampled."""

from __future__ import annotations

import contextlib
from array import array
from typing import TYPE_CHECKING, Any

from .._core.errors import CwbpeError, warn
from .segments import FORCED, SAMPLED, SAMPLED_WITHOUT_LOGPROB, Columns

if TYPE_CHECKING:
    from .._formats.gaps import Gaps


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


def read_forced(given: Any) -> Columns:
    """Checks ids that the caller adds to the model's turn, and returns them as columns that are not
    trained on."""
    ids = _as_array("q", given, "ids")
    if ids and min(ids) < 0:
        raise ValueError(f"an id cannot be negative, as {min(ids)} is")
    return Columns(ids, bytes([FORCED]) * len(ids), array("d", bytes(8 * len(ids))))


def read_sampled(given: Any, logprobs: Any, gaps: Gaps) -> Columns:
    """Checks sampled ids and their log-probabilities, and returns them as columns. Warns if the ids
    seem to be padded."""
    ids, _, values = read_forced(given)
    if logprobs is not None and len(values := _as_array("d", logprobs, "logprobs")) != len(ids):
        raise ValueError(f"there are {len(ids)} ids, but {len(values)} log-probabilities")
    if len(ids) > 1 and _is_padded(ids, gaps):
        warn(
            "these ids seem to be a row of a padded batch. The padding was appended too, and"
            " would be trained on; pass only the ids up to the first that is in stop_ids"
        )
    kind = SAMPLED_WITHOUT_LOGPROB if logprobs is None else SAMPLED
    return Columns(ids, bytes([kind]) * len(ids), values)


def _is_padded(ids: array[int], gaps: Gaps) -> bool:
    """Returns whether sampled ids seem to include padding from a batch.

    They do if they start with the pad token, or end with a repeated pad or end-of-text token. They
    also do if a stop token is followed only by one of those two tokens, by 0, or by one repeated
    id. Otherwise, a single pad or end-of-text token at the end may be the stop token itself.
    """
    template, last = gaps.template, ids[-1]
    is_filler, is_repeated = last in (template.pad_id, template.eos_id), last == ids[-2]
    if ids[0] == template.pad_id or (is_filler and is_repeated):
        return True
    before = next((id for id in reversed(ids) if id != last), None)
    if (is_filler or is_repeated or last == 0) and before in template.tokens.by_id:
        with contextlib.suppress(CwbpeError):
            return before in gaps.stop_ids
    return False
