"""Holds the ids, strings, word numbers and offsets of one text's tokens.

The C core computes them on first use.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from typing import Any

from ..._core import objects
from ..._core.names import stored
from ..._core.native import lib

_WORD = 4  # bytes
_IDS: int = lib.CWBPE_DETAIL_IDS
_WORDS: int = lib.CWBPE_DETAIL_WORDS
_SPANS: int = lib.CWBPE_DETAIL_SPANS
_SPANS_AS_FIRST: int = lib.CWBPE_DETAIL_SPANS_AS_FIRST
_COLUMNS: int = lib.CWBPE_DETAIL_COLUMNS
# Where each column starts, and how many 4-byte words it has for each token.
_WIDTHS = [*((column, 1) for column in range(_SPANS)), (_SPANS, 2), (_SPANS_AS_FIRST, 2)]


class TokenTable:
    """Reads the ids, strings, word numbers and offsets of one text's tokens.

    They lie in a *block* of bytes from `cwbpe_session_details`. Each reading method takes a range
    of the text's tokens. The block of an *excerpt* holds only one such range, which starts at token
    `first` of the text's `count`.
    """

    __slots__ = ("_count", "_source", "_tokens", "first")

    def __init__(
        self, source: bytes | Callable[[], bytes], first: int = 0, count: int | None = None
    ) -> None:
        self._source, self.first, self._count = source, first, count
        self._tokens: list[str] | None = None

    def block(self) -> bytes:
        """Returns the bytes that describe the tokens, and computes them on first use."""
        source = self._source
        if not isinstance(source, bytes):
            source = self._source = source()
        return source

    def _size(self) -> int:
        """Returns the number of tokens stored here, which may be only part of the text."""
        return int.from_bytes(self.block()[:_WORD], "little")

    def _read(self, column: int, start: int, stop: int, width: int = 1) -> memoryview:
        """Returns a view of the bytes of `column` for the tokens from `start` to `stop`.

        Each call makes its own view, since threads without the GIL cannot slice a shared one.
        """
        base = 1 + column * self._size() - width * self.first
        return memoryview(self.block())[
            _WORD * (base + width * start) : _WORD * (base + width * stop)
        ]

    def count(self) -> int:
        """Returns the number of tokens in the whole text, even if only an excerpt is stored."""
        return self._size() if self._count is None else self._count

    def ids(self, start: int, stop: int) -> list[int]:
        return objects.list_of_words(self._read(_IDS, start, stop))

    def words(self, start: int, stop: int) -> list[int]:
        return objects.list_of_words(self._read(_WORDS, start, stop))

    def tokens(self, start: int, stop: int) -> list[str]:
        if self._tokens is None:
            texts = self.block()[_WORD * (1 + _COLUMNS * self._size()) :]
            self._tokens = texts.decode(errors="surrogateescape").split("\udcff")
        return self._tokens[start - self.first : stop - self.first]

    def offsets(self, start: int, stop: int) -> list[tuple[int, int]]:
        spans = objects.list_of_pairs(self._read(_SPANS, start, stop, 2))
        if spans:
            spans[:1] = objects.list_of_pairs(self._read(_SPANS_AS_FIRST, start, start + 1, 2))
        return spans

    def excerpt(self, start: int, stop: int) -> TokenTable:
        """Returns a table of only the tokens from `start` to `stop`, at the same indices."""
        columns = (self._read(column, start, stop, width) for column, width in _WIDTHS)
        texts = "\udcff".join([*self.tokens(start, stop), ""]).encode(errors="surrogateescape")
        block = b"".join([array("I", [stop - start]), *columns, texts])
        return TokenTable(block, start, self.count())

    def __deepcopy__(self, memo: object) -> TokenTable:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the computed bytes, so that the pickle opens without the tokenizer."""
        return new_details, (self.block(), self.first, self._count)


class WordTable(TokenTable):
    """Reads the tokens of a text that the caller had already split into words.

    `offsets` has the index of each word's first id, and then the end. So the tokens' word numbers
    are known without computing the block.
    """

    __slots__ = ("_offsets",)

    def __init__(self, source: Callable[[], bytes], offsets: array[int]) -> None:
        TokenTable.__init__(self, source, 0, offsets[-1] - offsets[0])
        self._offsets = offsets

    def words(self, start: int, stop: int) -> list[int]:
        return objects.number_words(self._offsets, start, stop)


@stored
def new_details(block: bytes, first: int = 0, count: int | None = None) -> TokenTable:
    """Rebuilds a `TokenTable` from a pickle."""
    return TokenTable(block, first, count)
