"""Fits text to a number of tokens, and reads only as much of it as the answer depends on."""

from __future__ import annotations

import operator
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from .._core import objects
from .._core.bridge import byte_strings, check, to_struct
from .._core.native import ffi, lib
from .compiled import Compiled
from .plain import END, start_session

if TYPE_CHECKING:
    from .long_runs import Run

# These affect speed only.
_CHARS_PER_TOKEN = 4  # a first guess
_SPLIT_WINDOW = 1 << 16  # characters that are converted at once
_CHUNKS_PER_CALL = 1 << 12
_LONG_OVERRUN = 64  # ids beyond the budget, with too few stable: no ordinary text has that

# So far beyond the budget, a suffix is taken as a sign that the whole text does not fit.
_CLEAR_EXCESS = 32


def head(compiled: Compiled, text: str, max_tokens: int, add_special_tokens: bool) -> str:
    chunker = _Chunker(compiled, text, max_tokens, (), add_special_tokens)
    window = _CHARS_PER_TOKEN * (chunker.budget + 16) * 3 // 2
    return text[: next(chunker.ends(window, 1), 0)]


def split(
    compiled: Compiled,
    text: str,
    max_tokens: int,
    separators: Iterable[str],
    add_special_tokens: bool,
) -> list[str]:
    chunker = _Chunker(compiled, text, max_tokens, separators, add_special_tokens)
    chunks, start = [], 0
    for end in chunker.ends(_SPLIT_WINDOW, _CHUNKS_PER_CALL):
        if end == start:
            options = compiled.options(add_special_tokens)
            needed = objects.count_text(compiled.pipeline.handle, text[start], options)
            raise ValueError(
                f"max_tokens={max_tokens} is too small for the character {text[start]!r} at"
                f" position {start}, which needs {needed}"
            )
        chunks.append(text[start:end])
        start = end
    return chunks


def tail(compiled: Compiled, text: str, max_tokens: int, add_special_tokens: bool) -> str:
    handle, options = compiled.pipeline.handle, compiled.options(add_special_tokens)
    special = objects.count_text(handle, "", options)
    budget = _checked_budget(text, max_tokens, special)

    def count(length: int) -> int:
        try:
            return objects.count_text(handle, text[len(text) - length :], options)
        except UnicodeEncodeError as error:
            raise _in_whole_text(error, text, len(text) - length) from None

    # Each is a length and its count. The first fits, and the second is longer and does not.
    low, high = (0, special), None
    length = _CHARS_PER_TOKEN * (budget + 2 * _CLEAR_EXCESS)
    while True:
        length = min(length, len(text))
        found = count(length)
        if found <= budget:
            low, high = (length, found), None
        else:
            high = high or (length, found)
        if length == len(text) or found > budget + _CLEAR_EXCESS:
            break
        length *= 2

    guesses = 3  # by proportion, which is often close but can be slow; then by halves
    while high and (width := high[0] - low[0]) > 1:
        share = (budget + 0.5 - low[1]) / (high[1] - low[1]) if guesses > 0 else 0.5
        length = low[0] + min(max(1, round(width * share)), width - 1)
        found = count(length)
        if found <= budget:
            low = length, found
        else:
            high = length, found
        guesses = guesses - 1 if guesses else 1
    return text[len(text) - low[0] :]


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


