"""Pauses the garbage collector, which belongs to the whole process, and always resumes it.

A pause sets the first threshold to zero. Unlike `gc.disable()`, that cannot be confused with the
program's own calls of `gc.enable()` and `gc.disable()`, at any time and from any thread.
"""

import contextlib
import gc
import os
from collections.abc import Iterator

# The threshold that each pause under way has to put back.
_pauses: dict[object, int] = {}


def _resume(pause: object) -> None:
    """Ends one pause of garbage collection, by restoring the threshold that the pause set to zero.

    If the program has set another threshold in the meantime, that one is kept.
    """
    if pause in _pauses and gc.get_threshold()[0] == 0:
        gc.set_threshold(_pauses[pause])
    _pauses.pop(pause, None)


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Pauses garbage collection for the length of a `with` block.

    A block that finds the collector already paused leaves it alone, so overlapping pauses need no
    lock.
    """
    pause = object()
    try:
        if threshold := gc.get_threshold()[0]:
            _pauses[pause] = threshold
            gc.set_threshold(0)
        yield
    finally:
        _resume(pause)


def _resume_in_child() -> None:
    """Resumes garbage collection in a forked child, where the threads that paused it are gone."""
    for pause in list(_pauses):
        _resume(pause)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_resume_in_child)
