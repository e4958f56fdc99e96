"""Checks quickly that a text has no very long stretch of white space, and none without any."""

import re

_END_OF_RUN = re.compile(r"\s\S|\S\s")


def may_have_run_over(text: str, most: int) -> bool:
    """Returns whether `text` may contain a run of more than `most` characters.

    A *run* is a stretch of characters that are all white space, or all not white space. False means
    that there is certainly no such run, but True can be a false alarm. Such a run would cover a
    whole window of `most // 2` characters, so this only checks that some run ends in each window.
    """
    window = max(1, most // 2)
    return len(text) > most and not all(
        _END_OF_RUN.search(text, start, start + window)
        for start in range(0, len(text) - window + 1, window)
    )
