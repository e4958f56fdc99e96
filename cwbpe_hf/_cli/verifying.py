"""Streams a text into a session in random chunks, comparing with Hugging Face along the way."""

import random
from collections.abc import Callable, Iterable

from .._core.errors import MismatchError
from .._text.public import IncrementalSession

_CHUNK_LIMITS = (1, 4, 16, 256)
# Each comparison encodes the whole text, so they thin out as it grows and cost linear time in all.
_DENSE_BYTES = 1 << 11


def stream_and_compare(
    session: IncrementalSession,
    texts: Iterable[str],
    rng: random.Random,
    report: Callable[[int], None],
) -> int:
    """Appends `texts` to the session in random chunks, and checks its ids against Hugging Face's.

    Returns the number of comparisons, or raises `MismatchError`. After each text, `report` is
    called with the number of bytes appended so far."""
    followed = session.ids  # the ids as a user of `keep` would hold them
    comparisons = done = due = 0

    def compare() -> None:
        session.verify()
        if followed != session.ids:
            raise MismatchError(
                f"an append before byte {done} returned the wrong keep"
                " (the number of unchanged ids)"
            )

    for text in texts:
        data, pos = text.encode(), 0
        while pos < len(data):
            chunk = data[pos : pos + rng.randint(1, rng.choice(_CHUNK_LIMITS))]
            keep = session.append(chunk)
            followed[keep:] = session[keep:]
            pos += len(chunk)
            done += len(chunk)
            if done >= due:
                compare()
                comparisons += 1
                due = done + 1 if done < _DENSE_BYTES else 2 * done
        report(done)
    compare()
    return comparisons + 1
