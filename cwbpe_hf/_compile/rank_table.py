"""A tiktoken encoding as a definition, which stands wherever a tokenizer.json does.

Pickles hold these bytes: a mark, a line of JSON, the length of each token, the rank of each, and
the tokens end to end. Lengths and ranks are little-endian words.
"""

import json
from array import array
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from .._core.bridge import words

_MARK = b"\0tiktoken\n"


def is_rank_table(definition: bytes) -> bool:
    return definition.startswith(_MARK)


class RankTable(NamedTuple):
    pattern: str
    special_tokens: dict[str, int]  # Of two names for one id, the later is the one that it spells.
    lengths: "array[int]"
    ranks: "array[int]"
    joined: bytes

    def pack(self) -> bytes:
        head = json.dumps([self.pattern, self.special_tokens, len(self.ranks)]).encode()
        return b"".join([_MARK, head, b"\n", self.lengths, self.ranks, self.joined])

    @staticmethod
    def unpack(definition: bytes) -> "RankTable":
        head, _, rest = definition[len(_MARK) :].partition(b"\n")
        pattern, special_tokens, count = json.loads(head)
        numbers = words(rest[: 8 * count])
        return RankTable(
            pattern, special_tokens, numbers[:count], numbers[count:], rest[8 * count :]
        )

    def tokens(self) -> Iterator[bytes]:
        bounds = pairwise(accumulate(self.lengths, initial=0))
        return (self.joined[start:end] for start, end in bounds)
