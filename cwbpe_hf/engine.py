"""Exact incremental BPE on raw bytes, with no normalization and no splitting into words.

This is the algorithm of Verma and Ying, "Component-Weighted Centroid Search for Exact Incremental
BPE", by itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from ._core import bridge
from ._core.native import ffi as _ffi
from ._core.native import lib as _lib

__all__ = ["Engine"]

_SHORT_APPEND = 256
_SEARCHES = {
    "hybrid": _lib.CWBPE_SEARCH_HYBRID,
    "weighted": _lib.CWBPE_SEARCH_WEIGHTED,
    "binary": _lib.CWBPE_SEARCH_BINARY,
}


class Engine:
    """An incremental BPE encoder whose base tokens are the 256 bytes. Call `stream` to encode.

    It is immutable, and safe to share between threads. `merges` are pairs of `bytes` in rank order;
    a pair listed twice has its later rank.

    `search` chooses how the search for a text's last token looks a number up in a list of
    intervals: `"weighted"` uses the search tree of Verma and Ying's paper, `"binary"` uses a binary
    search (the paper's baseline), and `"hybrid"` scans up to 8 intervals and is weighted for more.
    All three give the same tokens.
    """

    __slots__ = ("_handle", "_tokens")

    def __init__(
        self,
        merges: Iterable[tuple[bytes, bytes]],
        *,
        search: Literal["hybrid", "weighted", "binary"] = "hybrid",
    ) -> None:
        if search not in _SEARCHES:
            raise ValueError(f"search must be one of {', '.join(_SEARCHES)}, not {search!r}")
        symbols = {bytes([byte]): byte for byte in range(256)}
        triples = bridge.words()
        for rank, (left, right) in enumerate(merges):
            if not (isinstance(left, bytes) and isinstance(right, bytes)):
                raise TypeError(f"merge {rank} must be a pair of bytes")
            if not (left and right):
                raise ValueError(f"merge {rank} has an empty token")
            for token in (left, right, left + right):
                triples.append(symbols.setdefault(token, len(symbols)))
        self._tokens = list(symbols)
        spec, _owners = bridge.to_struct(
            "cwbpe_engine_spec",
            {
                "tokens": bridge.byte_strings(self._tokens),
                "merges": triples,
                "search": _SEARCHES[search],
            },
        )
        self._handle = bridge.create("cwbpe_engine", _lib.cwbpe_engine_new, spec)

    def stream(self, *, count_probes: bool = False) -> _Stream:
        """Returns a new, empty stream, to which bytes can be appended and whose tokens can be read.

        With `count_probes`, the stream's `probes` reports the work done for the last byte.
        """
        return _Stream(self, count_probes)


class _Stream:
    """A growing string of bytes that knows the tokens of each of its prefixes."""

    __slots__ = ("_count_probes", "_handle", "_tokens")

    def __init__(self, engine: Engine, count_probes: bool) -> None:
        self._tokens = engine._tokens
        self._count_probes = count_probes
        self._handle = bridge.create(
            "cwbpe_stream", _lib.cwbpe_stream_new, engine._handle, needs=engine._handle
        )

    def append(self, data: bridge.BytesLike) -> None:
        """Adds bytes, in O(log t) each, where t is the length of the longest token."""
        try:
            raw: Any = data
            if type(data) is not bytes:
                raw = _ffi.from_buffer(bridge.as_buffer(data, "a bytes-like object"))
            if len(raw) <= _SHORT_APPEND:
                bridge.check(_lib.cwbpe_stream_append(self._handle.pointer, raw, len(raw)))
                return
            stream = self._handle.pointer
            before = bridge.check(_lib.cwbpe_stream_length(stream))
            try:
                status = _lib.cwbpe_stream_append(stream, raw, len(raw))
            except BaseException:  # from a signal's handler, which runs as the call returns
                _lib.cwbpe_stream_truncate(stream, before)
                raise
            bridge.check(status)
        finally:
            data = raw = b""  # They may be views: see _core/bridge.py.

    def truncate(self, num_bytes: int) -> None:
        """Goes back to the first `num_bytes` bytes, in constant time."""
        bridge.check(_lib.cwbpe_stream_truncate(self._handle.pointer, bridge.as_length(num_bytes)))

    def tokens(self, num_bytes: int | None = None) -> list[bytes]:
        """Returns the tokens of the first `num_bytes` bytes, or by default of the whole stream."""
        length = -1 if num_bytes is None else bridge.as_length(num_bytes)
        return self._last_tokens(length, _lib.CWBPE_MAX_TEXT_BYTES)

    @property
    def last_token(self) -> bytes | None:
        """The last token, or `None` while the stream is empty."""
        return next(iter(self._last_tokens(-1, 1)), None)

    @property
    def probes(self) -> int:
        """The work done for the last byte: how many intervals the search for the last token read.

        It is 0 unless the stream was made with `count_probes`.
        """
        return int(self._counts().probes) if self._count_probes else 0

    def _last_tokens(self, length: int, limit: int) -> list[bytes]:
        symbols = bridge.read_words(_lib.cwbpe_stream_tokens, self._handle, length, limit)
        return [self._tokens[symbol] for symbol in symbols]

    def _counts(self) -> Any:
        counts = _ffi.new("cwbpe_counts *")
        bridge.check(_lib.cwbpe_stream_count(self._handle.pointer, counts))
        return counts
