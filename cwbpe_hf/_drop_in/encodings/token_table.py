"""All that is known of one text's tokens. The core works it out on first use."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

from ..._core import objects
from ..._core.names import stored
from ..._core.native import lib

_WORD = 4  # bytes
_IDS: int = lib.CWBPE_DETAIL_IDS
_WORDS: int = lib.CWBPE_DETAIL_WORDS
_REACH: int = lib.CWBPE_DETAIL_REACH
_FLOOR: int = lib.CWBPE_DETAIL_FLOOR
_SPANS: int = lib.CWBPE_DETAIL_SPANS
_SPANS_AS_FIRST: int = lib.CWBPE_DETAIL_SPANS_AS_FIRST
_COLUMNS: int = lib.CWBPE_DETAIL_COLUMNS


class TokenTable:
    """A block of `cwbpe_session_details`. Each reader takes a window of the tokens, and may be
    called once `count` has been."""

    __slots__ = ("_count", "_source", "_table", "_tokens")

    def __init__(self, source: bytes | Callable[[], bytes]) -> None:
        self._source = source
        self._count = -1
        self._table: memoryview[int]
        self._tokens: list[str] | None = None

    def _block(self) -> bytes:
        source = self._source
        if not isinstance(source, bytes):
            source = self._source = source()
        return source

    def count(self) -> int:
        if self._count < 0:
            block = memoryview(self._block())
            count = block[:_WORD].cast("I")[0]
            self._table = block[_WORD : _WORD * (1 + _COLUMNS * count)].cast("I")
            self._count = count
        return self._count

    def ids(self, start: int, stop: int) -> list[int]:
        column = _IDS * self._count
        return self._table[column + start : column + stop].tolist()

    def words(self, start: int, stop: int) -> list[int]:
        column = _WORDS * self._count
        return self._table[column + start : column + stop].tolist()

    def tokens(self, start: int, stop: int) -> list[str]:
        if self._tokens is None:
            texts = self._block()[_WORD + self._table.nbytes :]
            self._tokens = texts.decode(errors="surrogateescape").split("\udcff")
        return self._tokens[start:stop]

    def offsets(self, start: int, stop: int) -> list[tuple[int, int]]:
        column = _SPANS * self._count
        spans = objects.list_of_pairs(self._table[column + 2 * start : column + 2 * stop])
        if spans:
            spans[0] = self.span(start, start)
        return spans

    def word(self, token: int) -> int:
        return self._table[_WORDS * self._count + token]

    def span(self, start: int, token: int) -> tuple[int, int]:
        at = (_SPANS_AS_FIRST if token == start else _SPANS) * self._count + 2 * token
        return self._table[at], self._table[at + 1]

    def tokens_of_word(self, start: int, stop: int, word: int) -> tuple[int, int]:
        column = _WORDS * self._count
        first = bisect_left(self._table, word, column + start, column + stop)
        return first - column, bisect_right(self._table, word, first, column + stop) - column

    def token_at(self, start: int, stop: int, char: int) -> int | None:
        """The first whose offsets hold that character."""
        table, count = self._table, self._count
        at = _SPANS_AS_FIRST * count + 2 * start
        if start == stop or table[at] <= char < table[at + 1]:
            return start if start < stop else None
        reach, floor, spans = _REACH * count, _FLOOR * count, _SPANS * count
        token = bisect_right(table, char, reach + start + 1, reach + stop) - reach
        while token < stop and table[floor + token] <= char:
            if table[spans + 2 * token] <= char < table[spans + 2 * token + 1]:
                return token
            token += 1
        return None

    def __deepcopy__(self, memo: object) -> TokenTable:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """It must open without the tokenizer."""
        return new_details, (self._block(),)


@stored
def new_details(block: bytes) -> TokenTable:
    return TokenTable(block)
