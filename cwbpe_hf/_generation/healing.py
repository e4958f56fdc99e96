"""Implements token healing, which lets a model complete an unfinished word at the end of a prompt.

The prompt's last tokens are removed, and the model must generate their bytes again, with tokens
that may reach past the prompt's end. The code calls those bytes `owed`. A *spelling* of some bytes
is a sequence of tokens that decodes to them, and is *canonical* if the tokenizer itself would
produce it.
"""

from __future__ import annotations

import contextlib
from bisect import bisect_left
from collections import defaultdict
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import torch
from transformers import LogitsProcessor, StoppingCriteria

from .._compile.pipeline import Pipeline
from .._text.compiled import Compiled
from .._text.model_view import trial_of_end
from .._text.plain import PlainSession

# How many tokens are tried at each position, lowest ids first. There must be a limit, since half
# of a vocabulary begins with a space.
_TRIED_TOKENS = 2000


class _Vocabulary:
    """A tokenizer's non-special tokens, sorted by their bytes for lookups by prefix."""

    def __init__(self, compiled: Compiled) -> None:
        pipeline = compiled.pipeline
        self.spellings = [spelling or b"" for spelling in compiled.spell(range(pipeline.id_limit))]
        # A user's "<" must not become the start of a control token.
        usable = (
            id
            for id, spelling in enumerate(self.spellings)
            if spelling and id not in pipeline.special_ids
        )
        self._ids = sorted(usable, key=self.spellings.__getitem__)
        self._sorted = [self.spellings[id] for id in self._ids]
        self.longest = max(map(len, self._sorted), default=0)

    def equal_to(self, data: bytes) -> list[int]:
        return self._ids[bisect_left(self._sorted, data) : bisect_left(self._sorted, data + b"\0")]

    def beginning_with(self, data: bytes) -> list[int]:
        beyond = data + b"\xff" * self.longest
        return self._ids[bisect_left(self._sorted, data) : bisect_left(self._sorted, beyond)]


_vocabularies: WeakKeyDictionary[Pipeline, _Vocabulary] = WeakKeyDictionary()


