"""Defines `PlainSession`, the internal base class of `IncrementalSession`, and functions on it."""

from __future__ import annotations

from typing import Any, SupportsIndex, TypeVar

from .._core import bridge, objects
from .._core.bridge import as_index, call, check, error_for, read_bytes
from .._core.native import ffi, lib
from .compiled import Compiled, option_flags

END = lib.CWBPE_MAX_TEXT_BYTES * 4
S = TypeVar("S", bound="PlainSession")


def plain_options(
    add_special_tokens: object, split_special_tokens: object, errors: str
) -> dict[str, Any]:
    """Returns a session's options as plain `bool` and `str`, so equal sessions pickle alike."""
    return {
        "add_special_tokens": bool(add_special_tokens),
        "split_special_tokens": bool(split_special_tokens),
        "errors": "strict" if errors == "strict" else "replace",
    }


class PlainSession(objects.Session):
    """A session for use inside this package, without most of `IncrementalSession`'s methods.

    Its base class is written in C (csrc/python/session_type.c), and has `_handle`, the methods that
    edit the text, and the simple reads. This class adds initialization, the exceptions for failed
    appends, and the slower kinds of indexing.
    """

    __slots__ = ("__weakref__", "_compiled", "_options")

    def _start(self, compiled: Compiled, options: dict[str, Any]) -> None:
        core, flags = compiled.pipeline.handle, option_flags(**options)
        self._handle = bridge.create(
            "cwbpe_session", lib.cwbpe_session_new, core, flags, needs=core
        )
        self._compiled, self._options = compiled, options

    def _append_error(self, status: int, given: Any) -> Exception:
        """Returns the exception for an append of the text `given` that failed with `status`.

        The C base class calls this method, or `_append_ids_error` for a failed append of ids.
        """
        if status != lib.CWBPE_INVALID_UTF8:
            return error_for(status, given)
        return error_for(
            status,
            read_utf8(self, lib.CWBPE_PENDING)
            + (str.encode(given) if isinstance(given, str) else given),
        )

    def _append_ids_error(self, status: int, ids: list[int]) -> Exception:
        if status == lib.CWBPE_UNKNOWN_ID:
            return error_for(status, ids[self._compiled.spell(ids).index(None)])
        if status == lib.CWBPE_INVALID_UTF8:
            return self._append_error(status, b"".join(filter(None, self._compiled.spell(ids))))
        return error_for(status)

    def _getitem(self, index: SupportsIndex | slice) -> int | list[int]:
        if isinstance(index, slice):
            return self._strided(index)
        try:
            position = as_index(index)
        except TypeError:
            name = type(index).__name__
            raise TypeError(f"session indices must be integers or slices, not {name}") from None
        return objects.Session.__getitem__(self, position)

    def _strided(self, index: slice) -> list[int]:
        wanted = range(len(self))[index]
        if not wanted:
            return []
        low, high = sorted((wanted[0], wanted[-1]))
        return self._read(low, high + 1)[:: wanted.step]

    def _read(self, start: int, stop: int) -> list[int]:
        return objects.Session.__getitem__(self, slice(start, stop))

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + count_of(self, lib.CWBPE_NUM_RETAINED_BYTES)


def count_of(session: PlainSession, quantity: int) -> int:
    return check(call(lib.cwbpe_session_count, session._handle, quantity))


def read_utf8(session: PlainSession, which: int, start: int = 0) -> bytes:
    return read_bytes(lib.cwbpe_session_text, session._handle, which, start)


def read_seam(session: PlainSession) -> Any:
    seam = ffi.new("cwbpe_seam *")
    check(call(lib.cwbpe_session_get_seam, session._handle, seam))
    return seam


def read_offsets(session: PlainSession, start: int = 0) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = bridge.read_block(
        lib.cwbpe_session_offsets, session._handle, as_index(start), convert=objects.list_of_pairs
    )
    return spans


def start_session(
    compiled: Compiled,
    add_special_tokens: bool,
    split_special_tokens: bool,
    text: str = "",
    errors: str = "strict",
) -> PlainSession:
    session = PlainSession()
    session._start(compiled, plain_options(add_special_tokens, split_special_tokens, errors))
    session.append(text)
    return session


def fork_as(kind: type[S], session: PlainSession) -> S:
    """Returns a new `kind` with the session's text and ids, but without a subclass's attributes."""
    twin, core = kind.__new__(kind), session._compiled.pipeline.handle
    twin._handle = bridge.create(
        "cwbpe_session", lib.cwbpe_session_fork, session._handle, needs=core
    )
    twin._compiled, twin._options = session._compiled, session._options
    return twin


def ids_as_array(session: PlainSession, dtype: Any = "int64") -> Any:
    import numpy

    return bridge.read_block(
        lib.cwbpe_session_ids,
        session._handle,
        0,
        END,
        convert=lambda ids: numpy.frombuffer(ids, numpy.uint32).astype(dtype),
    )
