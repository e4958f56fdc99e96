"""Runs one turn of a `GenerationLoop`, by one or more calls of `model.generate`."""

from __future__ import annotations

from typing import Any

import numpy
import torch
from transformers import LogitsProcessorList, PrefixConstrainedLogitsProcessor, StoppingCriteriaList
from transformers.generation.streamers import BaseStreamer

from .._core.errors import warn
from .._core.names import stored
from .._episodes.rows import refuse_images
from .._episodes.trajectory import Trajectory, set_logprobs, text_session
from .._text.model_view import TextMark, joined, model_ids
from .._text.plain import PlainSession
from .._text.public import IncrementalSession
from . import fitness, logprobs, options
from .healing import Healing, PauseAfterRepeats, SpellOwedBytes
from .kv_cache import KVCache
from .layers import CACHE_ARGUMENT
from .reply_view import ProcessReply, StopAtOnce, StopOnReply


class _Turn(BaseStreamer):  # type: ignore[misc]
    """A streamer that appends each id to the session as soon as the model generates it.

    So the session is up to date if the turn is cut short. Token healing can take several calls of
    `generate`, which the user's streamer sees as one."""

    def __init__(self, session: Any, healing: Healing | None, streamer: Any) -> None:
        self._session, self._healing, self._streamer = session, healing, streamer
        self._owed = healing.owed if healing else b""
        self._expects_prompt = True
        self.generated: list[int] = []

    def put(self, value: Any) -> None:
        is_prompt, self._expects_prompt = self._expects_prompt, False
        if not is_prompt:
            self.take(value.reshape(-1).tolist())
        if self._streamer is not None and not (is_prompt and self.generated):
            self._streamer.put(value)

    def end(self) -> None:
        self._expects_prompt = True
        if self._streamer is not None and not self.only_repeats():
            self._streamer.end()

    def only_repeats(self) -> bool:
        """Returns whether the turn has generated ids, but they only repeat the prompt's end."""
        healing = self._healing
        return bool(healing and self.generated and healing.only_repeats(self.generated))

    def take(self, ids: list[int]) -> None:
        """Adds generated ids to the session, except for the bytes that only repeat the prompt."""
        for id in ids:
            self.generated.append(id)
            if self._healing and self._owed:
                self._append_healed(self._healing.spell(id))
            else:
                self._session._append_generated([id])

    def _append_healed(self, spelled: bytes) -> None:
        """Appends a token to the session during token healing, without the bytes that repeat the
        prompt.

        Raises RuntimeError if the token contradicts the prompt's bytes that were removed.
        """
        if not spelled or not (self._owed.startswith(spelled) or spelled.startswith(self._owed)):
            raise RuntimeError(
                f"the model chose {spelled!r} where the text has {self._owed!r}: this way of"
                " generating does not obey logits processors, so it cannot heal"
            )
        self._session.append(spelled[len(self._owed) :])
        self._owed = self._owed[len(spelled) :]