class Healing:
    """The plan for token healing of one prompt: what the model must repeat, and with which tokens.

    `ids` is the array of the whole prompt, and `prompt` is the part of it that stays. `owed` is the
    bytes of the removed tokens, which the model must generate again."""

    def __init__(self, session: PlainSession, ids: Any) -> None:
        compiled, num_stable = session._compiled, session.num_stable
        pipeline = compiled.pipeline
        if pipeline not in _vocabularies:
            _vocabularies[pipeline] = _Vocabulary(compiled)
        self._vocabulary = _vocabularies[pipeline]
        kept = len(ids)
        while kept > max(num_stable, 1) and not pipeline.stands_alone(int(ids[kept - 1])):
            kept -= 1
        given_up = ids[kept:].tolist()
        self.ids, self.prompt, self.owed = ids, ids[:kept], b"".join(map(self.spell, given_up))
        self.allowed = cache(self._allowed)
        for pos in reversed(range(len(self.owed))):  # in this order, no call recurses far
            self.allowed(pos)
        self._canonical: dict[int, set[int]] = defaultdict(set)
        self._note_spelling(given_up)
        if len(self.owed) > 1:
            trial = trial_of_end(session, kept)
            self._find_other_spellings(trial, len(trial) - (len(session) - kept))

    def spell(self, id: int) -> bytes:
        """Returns the bytes of the token `id`, or no bytes if there is no such token."""
        spellings = self._vocabulary.spellings
        return spellings[id] if id < len(spellings) else b""

    def _allowed(self, pos: int) -> list[int]:
        """Returns the tokens that may come at offset `pos` of the bytes that the model must repeat.

        A token must match those bytes, and either reach their end or leave a rest that other tokens
        can spell."""
        vocabulary, left = self._vocabulary, len(self.owed) - pos
        ids = vocabulary.beginning_with(self.owed[pos:]) if left <= vocabulary.longest else []
        for end in range(pos + 1, pos + min(left, vocabulary.longest + 1)):
            if self.allowed(end):
                ids += vocabulary.equal_to(self.owed[pos:end])
        return ids

    def _note_spelling(self, ids: list[int]) -> None:
        """Records `ids` as a way in which the tokenizer itself spells the bytes to repeat."""
        pos = 0
        for id in ids:
            self._canonical[pos].add(id)
            pos += len(self.spell(id))

    def _find_other_spellings(self, trial: PlainSession, kept: int) -> None:
        """Records how the tokenizer would split the end of the prompt if more text followed.

        At each offset of the bytes to repeat, it looks for one token that the tokenizer would start
        there and that reaches past the prompt's end. One is enough: BPE splits the bytes before it
        in the same way for all such tokens. `trial` is a scratch session, whose first `kept` ids do
        not change.
        """
        vocabulary, num_bytes = self._vocabulary, trial.num_bytes
        for pos in range(max(1, len(self.owed) - vocabulary.longest), len(self.owed)):
            rest = self.owed[pos:]
            for id in sorted(vocabulary.beginning_with(rest))[:_TRIED_TOKENS]:
                trial.truncate(num_bytes)
                with contextlib.suppress(UnicodeError):
                    if id in trial[trial.append(self.spell(id)[len(rest) :]) :]:
                        self._note_spelling(trial[kept:])
                        break

    def preferred(self, pos: int) -> list[int]:
        """Returns the best tokens to offer the model at offset `pos` of the bytes it must repeat.

        They are the allowed tokens that finish those bytes, or that the tokenizer itself would use
        there. Other tokens are left out because a model may favor a short token that begins many
        common words. It would then be forced to finish the bytes with a sequence of tokens that it
        has never seen.
        """
        left, canonical = len(self.owed) - pos, self._canonical[pos]
        return [id for id in self.allowed(pos) if id in canonical or len(self.spell(id)) >= left]

    def progress(self, generated: list[int]) -> tuple[int, int]:
        """Returns how many leading ids only repeat the prompt's end, and their length in bytes."""
        pos = 0
        for count, id in enumerate(generated):
            if pos == len(self.owed) or pos + len(self.spell(id)) > len(self.owed):
                return count, pos
            pos += len(self.spell(id))
        return len(generated), pos

    def only_repeats(self, generated: list[int]) -> bool:
        """Returns whether the generated ids only repeat the prompt's end, and add no new text."""
        return self.progress(generated)[0] == len(generated)

    def reaches_beyond(self, id: int, pos: int) -> bool:
        """Returns whether token `id`, at offset `pos` of the bytes to repeat, adds new text."""
        return pos + len(self.spell(id)) > len(self.owed)

    def new_part(self, id: int, pos: int) -> int | None:
        """Returns the token for the bytes that `id` adds past the end of the prompt, or None.

        `id` starts at offset `pos` of the bytes that the model must repeat."""
        return min(self._vocabulary.equal_to(self.spell(id)[len(self.owed) - pos :]), default=None)

    def reply(self, generated: list[int]) -> list[int] | None:
        """Returns ids for the new text in `generated`, without the repeated end of the prompt.

        Returns None while some of the prompt is still to be repeated."""
        count, pos = self.progress(generated)
        if pos == len(self.owed):
            return generated[count:]
        if count == len(generated):
            return None
        new = self.new_part(generated[count], pos)
        return [generated[count] if new is None else new, *generated[count + 1 :]]


class SpellOwedBytes(LogitsProcessor):  # type: ignore[misc]
    """A logits processor that forces the model to repeat the bytes that token healing removed.

    It keeps no state, since beam search and assisted generation ask about many continuations."""

    def __init__(self, healing: Healing) -> None:
        self._healing = healing

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        healing, start = self._healing, len(self._healing.prompt)
        for row, generated in enumerate(input_ids[:, start : start + len(healing.owed)].tolist()):
            count, pos = healing.progress(generated)
            if count < len(generated) or pos == len(healing.owed):
                continue
            for choice in (healing.preferred, healing.allowed):
                allowed = [id for id in choice(pos) if id < scores.shape[-1]]
                allowed_scores = scores[row, allowed]
                if allowed_scores.isfinite().any():
                    break
            else:  # The text is there already, even if all its spellings have been banned.
                allowed = [id for id in allowed if not healing.reaches_beyond(id, pos)] or allowed
                allowed_scores = 0.0
            scores = scores.clone()
            scores[row] = -torch.inf
            scores[row, allowed] = allowed_scores
        return scores


class PauseAfterRepeats(StoppingCriteria):  # type: ignore[misc]
    """A stopping criterion that ends a `generate` call which has only repeated the prompt's end.

    The next call then starts with its full limits, such as `max_new_tokens`."""

    def __init__(self, healing: Healing, first_length: int) -> None:
        self._healing, self._first_length = healing, first_length

    def __call__(self, input_ids: Any, scores: Any, **_: Any) -> Any:
        # Assisted generation also asks about an empty draft, and would then end with no id.
        begun = input_ids.shape[1] > self._first_length
        rows = input_ids[:, len(self._healing.prompt) :].tolist()
        pauses = [begun and self._healing.only_repeats(row) for row in rows]
        return torch.tensor(pauses, device=input_ids.device)
