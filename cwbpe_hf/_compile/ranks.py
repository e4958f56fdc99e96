"""Converts a tiktoken encoding to the shape of a tokenizer.json. C derives the merges.

The result follows the rules of format 2.0, since `tokenizers` 1.0 and tiktoken share their regex
engine.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from .._core.bridge import error_for, new_seed, take_ownership, to_struct
from .._core.errors import UnsupportedTokenizerError
from .._core.native import ffi, lib
from .added_tokens import AddedToken
from .fields import Section, brief, to_utf8
from .model import check_id, covers_all_text
from .rank_table import RankTable
from .regex import fancy, syntax
from .stages import BYTE_CHARS
from .tables import Vocabulary

_PATH, _SYNTAX = "the encoding", "fancy_regex"


def _as_chars(data: bytes) -> str:
    """Returns `data` written in ByteLevel's alphabet, with one character for each byte."""
    return data.decode("latin-1").translate(BYTE_CHARS)


class RankedVocabulary(Vocabulary):
    """Maps the tokens of a tiktoken encoding, written in ByteLevel's alphabet, to their ranks."""

    def __init__(self, table: RankTable) -> None:
        self._table = table
        check_id(max(table.ranks, default=0), "the encoding's ranks")
        spec = {
            "tokens": {"joined": _as_chars(table.joined).encode(), "lengths": table.lengths},
            "ids": table.ranks,
            "ids_are_ranks": True,
            "seed": new_seed(),
        }
        struct, _owners = to_struct("cwbpe_model_spec", spec)
        made = ffi.new("cwbpe_model **")
        if status := lib.cwbpe_model_read(struct, made, ffi.new("size_t *")):
            error = error_for(status)
            raise (
                error
                if isinstance(error, MemoryError)
                else _refusal(f"a rank table that is {error}")
            )
        self.model = take_ownership("cwbpe_model", made[0])
        self.special_tokens = _special_tokens(table)

    def __iter__(self) -> Iterator[str]:
        return map(_as_chars, self._table.tokens())

    def __len__(self) -> int:
        return len(self._table.ranks)


def _refusal(what: str) -> UnsupportedTokenizerError:
    return UnsupportedTokenizerError(f"{_PATH}: {what} is not supported")


def _special_tokens(table: RankTable) -> list[AddedToken]:
    """Checks an encoding's special tokens, and returns them as added tokens, sorted by id."""
    ranks = set(table.special_tokens.values()).intersection(table.ranks)
    for name, id in table.special_tokens.items():
        to_utf8(name, "a special token")
        check_id(id, f"the special token {brief(name)}")
        if not name:
            raise _refusal("an empty special token")
        if id in ranks:
            raise _refusal(f"the special token {brief(name)}, whose id {id} is also a rank,")
    for first, second in pairwise(sorted(table.special_tokens)):
        if second.startswith(first):  # The order of a hash table would choose between them.
            raise _refusal(f"the special token {brief(first)}, which begins {brief(second)},")
    by_id = sorted(table.special_tokens.items(), key=lambda item: item[1])
    return [AddedToken(id, name, lib.CWBPE_ADDED_SPECIAL, False) for name, id in by_id]


def _post_processor(table: RankTable) -> dict[str, Any] | None:
    """Returns a TemplateProcessing that adds the encoding's ids before and after each text.

    Those ids are in `table.around`. Returns None if it is not set.
    """
    if not table.around:
        return None
    before, after = ({"SpecialToken": {"id": name}} for name in ("before", "after"))
    return {
        "single": [before, {"Sequence": {"id": "A"}}, after],
        "special_tokens": {"before": {"ids": table.around[0]}, "after": {"ids": table.around[1]}},
    }


def convert(definition: bytes) -> Section:
    """Converts a packed tiktoken encoding to the top-level object of a tokenizer.json."""
    table = RankTable.unpack(definition)
    # tiktoken fails on an empty piece, and on a byte that has no rank.
    if syntax.can_be_empty(fancy.parse(table.pattern, _PATH, _SYNTAX)):
        raise _refusal(f"the pattern {brief(table.pattern)}, which can match the empty string,")
    model = {"type": "BPE", "vocab": RankedVocabulary(table), "merges": [], "ignore_merges": True}
    if not covers_all_text(Section(model, _PATH), byte_level=True):
        raise _refusal("a rank table that lacks a token for some single byte")
    pattern = {"Regex": table.pattern, "syntax": _SYNTAX}
    steps = [
        {"type": "Split", "pattern": pattern, "behavior": "Removed", "invert": True},
        {"type": "ByteLevel", "add_prefix_space": False, "use_regex": False},
    ]
    sequence = {"type": "Sequence", "pretokenizers": [Section(step, _PATH) for step in steps]}
    parts = {"model": model, "pre_tokenizer": sequence, "post_processor": _post_processor(table)}
    return Section({"version": "2.0", **parts}, "")
