"""Hides token healing from the caller's logits processors and stopping criteria.

They see the session's ids and then the reply, as they would without healing, and are called once
for each id of the reply. A token may both repeat the end of the prompt and add new bytes. They are
then shown the token for the new bytes alone. To learn which of those tokens the processors allow,
we first call them once on the session's own ids.
"""

from __future__ import annotations

import math
from typing import Any

import torch
from transformers import (
    LogitsProcessor,
    LogitsProcessorList,
    StoppingCriteria,
    StoppingCriteriaList,
)

from .healing import Healing

# Processors also ban by a large finite penalty. One that leaves an id this share of its
# probability, or less, is taken to ban it.
_LOG_BANNED = math.log(1e-3)


def _replies(healing: Healing, input_ids: Any) -> list[list[int] | None]:
    """Returns each row's ids for new text, or None for a row still repeating the prompt's end."""
    return [healing.reply(row) for row in input_ids[:, len(healing.prompt) :].tolist()]


def _shown(healing: Healing, replies: list[list[int] | None], device: Any) -> Any:
    """Returns the `input_ids` to show the caller's code: the original prompt, then each reply.

    A reply shorter than the longest belongs to a beam that has ended, and any ids will do for it.
    """
    longest = max(filter(None, replies), key=len)
    rows = [reply if reply and len(reply) == len(longest) else longest for reply in replies]
    prompt = torch.from_numpy(healing.ids).to(device).expand(len(rows), -1)
    return torch.cat([prompt, torch.tensor(rows, device=device)], dim=1)


class ProcessReply(LogitsProcessor):  # type: ignore[misc]
    """A logits processor that runs the caller's processors as if there were no token healing.

    Its first call must be on the original prompt, `healing.ids`, to learn which first ids they ban.
    """

    def __init__(self, healing: Healing, processors: list[Any]) -> None:
        self._healing, self._processors = healing, LogitsProcessorList(processors)
        self._first_scores: Any = None
        self._banned: Any = None

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        healing = self._healing
        if self._first_scores is None:
            before = scores[0].log_softmax(-1)
            self._first_scores = self._processors(input_ids, scores).clone()
            self._banned = ~(self._first_scores[0].log_softmax(-1) - before > _LOG_BANNED).cpu()
            return self._first_scores.clone()
        replies = _replies(healing, input_ids)
        if any(replies):
            return self._processors(_shown(healing, replies, input_ids.device), scores)
        if replies[0] is not None:
            return self._first_scores.to(scores.device).clone()
        pos = healing.progress(input_ids[0, len(healing.prompt) :].tolist())[1]
        banned, size = self._banned.numpy(), scores.shape[-1]
        refused = [
            id
            for id in healing.allowed(pos)
            if id < size and healing.reaches_beyond(id, pos)
            if (new := healing.new_part(id, pos)) is None or new >= len(banned) or banned[new]
        ]
        indices = torch.tensor(refused, dtype=torch.long, device=scores.device)
        return scores.index_fill(1, indices, -torch.inf)


class StopOnReply(StoppingCriteria):  # type: ignore[misc]
    """A stopping criterion that runs the caller's criteria as if there were no token healing."""

    def __init__(self, healing: Healing, criteria: list[Any]) -> None:
        self._healing, self._criteria = healing, StoppingCriteriaList(criteria)

    def __call__(self, input_ids: Any, scores: Any, **kwargs: Any) -> Any:
        replies = _replies(self._healing, input_ids)
        if not any(replies):
            return torch.zeros(len(replies), dtype=torch.bool, device=input_ids.device)
        return self._criteria(_shown(self._healing, replies, input_ids.device), scores, **kwargs)


class StopAtOnce(StoppingCriteria):  # type: ignore[misc]
    def __call__(self, input_ids: Any, scores: Any, **_: Any) -> Any:
        return torch.ones(len(input_ids), dtype=torch.bool, device=input_ids.device)
