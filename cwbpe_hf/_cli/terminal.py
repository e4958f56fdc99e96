"""Writes the commands' output to the terminal: results, notices, errors and progress."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from typing import NoReturn

_PROGRESS_INTERVAL = 0.2


class BadInput(Exception):
    """An error in a command's arguments or input, which the user can fix."""


def printable(text: str) -> str:
    """Escapes control characters, which a tokenizer or a file name could send to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(line: str) -> None:
    """Prints a line of the result, escaping the characters that standard output cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def notice(message: str) -> None:
    """Prints a message as one line on standard error."""
    print(f"cwbpe-hf: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def fail(message: str) -> NoReturn:
    """Prints a message on standard error, and exits with status 2."""
    notice(message)
    sys.exit(2)


@contextlib.contextmanager
def quiet_on_closed_pipe() -> Iterator[None]:
    """Ends the `with` block without an error if the reader of standard output has closed it."""
    try:
        yield
    except OSError as error:
        is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (isinstance(error, BrokenPipeError) or is_closed_on_windows):
            raise
        # Python flushes standard output again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Progress(contextlib.AbstractContextManager["Progress"]):
    """A progress line on standard error, shown only on a terminal and only after a short delay."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled and sys.stderr.isatty()
        self._due = time.monotonic() + _PROGRESS_INTERVAL
        self._shown = 0  # characters

    def show(self, name: str, done: int, total: int | None = None) -> None:
        if self._enabled and time.monotonic() >= self._due:
            share = f" ({done / total:.0%})" if total else ""
            self._write(f"{printable(name)[-50:]}: {done / 1e6:.1f} MB{share}")
            self._due = time.monotonic() + _PROGRESS_INTERVAL

    def _write(self, line: str) -> None:
        """Overwrites the progress line with `line`.

        Spaces erase the old text, since not every Windows console understands escape codes."""
        print(f"\r{line:<{self._shown}}\r", end="", file=sys.stderr, flush=True)
        self._shown = sum(1 if char.isascii() else 2 for char in line)

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._write("")
