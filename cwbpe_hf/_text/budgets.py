"""Implements `head`, `tail` and `split`, which cut a text to fit a number of tokens.

They read only as much of the text as the answer depends on.
"""

from __future__ import annotations

import operator
import struct
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from .._core import objects
from .._core.bridge import byte_strings, call, check, to_struct
from .._core.native import ffi, lib
from .compiled import Compiled
from .plain import END, start_session

if TYPE_CHECKING:
    from .long_runs import Run

_MOST_IDS = (1 << 32) - 1  # no text has more ids

# These affect speed only.
_CHARS_PER_TOKEN = 4  # a first guess
_SPLIT_WINDOW = 1 << 16  # characters that are converted at once
_CHUNKS_PER_CALL = 1 << 12
_LONG_OVERRUN = 64  # ids past the budget at which the search pauses; ordinary text never does

Span = tuple[int, int]


def head(compiled: Compiled, text: str, max_tokens: int, add_special_tokens: bool) -> str:
    """Returns the longest prefix of `text` that has at most `max_tokens` ids."""
    chunker = _Chunker(compiled, text, max_tokens, (), 0, add_special_tokens)
    window = _CHARS_PER_TOKEN * (chunker.budget + 16) * 3 // 2
    return text[: next(chunker.spans(window, 1), (0, 0))[1]]


def split_spans(
    compiled: Compiled,
    text: str,
    max_tokens: int,
    separators: Iterable[str],
    overlap: int,
    add_special_tokens: bool,
) -> list[Span]:
    """Cuts `text` into chunks of at most `max_tokens` ids, and returns each one's start and end."""
    chunker = _Chunker(compiled, text, max_tokens, separators, overlap, add_special_tokens)
    spans = list(chunker.spans(_SPLIT_WINDOW, _CHUNKS_PER_CALL))
    if (end := spans[-1][1] if spans else 0) < len(text):
        options = compiled.options(add_special_tokens)
        needed = objects.count_text(compiled.pipeline.handle, text[end], options)
        raise ValueError(
            f"max_tokens={max_tokens} is too small for the character {text[end]!r} at"
            f" position {end}, which needs {needed}"
        )
    return spans


def tail(compiled: Compiled, text: str, max_tokens: int, add_special_tokens: bool) -> str:
    """Returns a suffix of `text` that has at most `max_tokens` ids.

    With one more character, the suffix would have more.
    """
    handle, options = compiled.pipeline.handle, compiled.options(add_special_tokens)
    budget = _checked_budget(text, max_tokens, objects.count_text(handle, "", options))
    budget = min(budget, _MOST_IDS)
    window = _CHARS_PER_TOKEN * (budget + 64)  # the first that csrc/session/tail.c asks for
    while True:
        start = max(0, len(text) - window)
        data = _utf8_of(text, start, len(text))
        length = call(lib.cwbpe_tokenizer_tail, handle, options, data, len(data), not start, budget)
        if length != lib.CWBPE_NOT_READY:
            return text[len(text) - check(length) :]
        window *= 2


