"""Defines the pickle format's version and migrations, and helpers that copying and pickling share.

A pickle is the class's public name and a dict of plain data, with the version under "format". A
change to the dicts takes a new version, a migration here and a fixture in tests/fixtures.
"""

import contextlib
from types import MemberDescriptorType
from typing import Any

from .._core.errors import CwbpeError
from .._core.names import stored
from .compiled import Compiled

# 3 added trajectories, and a key to the chat settings that may be absent. 4 added a
# trajectory's mask, since not all ids of a turn need be sampled. In 5, a definition may be a
# tiktoken encoding's. In 6, a row that has overflowed holds only its window of the text. In 7,
# a tiktoken definition may add ids around a text, a chat template may be a function, a trajectory
# has the kind of each id, and there are rows and recorders.
FORMAT = 7


@stored
class UnknownFormatError(CwbpeError, ValueError):
    """Reports a pickle of unknown format version: it is from a later release, or is not ours."""


def stamp(**state: Any) -> dict[str, Any]:
    """Returns the keyword arguments as a pickle's state, with the current format version added."""
    return {"format": FORMAT, **state}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    if "appended" in state:  # a session, which held its tokenizer as an object
        state = state | {"tokenizer": Compiled.of(state["tokenizer"]).state(), "seam": {}}
    return state | {"attributes": {}}


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Upgrades a pickled state from format 3, by adding a loss mask if it is a trajectory's."""
    if "rounds" not in state:
        return state
    mask = bytearray(b"\1" * len(state["ids"]))  # All ids between the rounds were sampled.
    for group in state["rounds"]:
        mask[group["start"] : group["end"]] = bytes(group["end"] - group["start"])
    return state | {"loss_mask": bytes(mask)}


def _from_format_6(state: dict[str, Any]) -> dict[str, Any]:
    """Upgrades a pickled state from format 6, by adding each id's kind if it is a trajectory's.

    The kind says whether an id is in a prompt, was forced, or was sampled with or without a known
    log-probability: see _episodes/segments.py. It is derived from the loss mask. Format 6 held 0
    for a log-probability that was not given, so a turn that has only zeros is taken to have none.
    """
    if "rounds" not in state:
        return state
    rounds, kinds = state["rounds"], bytearray(len(state["ids"]))
    ends = [*(later["start"] for later in rounds[1:]), len(kinds)]
    for earlier, end in zip(rounds, ends, strict=True):
        turn = slice(earlier["end"], end)
        forced, sampled = 1, 2 if any(state["logprobs"][turn]) else 3
        kinds[turn] = bytes(sampled if mask else forced for mask in state["loss_mask"][turn])
    return state | {"kinds": bytes(kinds)}


def upgrade(state: object) -> dict[str, Any]:
    """Returns a pickled state converted to the current format, or raises UnknownFormatError."""
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(state, dict) or version not in range(1, FORMAT + 1):
        raise UnknownFormatError(
            f"this pickle has format version {version!r}, and this release of cwbpe-hf reads"
            f" versions up to {FORMAT}; upgrade cwbpe-hf to open it"
        )
    if version == 1:
        return _from_format_1(state)
    state = _from_format_3(state) if version == 3 else state
    return _from_format_6(state) if version in range(7) else state


def subclass_attributes(instance: object) -> dict[str, Any]:
    """Returns the attributes that a user's subclass has put in `instance`'s dict or slots."""
    attributes = dict(getattr(instance, "__dict__", {}))
    if type(instance).__module__ == "cwbpe_hf":  # the usual case: not a user's subclass
        return attributes
    for owner in type(instance).__mro__:
        is_ours = owner.__module__.partition(".")[0] == "cwbpe_hf"
        for name, slot in () if is_ours else vars(owner).items():
            if isinstance(slot, MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    attributes[name] = slot.__get__(instance)
    return attributes


def set_attributes(instance: object, attributes: dict[str, Any]) -> None:
    """Restores on `instance` the attributes that `subclass_attributes` returned."""
    for name, value in attributes.items():
        if isinstance(getattr(type(instance), name, None), MemberDescriptorType):
            object.__setattr__(instance, name, value)
        else:
            vars(instance)[name] = value
