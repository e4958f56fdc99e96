"""Rules out a long run of white space, or of other characters, by sampling a text."""

import re

_END_OF_RUN = re.compile(r"\s\S|\S\s")


def may_have_run_over(text: str, most: int) -> bool:
    """Returns whether `text` may have over `most` characters in a row that are all, or all not,
    white space.

    False is certain. Such a run would fill a whole window of half that length, so this only looks
    for the end of a run in each window.
    """
    window = max(1, most // 2)
    return len(text) > most and not all(
        _END_OF_RUN.search(text, start, start + window)
        for start in range(0, len(text) - window + 1, window)
    )
