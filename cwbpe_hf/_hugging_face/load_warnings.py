"""Records the warnings of a tokenizer's load, so that a later, cached load can repeat them.

A cached load skips transformers. Each warning is plain data: the name of a built-in category or of
a logger, and the message.
"""

from __future__ import annotations

import builtins
import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from .._core.errors import warn

_LOGGER = "transformers"


def is_quiet() -> bool:
    """Returns whether transformers has been told to log no warnings."""
    if "transformers.utils.logging" not in sys.modules:
        return os.environ.get("TRANSFORMERS_VERBOSITY") in ("error", "critical")

    import logging

    return not logging.getLogger(_LOGGER).isEnabledFor(logging.WARNING)


@contextlib.contextmanager
def noted() -> Iterator[list[list[str]]]:
    """Yields a list that collects this thread's warnings, including those that transformers logs.

    All warnings are still shown as usual. Warnings of other threads are not collected: they could
    hold anything, even a user's text."""
    import logging

    heard: list[list[str]] = []
    listeners, show = {threading.get_ident()}, warnings.showwarning

    def note_and_show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if threading.get_ident() in listeners and not issubclass(category, ResourceWarning):
            built_in = next(base for base in category.__mro__ if base.__module__ == "builtins")
            heard.append([built_in.__name__, str(message)])
        show(message, category, *args, **kwargs)

    class Noting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if threading.get_ident() in listeners:
                heard.append([record.name, record.getMessage()])

    logger, handler = logging.getLogger(_LOGGER), Noting(logging.WARNING)
    try:
        warnings.showwarning = note_and_show
        logger.addHandler(handler)
        yield heard
    finally:
        listeners.clear()
        logger.removeHandler(handler)
        # If other code has wrapped our hook since, the hook stays, and only shows warnings.
        if warnings.showwarning is note_and_show:
            warnings.showwarning = show


def log(logger: str, message: str) -> None:
    import logging

    logging.getLogger(logger).warning("%s", message)


def repeat(heard: list[list[str]]) -> None:
    """Issues again the warnings that `noted` collected."""
    for source, message in heard:
        if not source.startswith(_LOGGER):
            warn(message, getattr(builtins, source))
        elif not is_quiet():
            log(source, message)
