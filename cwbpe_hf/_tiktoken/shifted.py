"""Reads a tokenizer whose ids are the ranks of its tiktoken `Encoding` plus a fixed shift.

Such a tokenizer gives the lowest ids to its special tokens, as Mistral's do.
"""

from __future__ import annotations

from typing import Any

import tiktoken

from .._compile.pipeline import Pipeline
from .._compile.rank_table import RankTable
from .._core.bridge import words
from .._core.errors import UnsupportedTokenizerError
from .reading import ORDINARY_TEXTS, definition_of, first_difference


def shift_of(hf: Any, encoding: Any) -> int:
    """Returns the number that the tokenizer `hf` adds to each tiktoken rank to get an id.

    Returns 0 unless the ids below that number are exactly its special tokens."""
    try:
        [id] = hf.encode("a", add_special_tokens=False)
        [rank] = tiktoken.Encoding.encode_ordinary(encoding, "a")
    except (TypeError, ValueError):
        return 0
    shift: int = id - rank
    return shift if shift > 0 and sorted(hf.all_special_ids) == list(range(shift)) else 0


def shifted_definition(hf: Any, encoding: Any, shift: int) -> bytes:
    """Returns a packed `RankTable` with the special tokens of `hf` and ranks raised by `shift`."""
    table, around = RankTable.unpack(definition_of(encoding)), hf.encode("a")
    place = around.index(*hf.encode("a", add_special_tokens=False))
    names = hf.convert_ids_to_tokens(list(range(shift)))
    return table._replace(
        special_tokens={name: id for id, name in enumerate(names)},
        ranks=words(rank + shift for rank in table.ranks),
        around=(around[:place], around[place + 1 :]),
    ).pack()


def check_shifted(hf: Any, pipeline: Pipeline, options: int) -> None:
    """Raises unless `hf.encode` and `pipeline` with `options` agree on a few sample texts."""
    texts = *ORDINARY_TEXTS, "a ".join(pipeline.added_tokens.values())
    if (text := first_difference(pipeline, hf.encode, *texts, options=options)) is not None:
        raise UnsupportedTokenizerError(
            f"{type(hf).__name__} gives other ids than its tiktoken Encoding for {text[:80]!r}, and"
            " a session cannot run its Python code; patch_tokenizer can speed it up"
        )
