"""Rules out a long run of white space, or of anything else, by reading only samples of a text."""

import re

_END_OF_RUN = re.compile(r"\s\S|\S\s")


def may_have_run_over(text: str, most: int) -> bool:
    """Such a run would fill a whole window of half that length."""
    window = max(1, most // 2)
    return len(text) > most and not all(
        _END_OF_RUN.search(text, start, start + window)
        for start in range(0, len(text) - window + 1, window)
    )
