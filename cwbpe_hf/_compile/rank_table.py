"""Packs a tiktoken encoding into bytes that can be used wherever a tokenizer.json's bytes are.

Pickles hold these bytes: a marker, a line of JSON, the length of each token, the rank of each, and
the tokens end to end. Lengths and ranks are little-endian 32-bit words.
"""

import json
from array import array
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from .._core.bridge import words

_MARK = b"\0tiktoken\n"


def is_rank_table(definition: bytes) -> bool:
    """Returns whether `definition` is a packed tiktoken encoding rather than a tokenizer.json."""
    return definition.startswith(_MARK)


class RankTable(NamedTuple):
    """Holds a tiktoken encoding: its split regex, special tokens, and tokens with their ranks."""

    pattern: str
    special_tokens: dict[str, int]  # An id with two names decodes to the later name.
    lengths: "array[int]"
    ranks: "array[int]"
    joined: bytes
    around: tuple[list[int], list[int]] | None = None  # ids added before and after each text

    def pack(self) -> bytes:
        fields = [self.pattern, self.special_tokens, len(self.ranks), *(self.around or ())]
        head = json.dumps(fields).encode()
        return b"".join([_MARK, head, b"\n", self.lengths, self.ranks, self.joined])

    @staticmethod
    def unpack(definition: bytes) -> "RankTable":
        head, _, rest = definition[len(_MARK) :].partition(b"\n")
        pattern, special_tokens, count, *around = json.loads(head)
        numbers, joined = words(rest[: 8 * count]), rest[8 * count :]
        table = RankTable(pattern, special_tokens, numbers[:count], numbers[count:], joined)
        return table._replace(around=(around[0], around[1])) if around else table

    def tokens(self) -> Iterator[bytes]:
        bounds = pairwise(accumulate(self.lengths, initial=0))
        return (self.joined[start:end] for start, end in bounds)
