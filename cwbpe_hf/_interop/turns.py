"""The inside of `GenerationLoop`: what one turn asks of `model.generate`."""

from __future__ import annotations

import copy
from typing import Any

import torch
from transformers import LogitsProcessorList, StoppingCriteriaList
from transformers.generation.streamers import BaseStreamer

from .._session import IncrementalSession, model_ids
from .healing import Healing, PauseAfterRepeats, SpellOwedBytes
from .kv_cache import CACHE_ARGUMENT, KVCache, common_prefix
from .streaming import append_generated

_OWN_ARGUMENTS = (
    "inputs",
    "input_ids",
    "inputs_embeds",
    "attention_mask",
    "position_ids",
    "cache",
    "cache_params",
    "past_key_values",
)


def _settings(model: Any, kwargs: dict[str, Any]) -> Any:
    """The generation config that `model.generate` will arrive at."""
    settings = copy.deepcopy(model.generation_config)
    given = vars(kwargs["generation_config"]) if kwargs.get("generation_config") else {}
    vars(settings).update({name: value for name, value in given.items() if value is not None})
    vars(settings).update({name: kwargs[name] for name in vars(settings).keys() & kwargs.keys()})
    return settings


def _refuse_what_cannot_work(settings: Any, kwargs: dict[str, Any]) -> None:
    for name in _OWN_ARGUMENTS:
        if kwargs.get(name) is not None:
            raise TypeError(
                f"{name} cannot be passed: the loop gives the model its inputs and cache"
            )
    if settings.token_healing:
        raise ValueError("token_healing would change the prompt unseen; pass heal=True instead")
    if (settings.num_return_sequences or 1) > 1:
        raise ValueError("a session holds one text, so num_return_sequences must be 1")


def _with_options(kwargs: dict[str, Any], **options: Any) -> dict[str, Any]:
    """transformers objects to options beside a generation config, so they go into a copy of it."""
    if not kwargs.get("generation_config"):
        return kwargs | options
    config = copy.deepcopy(kwargs["generation_config"])
    vars(config).update(options)
    kept = {name: value for name, value in kwargs.items() if name not in options}
    return kept | {"generation_config": config}


class _Turn(BaseStreamer):  # type: ignore[misc]
    """Takes each id as it is generated, so the session is up to date if the turn is cut short.

    Healing can take several calls of `generate`, which the user's streamer sees as one.
    """

    def __init__(
        self, session: IncrementalSession, prompt: list[int], healing: Healing | None, streamer: Any
    ) -> None:
        self._session, self.healing, self._streamer = session, healing, streamer
        self._owed = healing.owed if healing else b""
        self._expects_prompt = True
        self.prompt, self.generated = prompt, list[int]()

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
        return bool(self.healing and self.generated and self.healing.only_repeats(self.generated))

    def take(self, ids: list[int]) -> None:
        for id in ids:
            self.generated.append(id)
            if self.healing and self._owed:
                self._repay(self.healing.spell(id))
            else:
                append_generated(self._session, [id])

    def _repay(self, spelled: bytes) -> None:
        if not spelled or not (self._owed.startswith(spelled) or spelled.startswith(self._owed)):
            raise RuntimeError(
                f"the model chose {spelled!r} where the text has {self._owed!r}: this way of"
                " generating does not obey logits processors, so it cannot heal"
            )
        self._session.append(spelled[len(self._owed) :])
        self._owed = self._owed[len(spelled) :]


class Turns:
    def __init__(self, model: Any, session: IncrementalSession) -> None:
        self._model, self._session = model, session
        self._kv = KVCache(model)
        self.reused = 0

    def run(self, heal: bool, kwargs: dict[str, Any]) -> str:
        settings = _settings(self._model, kwargs)
        _refuse_what_cannot_work(settings, kwargs)
        turn, before = self._begin(heal, settings, kwargs), self._session.text
        mode = settings.get_generation_mode(kwargs.get("assistant_model"))
        # Beams have no stream: their ids are known only at the end.
        kwargs["streamer"] = kwargs.get("streamer") if "beam" in mode else turn
        given = kwargs.get("generation_config")
        # A checkpoint's default kind of cache gives way, but not one that the caller asks for.
        wants_own = kwargs.get("cache_implementation", getattr(given, "cache_implementation", None))
        # Assisted generation reads the whole prompt again, even after a cache that holds it.
        cached = mode in ("greedy_search", "sample") and settings.use_cache is not False
        cached = cached and not wants_own

        self.reused = self._kv.prepare(turn.prompt) if cached else 0
        while self._generate(turn, cached, kwargs) and turn.only_repeats():
            if cached:
                self._kv.prepare(turn.prompt + turn.generated)
        after = self._session.text
        return after[len(before) if after.startswith(before) else common_prefix(before, after) :]

    def _generate(self, turn: _Turn, cached: bool, kwargs: dict[str, Any]) -> bool:
        """Calls `model.generate` once, and returns whether that gave any id."""
        earlier, kv = len(turn.generated), self._kv
        prompt = torch.tensor([turn.prompt + turn.generated], device=self._model.device)
        kwargs = _with_options(kwargs, return_dict_in_generate=True)
        kwargs["attention_mask"] = torch.ones_like(prompt)
        if turn.healing:
            pause = PauseAfterRepeats(turn.healing, prompt.shape[1])
            criteria = [*(kwargs.get("stopping_criteria") or ()), pause]
            kwargs["stopping_criteria"] = StoppingCriteriaList(criteria)
        if cached and kv.cache is not None:
            kwargs[CACHE_ARGUMENT] = kv.cache
            if self._model.generation_config.cache_implementation:
                kwargs["cache_implementation"] = None
        try:
            output = self._model.generate(input_ids=prompt, **kwargs)
            if cached:
                kv.cache = output.get(CACHE_ARGUMENT)
        except BaseException:
            if cached:
                kv.interrupted()
            raise
        finally:
            if cached and len(turn.generated) > earlier:
                kv.ids = turn.prompt + turn.generated[:-1]  # It has not read the id it chose last.
        if len(turn.generated) == earlier:
            turn.take(getattr(output, "sequences", output)[0, prompt.shape[1] :].tolist())
        return len(turn.generated) > earlier

    def _begin(self, heal: bool, settings: Any, kwargs: dict[str, Any]) -> _Turn:
        session, streamer = self._session, kwargs.get("streamer")
        ids, suffix = model_ids(session)
        if not ids and (heal or not suffix):
            if settings.bos_token_id is None:
                raise ValueError("the session has no ids, and the model has no bos_token_id")
            ids = [settings.bos_token_id]
        if not heal:
            return _Turn(session, ids + suffix, None, streamer)

        healing = Healing(session, ids)
        processors = [*(kwargs.get("logits_processor") or ()), SpellOwedBytes(healing)]
        kwargs["logits_processor"] = LogitsProcessorList(processors)
        return _Turn(session, healing.prompt, healing, streamer)
