"""Carries values and errors between Python and the C core."""

from __future__ import annotations

import operator
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, SupportsIndex

from ._native import ffi, lib

BytesLike = bytes | bytearray | memoryview

# A C struct, as its fields. Bytes, arrays and lists of structs become pointers with a length.
Spec = dict[str, Any]

BUSY_MESSAGE = "another thread is using this object; give each thread its own, or use a lock"
_FARTHEST = 1 << 62


def error_for(status: int) -> Exception:
    """The exception for a status that needs no more context."""
    if status == lib.CWBPE_NO_MEMORY:
        return MemoryError()
    if status == lib.CWBPE_BUSY:
        return RuntimeError(BUSY_MESSAGE)
    if status == lib.CWBPE_OUT_OF_RANGE:
        return ValueError("num_bytes must be between 0 and the number of bytes appended")
    limits = {
        lib.CWBPE_TEXT_TOO_LONG: f"text length limit of {lib.CWBPE_MAX_TEXT_BYTES} bytes",
        lib.CWBPE_TOKEN_TOO_LONG: f"token length limit of {lib.CWBPE_MAX_TOKEN_BYTES} bytes",
        lib.CWBPE_VOCABULARY_TOO_LARGE: (
            f"vocabulary size limit of {lib.CWBPE_MAX_IDS} tokens, {lib.CWBPE_MAX_MERGES} merges"
            f" and {lib.CWBPE_MAX_VOCABULARY_BYTES} bytes"
        ),
    }
    return ValueError(f"over the {limits[status]}")


def check(result: int) -> int:
    if result < 0:
        raise error_for(result)
    return result


def words(values: Iterable[int] = ()) -> array[int]:
    return array("I", values)


def byte_strings(strings: Sequence[bytes]) -> Spec:
    return {"joined": b"".join(strings), "lengths": words(map(len, strings))}


def to_struct(ctype: str, spec: Spec) -> tuple[Any, list[Any]]:
    """A pointer to the struct, and the objects that must live as long as it is used."""
    owners: list[Any] = []

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: convert(field) for name, field in value.items()}
        if isinstance(value, list):
            data = ffi.new("cwbpe_stage_spec[]", [convert(item) for item in value])
        elif isinstance(value, (bytes, array)):
            data = ffi.from_buffer("uint8_t[]" if isinstance(value, bytes) else "uint32_t[]", value)
        else:
            return value
        owners.append(data)
        return {"data": data, "len": len(value)}

    return ffi.new(f"{ctype} *", convert(spec)), owners


def create(ctype: str, constructor: Callable[..., int], *args: Any, needs: object = None) -> Any:
    """Calls a constructor whose last argument receives the object, and gives that an owner.

    `needs` stays alive until the object has been freed.
    """
    made = ffi.new(f"{ctype} **")
    free = getattr(lib, f"{ctype}_free")
    check(constructor(*args, made))
    return ffi.gc(made[0], lambda pointer, _needs=needs: free(pointer))


def read_block(reader: Callable[..., int], *args: Any, convert: Callable[[Any], Any]) -> Any:
    """Calls a function whose last argument receives a block, and converts the block's buffer."""
    block = ffi.new("cwbpe_block *")
    try:
        check(reader(*args, block))
        return convert(ffi.buffer(block.data, block.size) if block.size else b"")
    finally:
        lib.cwbpe_block_free(block)


def read_bytes(reader: Callable[..., int], *args: Any) -> bytes:
    data: bytes = read_block(reader, *args, convert=bytes)
    return data


def read_words(reader: Callable[..., int], *args: Any) -> list[int]:
    values: list[int] = read_block(reader, *args, convert=_to_list)
    return values


def _to_list(buffer: Any) -> list[int]:
    return memoryview(buffer).cast("I").tolist()


def as_buffer(data: object, expected: str = "str or a bytes-like object") -> Any:
    """Something that C can read as bytes, and that has their number as its length."""
    try:
        view = memoryview(data)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"expected {expected}, not {type(data).__name__}") from None
    return ffi.from_buffer(view) if view.c_contiguous else view.tobytes()


def as_index(value: SupportsIndex) -> int:
    """An index that fits in C, and is still out of range if it was."""
    return max(-_FARTHEST, min(operator.index(value), _FARTHEST))


def as_length(num_bytes: SupportsIndex) -> int:
    length = as_index(num_bytes)
    if length < 0:
        raise error_for(lib.CWBPE_OUT_OF_RANGE)
    return length
