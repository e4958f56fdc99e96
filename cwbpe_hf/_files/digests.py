"""Computes checksums of bytes, of files, and of the installed build of this package."""

import os
import sys
from collections.abc import Iterator
from typing import IO, Any

from .._core.native import ffi, lib

_CHUNK_BYTES = 1 << 17  # A chunk stays in the CPU's cache from the read to the checksum.
# The parts of the package that decide what a compiled file holds.
_DECIDING_PARTS = "_core _compile _compile/regex _files _hugging_face _templates _text"


def digest(data: Any, seed: int = 0) -> int:
    checksum: int = lib.cwbpe_digest(ffi.from_buffer("uint8_t[]", data), len(data), seed)
    return checksum


def chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk


def digest_stream(file: IO[bytes], seed: int = 0) -> int:
    for chunk in chunks(file):
        seed = digest(chunk, seed)
    return seed


def digest_file(path: str, seed: int = 0) -> int:
    with open(path, "rb", buffering=0) as file:
        return digest_stream(file, seed)


def _digest_build() -> int | None:
    """Returns a checksum of Python's version and of the code that decides what is compiled.

    Returns None if that code cannot be read."""
    package = os.path.dirname(os.path.dirname(__file__))
    total = digest(sys.version.encode())
    try:
        for part in _DECIDING_PARTS.split():
            with os.scandir(os.path.join(package, part)) as entries:
                for path in sorted(entry.path for entry in entries if entry.is_file()):
                    total = digest_file(path, total)
    except OSError:
        return None
    return total


# This checksum covers the native library, and so the processor's architecture. It is taken at
# import, because an upgrade may replace the files while this process runs. None turns compiled
# files off.
BUILD = _digest_build()
