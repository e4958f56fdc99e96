"""The inside of `GenerationLoop`: one call of `model.generate` for each turn."""

from __future__ import annotations

import copy
from typing import Any

import torch
from transformers import LogitsProcessorList, StoppingCriteriaList
from transformers.generation.streamers import BaseStreamer

from .._session import IncrementalSession, compiled_of, model_ids
from .healing import CountNewTokens, Healing, SpellOwedBytes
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


class _Turn(BaseStreamer):  # type: ignore[misc]
    """Takes each id as it is generated, so the session is up to date if the call is cut short."""

    def __init__(
        self, session: IncrementalSession, prompt: list[int], healing: Healing | None, streamer: Any
    ) -> None:
        self._session, self._healing, self._streamer = session, healing, streamer
        self._owed = healing.owed if healing else b""
        self._expects_prompt = True
        self.prompt, self.generated = prompt, list[int]()
        self.counter: CountNewTokens | None = None

    def put(self, value: Any) -> None:
        if not self._expects_prompt:
            value = value[..., : self.take(value.reshape(-1).tolist())]
        self._expects_prompt = False
        if self._streamer is not None:
            self._streamer.put(value)

    def end(self) -> None:
        if self._streamer is not None:
            self._streamer.end()

    def take(self, ids: list[int]) -> int:
        """Returns how many it took: a draft can overshoot the limit."""
        for count, id in enumerate(ids):
            if self.counter and self.counter.room(self.generated) <= 0:
                return count
            self.generated.append(id)
            if self._healing and self._owed:
                self._repay(self._healing.spell(id))
            else:
                append_generated(self._session, [id])
        return len(ids)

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
        turn = self._begin(heal, settings, kwargs)
        mode = settings.get_generation_mode(kwargs.get("assistant_model"))
        # Beams have no stream: their ids are known only at the end.
        kwargs["streamer"] = kwargs.get("streamer") if "beam" in mode else turn
        keeps_cache = self._offer_cache(turn.prompt, mode, settings, kwargs)
        prompt = torch.tensor([turn.prompt], device=self._model.device)
        kwargs |= {"attention_mask": torch.ones_like(prompt), "return_dict_in_generate": True}

        before = self._session.text
        try:
            output = self._model.generate(input_ids=prompt, **kwargs)
        except BaseException:
            if keeps_cache:
                self._kv.interrupted()
            raise
        else:
            if keeps_cache:
                self._kv.cache = output.get(CACHE_ARGUMENT)
        finally:
            if keeps_cache and turn.generated:  # The model has not read the last id that it chose.
                self._kv.advance(turn.prompt[self.reused :] + turn.generated[:-1])
        if not turn.generated:
            turn.take(getattr(output, "sequences", output)[0, len(turn.prompt) :].tolist())
        after = self._session.text
        return after[len(before) if after.startswith(before) else common_prefix(before, after) :]

    def _begin(self, heal: bool, settings: Any, kwargs: dict[str, Any]) -> _Turn:
        session, streamer = self._session, kwargs.get("streamer")
        ids, suffix = model_ids(session)
        if not ids and (heal or not suffix):
            if settings.bos_token_id is None:
                raise ValueError("the session has no ids, and the model has no bos_token_id")
            ids = [settings.bos_token_id]
        if not heal:
            return _Turn(session, ids + suffix, None, streamer)

        healing = Healing(compiled_of(session), ids, session.num_stable)
        turn = _Turn(session, healing.prompt, healing, streamer)
        processors = [*(kwargs.get("logits_processor") or ()), SpellOwedBytes(healing)]
        kwargs["logits_processor"] = LogitsProcessorList(processors)
        if settings.max_new_tokens and healing.owed:
            turn.counter = CountNewTokens(healing, settings.max_new_tokens)
            criteria = [*(kwargs.get("stopping_criteria") or ()), turn.counter]
            kwargs["stopping_criteria"] = StoppingCriteriaList(criteria)
            kwargs["max_new_tokens"] = settings.max_new_tokens + len(healing.owed)
        return turn

    def _offer_cache(
        self, prompt: list[int], mode: Any, settings: Any, kwargs: dict[str, Any]
    ) -> bool:
        """Returns whether this call uses the loop's cache. If not, that stays for a later one."""
        self.reused = 0
        given = kwargs.get("generation_config")
        # A checkpoint's default kind of cache gives way, but not one that the caller asks for.
        wants_own = kwargs.get("cache_implementation", getattr(given, "cache_implementation", None))
        # Assisted generation reads the whole prompt again, even after a cache that holds it.
        if wants_own or settings.use_cache is False or mode not in ("greedy_search", "sample"):
            return False
        self.reused = self._kv.prepare(prompt)
        kwargs["cache_implementation"] = None
        if self._kv.cache is not None:
            kwargs[CACHE_ARGUMENT] = self._kv.cache
        return True
