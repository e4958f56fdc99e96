"""Checks that Python code wrapped around a tiktoken `Encoding` does not change its ids.

A session cannot run such code.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from .._compile.fields import brief
from .._compile.pipeline import Pipeline
from .._core.errors import UnsupportedTokenizerError
from .finding import is_encoding
from .reading import first_difference


def check_own_code(owner: Any, pipeline: Pipeline) -> list[str]:
    """Raises if `owner` encodes a few ordinary texts to other ids than `pipeline` does.

    `owner` is an instance of a subclass of tiktoken's `Encoding`, or a tokenizer that holds an
    `Encoding`. Returns a list with one warning if the ids differ only around an added token, and
    otherwise an empty list."""
    ways: list[Callable[[str], Any]]
    if is_encoding(owner):
        ways, tokens = [partial(owner.encode, allowed_special="all")], []
    else:
        ways = [owner.encode, lambda text: owner(text, verbose=False)["input_ids"]]
        tokens = [*dict.fromkeys([*owner.get_added_vocab(), *pipeline.added_tokens.values()])]
    name, caveats = type(owner).__name__, []
    for encode in ways:
        if (text := first_difference(pipeline, encode)) is not None:
            raise UnsupportedTokenizerError(
                f"{name} gives other ids than its tiktoken Encoding for {text!r}, and a session"
                " cannot run its Python code; patch_tokenizer can speed it up"
            )
        texts = [f"a {token} b{token}" for token in tokens]
        if texts and (text := first_difference(pipeline, encode, *texts)):
            caveats.append(
                f"{name} gives other ids than its tiktoken Encoding around an added token, as in"
                f" {brief(text)}. A session has the ids of the Encoding"
            )
    return caveats[:1]
