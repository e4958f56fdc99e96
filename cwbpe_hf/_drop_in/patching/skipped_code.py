"""Finds the methods of transformers that a patched tokenizer skips, and checks whether other code
has replaced any of them.

The methods are found by reading transformers' own code, so one that a later release renames or adds
is found too.
"""

from __future__ import annotations

import inspect
from collections.abc import Container
from types import CodeType
from typing import Any

import transformers
from transformers import PreTrainedTokenizerFast

from ..._hugging_face import private_names
from ..._hugging_face.own_code import home_of, is_stock
from ..calls.answer import ARGUMENTS

IN_4 = transformers.__version__.startswith("4.")
LAST_STEP = private_names.LAST_STEP_IN_4 if IN_4 else private_names.LAST_STEP
# The last step names these methods too, but they do not count as skipped. We call the warning
# ourselves, and delegate every call that reaches `pad`. `num_special_tokens_to_add` is called on
# the post-processor, and is only by chance a method of the tokenizer too.
_NOT_SKIPPED = (private_names.LENGTH_WARNING, "pad", "num_special_tokens_to_add")


def stock_function(name: str) -> object:
    """Returns transformers' own function `name` of `PreTrainedTokenizerFast`.

    If other code has replaced the function, this returns an object that equals no function.
    """
    function = getattr(PreTrainedTokenizerFast, name, None)
    return function if is_stock(function) else object()


def steps_from(*first: str, up_to: Container[str]) -> list[str]:
    """Returns the names of the methods that the methods `first` may call, directly or not.

    All are methods of `PreTrainedTokenizerFast`. Those in `up_to` are neither listed nor followed.
    """
    steps = list(first)
    for step in steps:
        method = inspect.unwrap(getattr(PreTrainedTokenizerFast, step))
        codes = [method.__code__] if hasattr(method, "__code__") else []
        for code in codes:
            codes += [const for const in code.co_consts if isinstance(const, CodeType)]
            steps += [
                name
                for name in code.co_names
                if not (name in steps or name in up_to or name.startswith("__"))
                if callable(getattr(PreTrainedTokenizerFast, name, None))
            ]
    return steps[len(first) :]


def _replacement(name: str, *holders: Any) -> str:
    """Returns a message that says who has replaced the method `name`, or "" if nobody has.

    The first of `holders` that defines the method decides.
    """
    holder = next(candidate for candidate in holders if name in vars(candidate))
    method = vars(holder)[name]
    if is_stock(method):
        return ""
    place = f"the class {holder.__name__}" if isinstance(holder, type) else "this tokenizer"
    code = f"code from {home}" if (home := home_of(method)) else f"a {type(method).__name__}"
    return f"{name} has been replaced on {place} by {code}, which a patched tokenizer would not run"


def objection_to_skipping(hf: Any) -> str:
    """Returns why our code cannot replace transformers' call to the backend in `hf`, or ""."""
    version, common = f"transformers {transformers.__version__}", PreTrainedTokenizerFast
    for name in (LAST_STEP, private_names.LENGTH_WARNING):
        if not hasattr(common, name):
            return f"{version} has no {name}, which this release of cwbpe-hf needs"
    # The last step of a subclass, or of the tokenizer itself, still runs before ours.
    if replacement := _replacement(LAST_STEP, *common.__mro__):
        return replacement
    ours = ["batch_text_or_text_pairs", *ARGUMENTS[2:]] if IN_4 else ARGUMENTS
    if list(inspect.signature(getattr(common, LAST_STEP)).parameters)[1 : len(ours) + 1] != ours:
        return "this version of transformers encodes in another way"
    skipped = steps_from(LAST_STEP, up_to=_NOT_SKIPPED)
    return next(filter(None, (_replacement(name, hf, *type(hf).__mro__) for name in skipped)), "")
