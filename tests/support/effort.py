"""How hard the tests try. `pytest --exhaustive` sets the variable, also for child processes."""

import os

VARIABLE = "CWBPE_TEST_EXHAUSTIVE"


def rounds(full):
    """The quick run takes the first quarter of the rounds."""
    return full if os.environ.get(VARIABLE) else max(1, full // 4)
