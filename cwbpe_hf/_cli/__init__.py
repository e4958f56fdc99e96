"""The `cwbpe-hf` command."""

import io
import os
import sys

from .._core.errors import CwbpeError
from .app import app
from .terminal import BadInput, fail

_INTERRUPTED = 130


def main() -> None:
    """Runs the command line and exits: with 0 on success, 1 if the ids mismatch, and 2 with a
    one-line message on bad input."""
    # Advice from the libraries would bury the one line that matters.
    os.environ.setdefault("TRANSFORMERS_VERBOSITY", "error")
    os.environ.setdefault("HF_HUB_VERBOSITY", "error")
    os.environ.setdefault("DATASETS_VERBOSITY", "critical")
    if sys.stderr is None:  # It was closed, and `print` would take standard output instead.
        sys.stderr = io.StringIO()
    if sys.stdout is None:
        fail("standard output is closed")
    try:
        sys.exit(app(prog_name="cwbpe-hf", standalone_mode=False))
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except MemoryError:
        fail("out of memory")
    except (BadInput, CwbpeError, OSError, ValueError) as error:
        fail(str(error))
    except Exception as error:
        # Typer's usage errors come from a module that is private in some of its versions.
        if not hasattr(error, "format_message"):
            raise
        fail(f"{error.format_message()} See cwbpe-hf --help.")
