"""Converts values and errors between Python and the C core.

A memoryview stops the caller from resizing its buffer, and an exception's traceback would keep a
view in a local variable alive. So none of our views may outlive a call, and each function that may
be given one deletes it before it returns or raises.
"""

from __future__ import annotations

import codecs
import operator
import os
from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, SupportsIndex

from .native import ffi, lib
from .objects import Handle, list_of_words, set_helpers

BytesLike = bytes | bytearray | memoryview

# The fields of a C struct. Bytes, arrays and lists of structs become pointers with a length.
Spec = dict[str, Any]

_TEXT = "str or a bytes-like object"
_FARTHEST = 1 << 62
# Ids are packed this many at a time, so that other threads get the GIL in between.
_IDS_PER_STEP = 1 << 14


def error_for(status: int, given: Any = None) -> Exception:
    """Returns the exception for an error status of the C core. `given` is the text or the id that
    caused the error, if there is one."""
    match status:
        case lib.CWBPE_NO_MEMORY:
            return MemoryError()
        case lib.CWBPE_BUSY:
            return RuntimeError(
                "one thread changed this object while another thread was using it; give each"
                " thread a fork() of its own, or use a lock"
            )
        case lib.CWBPE_INVALID_UTF8 | lib.CWBPE_NOT_A_CHARACTER:
            return _unicode_error(given)
        case lib.CWBPE_UNKNOWN_ID:
            return ValueError(f"no token has the id {operator.index(given)}")
        case lib.CWBPE_BAD_LENGTH | lib.CWBPE_BAD_SEAM:
            return ValueError("num_bytes must be between 0 and the number of bytes appended")
        case lib.CWBPE_NO_TOKEN_FOR_BYTE:
            return ValueError("this vocabulary has no token for a byte of the text")
        case lib.CWBPE_TEXT_TOO_LONG:
            return ValueError(
                f"the text is over the text length limit of {lib.CWBPE_MAX_TEXT_BYTES} bytes"
            )
        case lib.CWBPE_TOKEN_TOO_LONG:
            return ValueError(f"over the token length limit of {lib.CWBPE_MAX_TOKEN_BYTES} bytes")
        case lib.CWBPE_VOCABULARY_TOO_LARGE:
            return ValueError(
                f"over the vocabulary size limit of {lib.CWBPE_MAX_IDS} tokens,"
                f" {lib.CWBPE_MAX_MERGES} merges and {lib.CWBPE_MAX_VOCABULARY_BYTES} bytes"
            )
    return SystemError(f"the core gave the unexpected status {status}; please report this")


def check(result: int) -> int:
    if result < 0:
        raise error_for(result)
    return result


def new_seed() -> int:
    return int.from_bytes(os.urandom(8), "little")


def words(values: Iterable[int] = ()) -> array[int]:
    return array("I", values)


def _extend_ids(packed: array[int], ids: list[int]) -> None:
    try:
        packed.fromlist(ids)
    except OverflowError:
        unknown = next(token for token in ids if not 0 <= token < 1 << 32)
        raise error_for(lib.CWBPE_UNKNOWN_ID, unknown) from None


def pack_ids(ids: Iterable[int]) -> array[int]:
    packed, rest = words(), iter(ids)
    while part := list(islice(rest, _IDS_PER_STEP)):
        _extend_ids(packed, part)
    return packed


def byte_strings(strings: Sequence[bytes]) -> Spec:
    return {"joined": b"".join(strings), "lengths": words(map(len, strings))}


def to_struct(ctype: str, spec: Spec) -> tuple[Any, list[Any]]:
    """Builds a C struct from `spec`. Returns a pointer to the struct, and the Python objects that
    must stay alive for as long as the struct is used."""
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


def take_ownership(ctype: str, pointer: Any, needs: Handle | None = None) -> Handle:
    """Wraps a C object in a `Handle`, which frees the object when the handle is collected. `needs`
    stays alive until the object has been freed."""
    return Handle(ctype, int(ffi.cast("uintptr_t", pointer)), pointer, needs)


def create(
    ctype: str, constructor: Callable[..., int], *args: Any, needs: Handle | None = None
) -> Handle:
    """Calls a C constructor, and returns a `Handle` that owns the new object. The constructor gets
    `args`, and then the address at which to store the object."""
    made = ffi.new(f"{ctype} **")
    check(call(constructor, *args, made))
    return take_ownership(ctype, made[0], needs)


def call(function: Callable[..., Any], *args: Any) -> Any:
    """Calls a C function, with each `Handle` in `args` replaced by its pointer. The handles stay
    alive during the call, which releases the GIL."""
    return function(*[arg.pointer if type(arg) is Handle else arg for arg in args])


def read_block(reader: Callable[..., int], *args: Any, convert: Callable[[Any], Any]) -> Any:
    """Calls a C function that fills a `cwbpe_block`, and returns `convert` of the block's buffer.
    `reader` gets `args`, and then the block, which is freed afterwards."""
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
    values: list[int] = read_block(reader, *args, convert=list_of_words)
    return values


