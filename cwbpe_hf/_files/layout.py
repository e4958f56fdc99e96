"""Converts between the content of a compiled file and its bytes, which are laid out like this:

    checksum of the header | size of the header | header | padding, block | padding, block | ...

The header is JSON: the content, and the size and checksum of each block. Bytes, arrays of 32-bit
words and memoryviews are stored as blocks, and the content has a reference in the place of each.
Every checksum is seeded with the checksum of the package's build, so no other build accepts the
file.
"""

import json
from array import array
from typing import Any

from .._core.native import lib
from .digests import digest

_WORD = 8
_BLOCK = "\0block"


def is_plain(value: Any) -> bool:
    """Returns whether `value` comes back unchanged from a round trip through JSON."""
    try:
        return repr(json.loads(json.dumps(value))) == repr(value)
    except (TypeError, ValueError, RecursionError):
        return False


def _padding(size: int) -> bytes:
    return bytes(-size % lib.CWBPE_PART_ALIGNMENT)


def pack(content: Any, build: int) -> list[bytes | memoryview]:
    """Returns the bytes of a compiled file that holds `content`, as parts to write in order.

    The parts share their memory with the content."""
    blocks: list[memoryview] = []

    def refer(value: Any) -> Any:
        blocks.append(memoryview(value).cast("B") if len(value) else memoryview(b""))
        return {_BLOCK: [type(value).__name__, len(blocks) - 1]}

    text = json.dumps(content, default=refer)
    header = json.dumps([[(len(block), digest(block, build)) for block in blocks], text]).encode()
    sized = len(header).to_bytes(_WORD, "little") + header
    parts: list[bytes | memoryview] = [digest(sized, build).to_bytes(_WORD, "little"), sized]
    for block in blocks:
        parts += _padding(sum(map(len, parts))), block
    return parts


def unpack(file: memoryview, build: int) -> Any:
    """Returns the content that `pack` stored in `file`. Its memoryviews point into `file`.

    Raises ValueError if any byte has changed, or if another build wrote the file."""
    end = 2 * _WORD + int.from_bytes(file[_WORD : 2 * _WORD], "little")
    if end > len(file) or digest(file[_WORD:end], build) != int.from_bytes(file[:_WORD], "little"):
        raise ValueError("the header is damaged, or of another build")
    sums, text = json.loads(bytes(file[2 * _WORD : end]))
    blocks = []
    for size, expected in sums:
        padding = _padding(end)
        start = end + len(padding)
        blocks.append(file[start : start + size])
        if file[end:start] != padding or digest(blocks[-1], build) != expected:
            raise ValueError("a block is damaged")
        end = start + size
    if end != len(file):
        raise ValueError("the file has the wrong size")

    def resolve(fields: dict[str, Any]) -> Any:
        if _BLOCK not in fields:
            return fields
        kind, index = fields[_BLOCK]
        if kind == "memoryview":
            return blocks[index]
        return array("I", bytes(blocks[index])) if kind == "array" else bytes(blocks[index])

    return json.loads(text, object_hook=resolve)
