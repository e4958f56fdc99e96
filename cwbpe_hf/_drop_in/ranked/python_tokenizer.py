"""Speeds up the Python code of a transformers tokenizer that is built on a `tiktoken.Encoding`.

Once the encoding is patched, three loops over characters or tokens take nearly all of a call. Each
gets a fast path to the same result, and all other code of the class runs as before.
"""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from transformers import PreTrainedTokenizer

from ..._core.names import stored
from ..._hugging_face.private_names import RUN_CUTTER
from ..patching import chats
from ..patching.class_swap import derive_class
from .runs import may_have_run_over

Trie: Any = sys.modules[PreTrainedTokenizer.__module__].Trie
_FEWEST_TOKENS = 256  # In a shorter list, too few tokens repeat for a table of them to pay.


@stored
class QuickTrie(Trie):  # type: ignore[misc]
    """Splits a text at its added tokens like transformers' `Trie`, but with a faster regex.

    transformers has rules of its own for a token inside another, so its code still handles such
    tokens.
    """

    def add(self, word: str) -> None:
        super().add(word)
        self.__dict__.pop("_pattern", None)

    def _words(self) -> Iterator[str]:
        pending = [("", self.data)]
        for start, branches in pending:
            for char, inner in branches.items():
                if char:
                    pending.append((start + char, inner))
                else:
                    yield start

    @functools.cached_property
    def _pattern(self) -> re.Pattern[str] | None:
        """Returns a regex of the added tokens, or None if it may split unlike the trie."""
        words = sorted(self._words())
        pattern = re.compile(f"({'|'.join(map(re.escape, words))})")
        if not words or any(second.startswith(first) for first, second in pairwise(words)):
            return None
        if any(pattern.search(word, 1) for word in words):
            return None
        trial = f" {words[0]}{words[-1]} a{words[0][:-1]}{words[-1]}\n{words[0]}"
        is_as_known = list(filter(None, pattern.split(trial))) == super().split(trial)
        return pattern if is_as_known else None

    def split(self, text: str) -> list[str]:
        if type(text) is str and self._pattern:
            may_have_one = any(map(text.__contains__, self.data))  # by first characters
            return list(filter(None, self._pattern.split(text) if may_have_one else [text]))
        parts: list[str] = super().split(text)
        return parts

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state without the cached regex, so that use never changes the hash."""
        return {name: value for name, value in vars(self).items() if name != "_pattern"}


@stored
class AcceleratedHolder(PreTrainedTokenizer):  # type: ignore[misc]
    @functools.wraps(PreTrainedTokenizer.apply_chat_template, ["__doc__"])
    def apply_chat_template(self, *args: Any, **options: Any) -> Any:
        return chats.apply_chat_template(self, super().apply_chat_template, args, options)

    @functools.wraps(PreTrainedTokenizer.convert_tokens_to_ids, ["__doc__"])
    def convert_tokens_to_ids(self, tokens: Any) -> Any:
        if type(tokens) is list and len(tokens) >= _FEWEST_TOKENS:
            try:
                distinct = list(dict.fromkeys(tokens))
            except TypeError:
                return super().convert_tokens_to_ids(tokens)
            ids = dict(zip(distinct, super().convert_tokens_to_ids(distinct), strict=True))
            return list(map(ids.__getitem__, tokens))
        return super().convert_tokens_to_ids(tokens)


def _leaves_short_runs_whole(cut: Any) -> bool:
    """Tests the function `cut` on a few texts with only short runs, and returns whether it left
    each text in one piece.

    A *run* is a stretch of characters that are all white space, or all not white space.
    """
    texts = ["", "a", " ", "abcd    \u6771\u4eac1.\n\t\r\u3000-e\u0301s ab " * 9]
    try:
        return all(list(cut(text, 4)) == [text] for text in texts)
    except Exception:  # `cut` is an unrelated function with the same name.
        return False


@stored
class QuickRunCutter:
    """Replaces a tokenizer's method that splits long runs of white space or of other characters.

    Several classes do that in a Python loop that costs as much as tiktoken's encoding. This skips
    the loop for a text that cannot have such a run.
    """

    def __init__(self, stock: type) -> None:
        self.stock = stock

    def __call__(self, *args: Any, **options: Any) -> Iterator[str]:
        is_plain = not options and len(args) == 2 and type(args[0]) is str and type(args[1]) is int
        if is_plain and not may_have_run_over(*args):
            yield args[0]
        else:
            yield from getattr(self.stock, RUN_CUTTER)(*args, **options)


@stored
@functools.cache
def new_holder_class(stock: type) -> type:
    """Returns the patched subclass of `stock`, a Python tokenizer class built on tiktoken."""
    is_static = isinstance(inspect.getattr_static(stock, RUN_CUTTER, None), staticmethod)
    is_known = is_static and _leaves_short_runs_whole(getattr(stock, RUN_CUTTER))
    members = {RUN_CUTTER: QuickRunCutter(stock)} if is_known else {}
    return derive_class(stock, AcceleratedHolder, new_holder_class, members)


def patch_python_tokenizer(hf: Any) -> None:
    """Gives `hf` a faster class and trie, if it is an unpatched `PreTrainedTokenizer`."""
    if isinstance(hf, PreTrainedTokenizer) and not isinstance(hf, AcceleratedHolder):
        hf.__class__ = new_holder_class(hf.__class__)
        if type(getattr(hf, "tokens_trie", None)) is Trie:
            hf.tokens_trie.__class__ = QuickTrie