@stored
class Turns:
    """The implementation of `GenerationLoop`, which holds the model, session and KV cache."""

    def __init__(self, model: Any, session: IncrementalSession | Trajectory) -> None:
        self._model, self._session = model, session
        self._kv = KVCache(model)
        self._has_warned = False
        self._reused: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state to pickle or copy, without the KV cache: a copy starts its own."""
        return {"_model": self._model, "_session": self._session}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Turns.__init__(self, state["_model"], state["_session"])

    @property
    def reused(self) -> int:
        return self._reused or 0

    def run(self, heal: bool, kwargs: dict[str, Any]) -> str:
        """Generates one turn into the session, and returns the text that was added."""
        session = self._session
        if heal and isinstance(session, Trajectory):
            raise ValueError("heal=True cannot be used: a trajectory keeps its ids as they are")
        if isinstance(session, Trajectory):
            refuse_images(session.images, "a GenerationLoop")
        settings = options.settings_of(self._model, kwargs)
        options.refuse_what_cannot_work(settings, kwargs)
        self._warn_of_outputs(kwargs)
        prompt, mark = self._prompt(heal, settings), TextMark(self._text())
        key, self._reused = options.cache_key(settings, kwargs), None
        healing = Healing(self._text(), prompt) if heal else None
        turn = _Turn(session, healing, kwargs.get("streamer"))
        # Beams have no stream: their ids are known only at the end.
        if "beam" not in settings.get_generation_mode(kwargs.get("assistant_model")):
            kwargs["streamer"] = turn
        if healing and healing.owed:
            self._heal(turn, healing, key, settings, kwargs)
        elif isinstance(session, Trajectory):
            self._sample(session, turn, prompt, key, settings, kwargs)
        else:
            self._extend(turn, prompt, key, kwargs)
        self._text()
        return mark.added()

    def _text(self) -> PlainSession:
        """Returns the session that holds the text, after updating it from a trajectory's ids."""
        session = self._session
        return text_session(session) if isinstance(session, Trajectory) else session

    def _warn_of_outputs(self, kwargs: dict[str, Any]) -> None:
        if (names := options.unused_outputs(kwargs)) and not self._has_warned:
            self._has_warned = True
            warn(
                f"the loop returns only text, and drops what {' and '.join(names)} would give."
                " Pass a logits_processor to see each step's scores, or call model.generate with"
                " model_inputs() and streamer()"
            )

    def _prompt(self, heal: bool, settings: Any) -> Any:
        """Returns the prompt for `model.generate`, as an array of ids."""
        session = self._session
        if isinstance(session, Trajectory):
            return numpy.asarray(session)
        ids, suffix = model_ids(session)
        if not len(ids) and (heal or not suffix):
            if settings.bos_token_id is None:
                raise ValueError("the session has no ids, and the model has no bos_token_id")
            ids = numpy.array([settings.bos_token_id], numpy.int64)
        return ids if heal else joined(ids, suffix)

    def _sample(
        self,
        trajectory: Trajectory,
        turn: _Turn,
        prompt: Any,
        key: object,
        settings: Any,
        kwargs: dict[str, Any],
    ) -> None:
        """Generates a turn into a trajectory, and records the log-probability of each new id."""
        # Guidance runs the model a second time in each step.
        is_plain = key is not None and settings.guidance_scale in (None, 1)
        kind = logprobs.StepByStep if is_plain else logprobs.AtTheEnd
        recorder = kind(fitness.unwrapped(self._model), kwargs)
        output = None
        try:
            output = self._extend(turn, prompt, key, recorder.kwargs)
        finally:
            values = recorder.finish(turn.generated, output)
            known = logprobs.checked(values, turn.generated, warns=output is not None)
            set_logprobs(trajectory, len(prompt), known)

    def _heal(
        self, turn: _Turn, healing: Healing, key: object, settings: Any, kwargs: dict[str, Any]
    ) -> None:
        """Generates a turn with token healing, calling `generate` until it gets past the prompt."""
        processors = [*(kwargs.get("logits_processor") or ())]
        if allow := kwargs.pop("prefix_allowed_tokens_fn", None):
            processors.insert(0, PrefixConstrainedLogitsProcessor(allow, settings.num_beams or 1))
        if processors:
            processors = [ProcessReply(healing, processors)]
            self._preview(healing.ids, key, processors, kwargs)
        kwargs["logits_processor"] = LogitsProcessorList([*processors, SpellOwedBytes(healing)])

        # `generate` finds transformers' own criteria by their types, so those stay as they are.
        given = [*(kwargs.get("stopping_criteria") or ())]
        criteria = [rule for rule in given if type(rule).__module__.startswith("transformers.")]
        if others := [rule for rule in given if rule not in criteria]:
            criteria.append(StopOnReply(healing, others))
        while True:
            pause = PauseAfterRepeats(healing, len(healing.prompt) + len(turn.generated))
            kwargs["stopping_criteria"] = StoppingCriteriaList([*criteria, pause])
            earlier = len(turn.generated)
            self._extend(turn, healing.prompt, key, kwargs)
            if len(turn.generated) == earlier or not turn.only_repeats():
                return

    def _preview(
        self, ids: Any, key: object, processors: list[Any], kwargs: dict[str, Any]
    ) -> None:
        """Runs one step on the unhealed prompt, so that `processors` can score the first new id.

        The step uses no draft model, and its result is dropped."""
        kwargs = options.with_options(
            kwargs, prompt_lookup_num_tokens=None, assistant_early_exit=None
        ) | {
            "assistant_model": None,
            "assistant_tokenizer": None,
            "streamer": None,
            "logits_processor": LogitsProcessorList(processors),
            "stopping_criteria": StoppingCriteriaList([StopAtOnce()]),
        }
        self._generate(ids, [], key, kwargs)

    def _extend(self, turn: _Turn, prompt: Any, key: object, kwargs: dict[str, Any]) -> Any:
        """Calls `generate` once on `prompt` plus the turn's ids so far, and returns its output.

        The new ids are added to `turn`.
        """
        earlier, ids = len(turn.generated), joined(prompt, turn.generated)
        output = self._generate(ids, turn.generated, key, kwargs)
        if len(turn.generated) == earlier:
            turn.take(_new_ids(output, len(ids)))
        return output

    def _generate(self, ids: Any, streamed: list[int], key: object, kwargs: dict[str, Any]) -> Any:
        """Calls `model.generate` once on `ids`, and returns its output.

        It uses the loop's KV cache unless `key` is None. `streamed` is the list to which the
        streamer adds the new ids during the call."""
        kv, earlier = self._kv, len(streamed)
        prompt = torch.from_numpy(ids)[None].to(self._model.device)
        kwargs = options.with_options(kwargs, return_dict_in_generate=True)
        kwargs |= {"input_ids": prompt, "attention_mask": torch.ones_like(prompt)}
        if key is None:
            return self._model.generate(**kwargs)

        reused = kv.prepare(ids, key)
        self._reused = reused if self._reused is None else min(reused, self._reused)
        if kv.cache is not None:
            kwargs[CACHE_ARGUMENT] = kv.cache
        if options.settings_of(self._model, kwargs).cache_implementation:
            kwargs["cache_implementation"] = None
        # The model has not read the id that it chose last.
        try:
            output = self._model.generate(**kwargs)
            new = _new_ids(output, len(ids))
            if not kv.finished(joined(ids, new[:-1]), getattr(output, CACHE_ARGUMENT, None)):
                self._reused = 0
        except BaseException:
            kv.interrupted(joined(ids, streamed[earlier:-1]) if streamed[earlier:] else None)
            raise
        return output


def _new_ids(output: Any, prompt_length: int) -> list[int]:
    ids: list[int] = getattr(output, "sequences", output)[0, prompt_length:].tolist()
    return ids
