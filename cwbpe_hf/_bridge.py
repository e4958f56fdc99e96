"""Carries values and errors between Python and the C core."""

from __future__ import annotations

import operator
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, SupportsIndex

from ._native import ffi, lib
from ._objects import Handle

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


def unknown_id(token: SupportsIndex) -> ValueError:
    return ValueError(f"no token has the id {operator.index(token)}")


def pack_ids(ids: Iterable[int]) -> array[int]:
    listed = list(ids)
    try:
        return words(listed)
    except OverflowError:
        raise unknown_id(next(token for token in listed if not 0 <= token < 1 << 32)) from None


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


def own(ctype: str, pointer: Any, needs: Handle | None = None) -> Handle:
    """Gives a C object its owner. `needs` stays alive until the object has been freed."""
    return Handle(ctype, int(ffi.cast("uintptr_t", pointer)), pointer, needs)


def create(
    ctype: str, constructor: Callable[..., int], *args: Any, needs: Handle | None = None
) -> Handle:
    """Calls a constructor whose last argument receives the object."""
    made = ffi.new(f"{ctype} **")
    check(call(constructor, *args, made))
    return own(ctype, made[0], needs)


def call(function: Callable[..., Any], *args: Any) -> Any:
    """Calls C with the objects of any handles, which this keeps alive while the GIL is released."""
    return function(*[arg.pointer if type(arg) is Handle else arg for arg in args])


def read_block(reader: Callable[..., int], *args: Any, convert: Callable[[Any], Any]) -> Any:
    """Calls a function whose last argument receives a block, and converts the block's buffer."""
    block = ffi.new("cwbpe_block *")
    try:
        check(call(reader, *args, block))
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


def as_buffer(data: object, expected: str, advice_for_ids: str = "") -> Any:
    """Something that C can read as bytes, and that has their number as its length."""
    try:
        view = memoryview(data)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        advice = advice_for_ids if isinstance(data, list) or hasattr(data, "tolist") else ""
        raise TypeError(f"expected {expected}, not {type(data).__name__}{advice}") from None
    if view.itemsize > 1:
        raise TypeError(
            f"expected {expected}, but the items of this {type(data).__name__} are"
            f" {view.itemsize} bytes wide{advice_for_ids}"
        )
    return ffi.from_buffer(view) if view.c_contiguous else view.tobytes()


def as_utf8(data: object) -> Any:
    if isinstance(data, str):
        return str.encode(data)
    if type(data) is bytes:
        return data
    return as_buffer(data, "str or a bytes-like object", "; use append_ids() for ids")


def copy_of(raw: Any) -> bytes:
    """What `as_utf8` gave, as `bytes`."""
    return raw if isinstance(raw, bytes) else bytes(ffi.buffer(raw))


def decoding_error(data: bytes) -> UnicodeDecodeError:
    """Python's own account of what the core rejected."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error
    return UnicodeDecodeError("utf-8", data, 0, len(data), "changed while it was being read")


def as_index(value: SupportsIndex) -> int:
    """An index that fits in C, and is still out of range if it was."""
    return max(-_FARTHEST, min(operator.index(value), _FARTHEST))


def as_length(num_bytes: SupportsIndex) -> int:
    length = as_index(num_bytes)
    if length < 0:
        raise error_for(lib.CWBPE_OUT_OF_RANGE)
    return length
