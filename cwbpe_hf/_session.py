"""A growing text and its ids."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, SupportsIndex

from . import _bridge, _native, _pickling
from ._bridge import BytesLike, as_index, as_length, check, read_bytes, read_words
from ._native import ffi, lib
from ._tokenizer import IncrementalTokenizer

if not lib.cwbpe_add_fast_calls():
    raise ImportError("cwbpe_hf._native could not create its base class")

_END = lib.CWBPE_MAX_TEXT_BYTES * 4
_SESSION_OPTIONS = ("text", "add_special_tokens", "split_special_tokens", "errors")


def _as_bytes(data: object) -> Any:
    if isinstance(data, str):
        return str.encode(data)
    return data if type(data) is bytes else _bridge.as_buffer(data)


def _decoding_error(pending: bytes, raw: Any) -> UnicodeDecodeError:
    """Python's own account of what the core rejected."""
    data = pending + (raw if isinstance(raw, bytes) else bytes(ffi.buffer(raw)))
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error
    return UnicodeDecodeError("utf-8", data, 0, len(data), "changed while it was being read")


class IncrementalSession(_native.FastCalls, Sequence[int]):
    """A text that can be edited at its end, and a read-only sequence of its ids.

    After every call the ids equal Hugging Face's offline `encode` of `text`. Each method that
    edits returns `keep`, the number of leading ids that did not change. A call that raises leaves
    the session as it was. Positions count the UTF-8 bytes that were appended.

    `tokenizer` is an `IncrementalTokenizer` or anything that `from_tokenizer` takes.
    `split_special_tokens=None` takes the tokenizer's own setting. With `errors="replace"`, bytes
    that are not UTF-8 become U+FFFD instead of raising `UnicodeDecodeError`.
    """

    # `append` and `__getitem__` come from the base class, which calls `_append` and `_getitem` for
    # all but short text and short slices.
    __slots__ = ("__weakref__", "_handle", "_options", "_tokenizer")

    def __init__(
        self,
        tokenizer: IncrementalTokenizer | Any,
        text: str | BytesLike = "",
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        errors: Literal["strict", "replace"] = "strict",
    ) -> None:
        if errors not in ("strict", "replace"):
            raise ValueError(f'errors must be "strict" or "replace", not {errors!r}')
        if not isinstance(tokenizer, IncrementalTokenizer):
            tokenizer = IncrementalTokenizer.from_tokenizer(tokenizer)
        if split_special_tokens is None:
            split_special_tokens = tokenizer._split_special
        options = {
            "add_special_tokens": bool(add_special_tokens),
            "split_special_tokens": bool(split_special_tokens),
            "errors": "strict" if errors == "strict" else "replace",
        }
        flags = (
            lib.CWBPE_ADD_SPECIAL_TOKENS * bool(add_special_tokens)
            | lib.CWBPE_SPLIT_SPECIAL_TOKENS * bool(split_special_tokens)
            | lib.CWBPE_REPLACE_ERRORS * (errors == "replace")
        )
        self._set_up(tokenizer, options, lib.cwbpe_session_new, tokenizer._pipeline.handle, flags)
        self.append(text)

    def _set_up(
        self,
        tokenizer: IncrementalTokenizer,
        options: dict[str, Any],
        constructor: Callable[..., int],
        *args: Any,
    ) -> None:
        handle = _bridge.create("cwbpe_session", constructor, *args, needs=tokenizer._pipeline)
        self._attach(int(ffi.cast("uintptr_t", handle)))
        self._handle = handle
        self._tokenizer = tokenizer
        self._options = options

    @classmethod
    def from_pretrained(
        cls, name_or_path: str | os.PathLike[str], **options: Any
    ) -> IncrementalSession:
        """Loads a tokenizer and starts a session. Options that a session does not have, such as
        `revision`, go to `IncrementalTokenizer.from_pretrained`."""
        import difflib

        own = {name: options.pop(name) for name in _SESSION_OPTIONS if name in options}
        for name in options:  # transformers takes any keyword, so a slip would go unnoticed
            if meant := difflib.get_close_matches(name, _SESSION_OPTIONS, cutoff=0.9):
                raise TypeError(f"unexpected option {name!r}; did you mean {meant[0]!r}?")
        return cls(IncrementalTokenizer.from_pretrained(name_or_path, **options), **own)

    def _append(self, data: str | BytesLike) -> int:
        raw = _as_bytes(data)
        keep = lib.cwbpe_session_append(self._handle, raw, len(raw))
        if keep == lib.CWBPE_INVALID_UTF8:
            raise _decoding_error(self.pending, raw)
        return check(keep)

    def append_ids(self, ids: Iterable[int]) -> int:
        """Adds the bytes of generated ids (a list, array or 1-D tensor), and returns `keep`.

        The session then holds the canonical ids of its text, which may differ from `ids`.
        """
        if getattr(ids, "ndim", 1) != 1:
            raise ValueError("ids must have one dimension: a session holds one text, not a batch")
        if isinstance(ids, (str, bytes, bytearray)):
            raise TypeError(f"expected ids, not {type(ids).__name__}; use append() for text")
        return self.append(self._tokenizer._spell(ids.tolist() if hasattr(ids, "tolist") else ids))

    def truncate(self, num_bytes: int) -> int:
        """Goes back to an earlier length, also inside a character, and returns `keep`."""
        return check(lib.cwbpe_session_truncate(self._handle, as_length(num_bytes)))

    def update(self, data: str | BytesLike) -> int:
        """Makes `data` the whole text, and returns `keep`. Only what differs is encoded."""
        raw = _as_bytes(data)
        keep = lib.cwbpe_session_update(self._handle, raw, len(raw))
        if keep == lib.CWBPE_INVALID_UTF8:
            raise _decoding_error(b"", raw)
        return check(keep)

    def fork(self) -> IncrementalSession:
        """An independent copy."""
        copy = type(self).__new__(type(self))
        copy._set_up(self._tokenizer, self._options, lib.cwbpe_session_fork, self._handle)
        return copy

    def __len__(self) -> int:
        """The number of ids."""
        return check(lib.cwbpe_session_count(self._handle, lib.CWBPE_NUM_IDS))

    def _getitem(self, index: SupportsIndex | slice) -> int | list[int]:
        return self._slice(index) if isinstance(index, slice) else self._id_at(index)

    def _id_at(self, index: SupportsIndex) -> int:
        try:
            position = as_index(index)
        except TypeError:
            name = type(index).__name__
            raise TypeError(f"session indices must be integers or slices, not {name}") from None
        found = self._read(position, position + 1 or _END)
        if not found:
            raise IndexError("session index out of range")
        return found[0]

    def _slice(self, index: slice) -> list[int]:
        if index.step is None or operator.index(index.step) == 1:
            start = 0 if index.start is None else as_index(index.start)
            return self._read(start, _END if index.stop is None else as_index(index.stop))
        wanted = range(len(self))[index]
        if not wanted:
            return []
        low, high = sorted((wanted[0], wanted[-1]))
        return self._read(low, high + 1)[:: wanted.step]

    def _read(self, start: int, stop: int) -> list[int]:
        return read_words(lib.cwbpe_session_ids, self._handle, start, stop)

    def __iter__(self) -> Iterator[int]:
        """The ids as they are now."""
        return iter(self.ids)

    def __reversed__(self) -> Iterator[int]:
        return reversed(self.ids)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """All ids as a new array, of `int64` unless another type is asked for."""
        import numpy

        if copy is False:
            raise ValueError("a session's ids cannot be viewed without a copy")
        return _bridge.read_block(
            lib.cwbpe_session_ids,
            self._handle,
            0,
            _END,
            convert=lambda ids: numpy.frombuffer(ids, numpy.uint32).astype(dtype or numpy.int64),
        )

    @property
    def ids(self) -> list[int]:
        """All ids, as a new list."""
        return self._read(0, _END)

    def ids_at(self, num_bytes: int) -> list[int]:
        """The ids of the first `num_bytes` bytes. The session does not change."""
        earlier = self.fork()
        earlier.truncate(num_bytes)
        return earlier.ids

    @property
    def num_stable(self) -> int:
        """How many leading ids no later `append` can change."""
        return check(lib.cwbpe_session_count(self._handle, lib.CWBPE_NUM_STABLE))

    def offsets(self, start: int = 0) -> list[tuple[int, int]]:
        """The character spans of `self[start:]`, as in Hugging Face's `Encoding.offsets`."""
        flat = iter(read_words(lib.cwbpe_session_offsets, self._handle, as_index(start)))
        return list(zip(flat, flat, strict=True))

    @property
    def text(self) -> str:
        """The decoded text, without `pending`."""
        return read_bytes(lib.cwbpe_session_text, self._handle, lib.CWBPE_DECODED).decode()

    @property
    def num_bytes(self) -> int:
        """How many bytes were appended, `pending` included."""
        return check(lib.cwbpe_session_count(self._handle, lib.CWBPE_NUM_BYTES))

    @property
    def pending(self) -> bytes:
        """The bytes of an unfinished last character, which is not yet in `text` or the ids."""
        return read_bytes(lib.cwbpe_session_text, self._handle, lib.CWBPE_PENDING)

    def verify(self) -> None:
        """Encodes `text` with Hugging Face, and raises `MismatchError` if the ids differ."""
        frozen = self.fork()  # so that another thread cannot edit between the two reads
        oracle = self._tokenizer._oracle(self._options["split_special_tokens"])
        oracle.check(frozen.text, frozen.ids, self._options["add_special_tokens"])

    def model_inputs(self, return_tensors: str | None = "pt") -> Any:
        """A `BatchEncoding` with a batch of one, for `model.generate(**inputs)`."""
        from ._interop.generation import batch_of_one

        return batch_of_one(self.ids, return_tensors)

    def streamer(self) -> Any:
        """A transformers streamer that skips the prompt and appends what is generated.

        Take a new one for each `generate`: one that was interrupted cannot tell the next prompt.
        """
        from ._interop.generation import SessionStreamer

        return SessionStreamer(self.append_ids)

    def apply_chat_template(self, messages: Any, **kwargs: Any) -> int:
        """Renders `messages` with transformers, makes that the whole text and returns `keep`."""
        if self._options["add_special_tokens"]:
            raise ValueError(
                "a chat template writes its own special tokens: create the session with"
                " add_special_tokens=False"
            )
        return self.update(self._tokenizer._render_chat(messages, kwargs))

    def __repr__(self) -> str:
        return f"<IncrementalSession: {len(self)} ids, {self.num_bytes} bytes>"

    def __sizeof__(self) -> int:
        retained = check(lib.cwbpe_session_count(self._handle, lib.CWBPE_NUM_RETAINED_BYTES))
        return object.__sizeof__(self) + retained

    def __copy__(self) -> IncrementalSession:
        return self.fork()

    def __deepcopy__(self, memo: object) -> IncrementalSession:
        return self.fork()

    def __getstate__(self) -> dict[str, Any]:
        appended = read_bytes(lib.cwbpe_session_text, self._handle, lib.CWBPE_APPENDED)
        return _pickling.stamp(tokenizer=self._tokenizer, options=self._options, appended=appended)

    def __setstate__(self, stored: object) -> None:
        state = _pickling.upgrade(stored)
        IncrementalSession.__init__(self, state["tokenizer"], state["appended"], **state["options"])