def leading_ids(compiled: Compiled, text: str, count: int, split_special_tokens: bool) -> list[int]:
    """Returns the first `count` ids of `text`, or all if it has fewer. No special tokens are added.

    It stops reading once those ids are stable, so a lone surrogate further on goes unnoticed.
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
    """Cuts a text into chunks that fit a token limit, by calling the search in csrc/session/fit.c.

    It hands the search only as much of the text as is needed to find each chunk.
    """

    def __init__(
        self,
        compiled: Compiled,
        text: str,
        max_tokens: int,
        separators: Iterable[str],
        overlap: int,
        add_special_tokens: bool,
    ) -> None:
        self._compiled, self._text = compiled, text
        self._session = start_session(compiled, add_special_tokens, compiled.split_special_tokens)
        self.budget = min(_checked_budget(text, max_tokens, len(self._session)), END)
        self._spare = self.budget - len(self._session)
        overlap = min(_checked_overlap(overlap, max_tokens), _MOST_IDS)
        self._fit = ffi.new("cwbpe_fit *", {"budget": self.budget, "overlap": overlap})
        if encoded := _checked_separators(separators):
            strings, self._owners = to_struct("cwbpe_strings", byte_strings(encoded))
            self._fit.separators = strings[0]

    def spans(self, window: int, room: int) -> Iterator[Span]:
        """Yields the start and end of each chunk, and stops at a character that fits in no chunk.

        `window` is how many new characters to give each call of the C search, which gets more while
        it is in a longer chunk. `room` is the most chunks that one call may return.
        """
        text, fit, chunks = self._text, self._fit, ffi.new("cwbpe_chunk[]", room)
        start, last = 0, len(text)  # the next chunk's start, and the last place for its end
        covered = 0  # where the chunk before ends
        run: Run | None = None  # the last run of characters in which ids did not become stable
        overrun, first_pause = _LONG_OVERRUN, None
        while start < len(text):
            read = start + fit.read
            end, fit.patience = min(read + max(window, fit.read), last), self.budget + overrun
            if run and read < run.end:
                end, fit.patience = min(end, run.end), 4 * END
            # A raised `patience` (the ids at which the search pauses) holds for one chunk only.
            most = 1 if run or fit.read else room
            count = self._search(start, max(end, covered), last, chunks, most)
            for length, step in struct.iter_unpack("II", ffi.buffer(chunks, 8 * count)):
                if start + length > covered:
                    covered = start + length
                    yield start, covered
                elif start == covered:  # No overlap is left to give up.
                    return
                start += step
            if count:
                run = run if run and start < run.end else None
                last, overrun = len(text), _LONG_OVERRUN
            pauses = fit.read and len(self._session) > fit.patience
            if pauses:
                from . import long_runs

                pipeline, first_pause = self._compiled.pipeline, first_pause or time.thread_time()
                if long_runs.is_worth_weighing(pipeline, time.thread_time() - first_pause):
                    run = long_runs.find_run(pipeline, text, start + fit.read - 1, start)
                overrun = 2 * (len(self._session) - self.budget)  # in case the run gives no bound
            if run and (count or pauses):
                last = max(start + max(fit.read, 1), self._last_place(run, start))

    def _search(self, start: int, end: int, last: int, chunks: Any, room: int) -> int:
        """Runs the C search on `text[start:end]`, and returns how many chunks it wrote to `chunks`.

        `last` is the last position at which the current chunk could end.
        """
        text, fit, session = self._text, self._fit, self._session._handle.pointer
        if end == len(text):
            fit.after = lib.CWBPE_TEXT_ENDS
        else:
            fit.after = lib.CWBPE_NO_MORE_FITS if end >= last else lib.CWBPE_MORE_MAY_FIT
        data = _utf8_of(text, start, end)
        return check(lib.cwbpe_session_fit(session, data, len(data), fit, chunks, room))

    def _last_place(self, run: Run, start: int) -> int:
        """Returns a position beyond which a chunk that begins at `start` would have too many ids.

        It is computed from a lower bound on the number of ids in `run`, a run of similar
        characters. If there is no such bound, it is the end of the text.
        """
        compiled, text, spare = self._compiled, self._text, self._spare
        if run.floor and run.start > start:
            before = text[start : run.start]
            spare -= start_session(
                compiled, False, compiled.split_special_tokens, before
            ).num_stable
        return run.limit(text, start, spare) - 1


def _checked_count(name: str, value: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if count < 0:
        raise ValueError(f"{name} must not be negative, but is {count}")
    return count


def _checked_overlap(overlap: int, max_tokens: int) -> int:
    overlap, budget = _checked_count("overlap", overlap), operator.index(max_tokens)
    if overlap > budget // 2:
        raise ValueError(f"overlap={overlap} is more than half of max_tokens={budget}")
    return overlap


def _checked_budget(text: object, max_tokens: int, special: int) -> int:
    """Checks the `text` and `max_tokens` arguments, and returns `max_tokens`.

    Raises if `text` is not a str, or if `max_tokens` is less than `special`, the number of special
    tokens that encoding adds.
    """
    if not isinstance(text, str):
        raise TypeError(f"expected str, not {type(text).__name__}")
    budget = _checked_count("max_tokens", max_tokens)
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
        encoded.append(separator.encode())
    return encoded


def _utf8_of(text: str, start: int, end: int) -> Any:
    try:
        return ffi.from_buffer(objects.to_utf8(text[start:end]))
    except UnicodeEncodeError as error:
        raise _in_whole_text(error, text, start) from None


def _in_whole_text(error: UnicodeEncodeError, text: str, start: int) -> UnicodeEncodeError:
    """Returns an encoding error of `text[start:]` with its positions counted in all of `text`."""
    return UnicodeEncodeError(
        error.encoding, text, start + error.start, start + error.end, error.reason
    )
