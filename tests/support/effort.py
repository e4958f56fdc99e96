"""How hard the tests try. Unless it is set, conftest.py sets the variable, which child processes
read too."""

import os

VARIABLE = "CWBPE_TEST_DIVISOR"
EXHAUSTIVE, QUICK, BRIEF = 1, 4, 12


def rounds(full):
    """A quick or a brief run takes only the first rounds."""
    return max(1, full // int(os.environ.get(VARIABLE, QUICK)))