class _Chunker:
    """Hands csrc/session/fit.c as much of a text as it needs to find each chunk."""

    def __init__(
        self,
        compiled: Compiled,
        text: str,
        max_tokens: int,
        separators: Iterable[str],
        add_special_tokens: bool,
    ) -> None:
        self._compiled, self._text = compiled, text
        self._session = start_session(compiled, add_special_tokens, compiled.split_special_tokens)
        self.budget = min(_checked_budget(text, max_tokens, len(self._session)), END)
        self._spare = self.budget - len(self._session)
        self._fit = ffi.new("cwbpe_fit *", {"budget": self.budget})
        if encoded := _checked_separators(separators):
            struct, self._owners = to_struct("cwbpe_strings", byte_strings(encoded))
            self._fit.separators = struct[0]

    def ends(self, window: int, room: int) -> Iterator[int]:
        """That of each chunk. A call takes `window` more characters, for up to `room` chunks."""
        text, fit, lengths = self._text, self._fit, ffi.new("uint32_t[]", room)
        start, last = 0, len(text)  # the next chunk's start, and the last place for its end
        run: Run | None = None  # the last one in which ids did not become stable
        overrun, first_pause = _LONG_OVERRUN, None
        while start < len(text):
            read = start + fit.read
            end, fit.patience = min(read + max(window, fit.read), last), self.budget + overrun
            if run and read < run.end:
                end, fit.patience = min(end, run.end), 4 * END
            # Patience that has grown is for one chunk.
            count = self._search(start, end, last, lengths, 1 if run or fit.read else room)
            for length in ffi.unpack(lengths, count):
                start += length
                yield start
            if count:
                run = run if run and start < run.end else None
                last, overrun = len(text), _LONG_OVERRUN
            pauses = fit.read and len(self._session) > fit.patience
            if pauses:
                from . import long_runs

                pipeline, first_pause = self._compiled.pipeline, first_pause or time.thread_time()
                if long_runs.is_worth_weighing(pipeline, time.thread_time() - first_pause):
                    run = long_runs.find_run(pipeline, text, start + fit.read - 1, start)
                overrun = 2 * (len(self._session) - self.budget)  # in case this one does not help
            if run and (count or pauses):
                last = max(start + max(fit.read, 1), self._last_place(run, start))

    def _search(self, start: int, end: int, last: int, lengths: Any, room: int) -> int:
        text, fit, session = self._text, self._fit, self._session._handle.pointer
        if end == len(text):
            fit.after = lib.CWBPE_TEXT_ENDS
        else:
            fit.after = lib.CWBPE_NO_MORE_FITS if end == last else lib.CWBPE_MORE_MAY_FIT
        try:
            data = ffi.from_buffer(objects.to_utf8(text[start:end]))
        except UnicodeEncodeError as error:
            raise _in_whole_text(error, text, start) from None
        return check(lib.cwbpe_session_fit(session, data, len(data), fit, lengths, room))

    def _last_place(self, run: Run, start: int) -> int:
        """The last at which a head could end."""
        compiled, text, spare = self._compiled, self._text, self._spare
        if run.floor and run.start > start:
            before = text[start : run.start]
            spare -= start_session(
                compiled, False, compiled.split_special_tokens, before
            ).num_stable
        return run.limit(text, start, spare) - 1


def _checked_budget(text: object, max_tokens: int, special: int) -> int:
    if not isinstance(text, str):
        raise TypeError(f"expected str, not {type(text).__name__}")
    try:
        budget = operator.index(max_tokens)
    except TypeError:
        raise TypeError(f"max_tokens must be an integer, not {type(max_tokens).__name__}") from None
    if budget < 0:
        raise ValueError(f"max_tokens must not be negative, but is {budget}")
    if budget < special:
        raise ValueError(
            f"max_tokens={budget} is too small for the special tokens, which take {special};"
            " raise it, or pass add_special_tokens=False"
        )
    return budget


def _checked_separators(separators: Iterable[str]) -> list[bytes]:
    if isinstance(separators, str):
        raise TypeError(f"separators must be a sequence of str, such as [{separators!r}]")
    encoded = []
    for separator in separators:
        if not isinstance(separator, str):
            raise TypeError(f"a separator must be str, not {type(separator).__name__}")
        if not separator:
            raise ValueError("a separator must not be empty; with none, split cuts anywhere")
        encoded.append(separator.encode())
    return encoded


def _in_whole_text(error: UnicodeEncodeError, text: str, start: int) -> UnicodeEncodeError:
    """The error of a part that begins at `start`, with its place in `text`."""
    return UnicodeEncodeError(
        error.encoding, text, start + error.start, start + error.end, error.reason
    )