def read_text(reader: Callable[..., int], *args: Any) -> str:
    text: str = read_block(reader, *args, convert=_decode_in_steps)
    return text


def _decode_in_steps(utf8: Any) -> str:
    """Returns UTF-8 bytes as a `str`, decoded in parts so that other threads can run in between.

    The parts are few, because `+=` may copy the whole text each time.
    """
    text, done, step = "", 0, max(1 << 20, len(utf8) // 32)
    while done < len(utf8):
        part, used = codecs.utf_8_decode(utf8[done : done + step])
        text += part
        done += used
    return text


def _unshared(data: Any) -> Any:
    """Wraps a memoryview in a `PickleBuffer`, and returns any other object unchanged.

    Without the GIL, two threads that make views of one memoryview can corrupt its count of views,
    and so release it by mistake. A view of a `PickleBuffer` does not touch that count.
    """
    if type(data) is not memoryview:
        return data

    from pickle import PickleBuffer

    try:
        return PickleBuffer(data)
    finally:
        del data


def as_buffer(data: Any, expected: str, advice_for_many: str = "") -> memoryview:
    """Returns a contiguous view of a bytes-like object, which stays locked while the view lives.

    Any other object raises a `TypeError` that says what was `expected`. The message ends with
    `advice_for_many` if the object is a list, a tuple or an array.
    """
    try:
        try:
            view = memoryview(_unshared(data))
        except (TypeError, ValueError):
            is_many = isinstance(data, (list, tuple)) or hasattr(data, "tolist")
            advice = advice_for_many if is_many else ""
            raise TypeError(f"expected {expected}, not {type(data).__name__}{advice}") from None
        with view:
            if view.itemsize > 1:
                raise TypeError(
                    f"expected {expected}, but the items of this {type(data).__name__} are"
                    f" {view.itemsize} bytes wide{advice_for_many}"
                )
            return memoryview(view if view.c_contiguous else view.tobytes())
    finally:
        del data


def _as_bytes(data: object) -> memoryview:
    """Returns a view of the bytes given to a session's edit, or raises `TypeError` with advice."""
    try:
        has_texts = isinstance(data, (list, tuple)) and data and isinstance(data[0], (str, bytes))
        advice = "; join the texts first" if has_texts else "; use append_ids() for ids"
        return as_buffer(data, _TEXT, advice)
    finally:
        del data


def _as_whole_text(data: object) -> memoryview:
    try:
        return as_buffer(
            data, _TEXT, "; encode() takes one text, and encode_batch() a list of texts"
        )
    finally:
        del data


def _as_ids(ids: Any) -> memoryview:
    try:
        if getattr(ids, "ndim", 1) != 1:
            raise ValueError("ids must have one dimension: a session holds one text, not a batch")
        if isinstance(ids, (str, bytes, bytearray)):
            raise TypeError(f"expected ids, not {type(ids).__name__}; use append() for text")
        if hasattr(ids, "tolist") and hasattr(ids, "ndim") and len(ids) > _IDS_PER_STEP:
            packed = words()
            for start in range(0, len(ids), _IDS_PER_STEP):
                _extend_ids(packed, ids[start : start + _IDS_PER_STEP].tolist())
        else:
            packed = pack_ids(ids.tolist() if hasattr(ids, "tolist") else ids)
        return memoryview(packed)
    finally:
        del ids


def _unicode_error(given: str | bytes) -> UnicodeError:
    """Returns the error that Python's UTF-8 codec raises for a text that the core rejected."""
    try:
        data = str.encode(given) if isinstance(given, str) else given
        data.decode()
    except UnicodeError as error:
        return error
    return UnicodeDecodeError("utf-8", data, 0, len(data), "changed while it was being read")


def _at_index(error: Exception, index: int) -> Exception:
    if isinstance(error, (UnicodeDecodeError, UnicodeEncodeError)):
        *place, reason = error.args
        kind: type[Exception] = type(error)
        return kind(*place, f"{reason}, in texts[{index}]")
    return type(error)(f"texts[{index}]: {error}")


def as_index(value: SupportsIndex) -> int:
    """Returns `value` as an int, clamped to fit in a C integer.

    The limits are so wide that an index that was out of range is still out of range.
    """
    return max(-_FARTHEST, min(operator.index(value), _FARTHEST))


def as_length(num_bytes: SupportsIndex) -> int:
    length = as_index(num_bytes)
    if length < 0:
        raise error_for(lib.CWBPE_BAD_LENGTH)
    return length


def _in_main_thread() -> bool:
    import threading

    return threading.get_ident() == threading.main_thread().ident


set_helpers(
    as_bytes=_as_bytes,
    as_ids=_as_ids,
    as_whole_text=_as_whole_text,
    at_index=_at_index,
    error_for=error_for,
    in_main_thread=_in_main_thread,
)
