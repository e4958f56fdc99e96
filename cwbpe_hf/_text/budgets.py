"""Fits text to a number of tokens, and reads only as much of it as the answer depends on."""

from __future__ import annotations

from .._core import objects
from .._core.bridge import as_length, call, check
from .._core.native import ffi, lib
from .compiled import Compiled
from .plain import PlainSession, start_session

_CHARS_PER_TOKEN = 4  # a first guess, which affects speed only


def count_at(session: PlainSession, num_bytes: int) -> int:
    return check(call(lib.cwbpe_session_ids_at, session._handle, as_length(num_bytes), ffi.NULL))


def ids_at(session: PlainSession, num_bytes: int) -> list[int]:
    return objects.ids_at(session._handle, as_length(num_bytes))


def leading_ids(compiled: Compiled, text: str, count: int, split_special_tokens: bool) -> list[int]:
    """The first `count` ids of `text` without special tokens, or all if it has fewer.

    It stops reading once they are stable, so a lone surrogate further on goes unnoticed.
    """
    session = start_session(compiled, False, split_special_tokens)
    read, stable = 0, 0
    while stable < count and read < len(text):
        # At least a quarter more, so that a run in which nothing is stable takes linear time.
        step = max(_CHARS_PER_TOKEN * (count - stable + 16), read // 4)
        try:
            session.append(text[read : read + step])
        except UnicodeEncodeError as error:
            raise _in_whole_text(error, text, read) from None
        read, stable = read + step, session.num_stable
    return session[:count]


def _in_whole_text(error: UnicodeEncodeError, text: str, start: int) -> UnicodeEncodeError:
    """The error of a part that begins at `start`, with its place in `text`."""
    return UnicodeEncodeError(
        error.encoding, text, start + error.start, start + error.end, error.reason
    )
