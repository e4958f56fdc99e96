"""A growing text and its ids."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Sequence
from typing import Any, Literal, SupportsIndex

from . import _bridge, _objects, _pickling
from ._bridge import BytesLike, as_index, call, check, error_for, read_bytes, read_words
from ._compiled import Compiled, load_tokenizer, option_flags
from ._errors import warn
from ._native import ffi, lib

_END = lib.CWBPE_MAX_TEXT_BYTES * 4
_TRIAL_CONTEXT_BYTES = 256
_SESSION_OPTIONS = ("text", "add_special_tokens", "split_special_tokens", "errors")


def _options(
    add_special_tokens: object, split_special_tokens: object, errors: str
) -> dict[str, Any]:
    """As plain values, so that equal sessions pickle alike."""
    return {
        "add_special_tokens": bool(add_special_tokens),
        "split_special_tokens": bool(split_special_tokens),
        "errors": "strict" if errors == "strict" else "replace",
    }


class IncrementalSession(_objects.Session, Sequence[int]):
    """A text that can be edited at its end, and a read-only sequence of its ids.

    After every call the ids equal Hugging Face's offline `encode` of `text`. Each method that
    edits returns `keep`, the number of leading ids that did not change. A call that raises leaves
    the session as it was. Positions count the UTF-8 bytes that were appended.

    `tokenizer` is an `IncrementalTokenizer` or anything that `from_tokenizer` takes.
    `split_special_tokens=None` takes the tokenizer's own setting. With `errors="replace"`, bytes
    that are not UTF-8 become U+FFFD instead of raising `UnicodeDecodeError`.
    """

    # The base class has `_handle`, the edits and short reads: see csrc/python/session_type.c.
    __slots__ = ("__weakref__", "_compiled", "_options")

    def __init__(
        self,
        tokenizer: Any,
        text: str | BytesLike = "",
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        errors: Literal["strict", "replace"] = "strict",
    ) -> None:
        try:
            if errors not in ("strict", "replace"):
                raise ValueError(f'errors must be "strict" or "replace", not {errors!r}')
            compiled = Compiled.of(tokenizer)
            if split_special_tokens is None:
                split_special_tokens = compiled.split_special_tokens
            self._start(compiled, _options(add_special_tokens, split_special_tokens, errors))
            self.append(text)
        finally:
            del text  # It may be a view: see _bridge.py.

    def _start(self, compiled: Compiled, options: dict[str, Any]) -> None:
        core, flags = compiled.pipeline.handle, option_flags(**options)
        self._handle = _bridge.create(
            "cwbpe_session", lib.cwbpe_session_new, core, flags, needs=core
        )
        self._compiled, self._options = compiled, options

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
        return cls(load_tokenizer(name_or_path, **options), **own)

    def _append_error(self, status: int, given: Any) -> Exception:
        """C calls this and the next for a failed append, to find the input at fault."""
        if status != lib.CWBPE_INVALID_UTF8:
            return error_for(status, given)
        return error_for(
            status, self.pending + (str.encode(given) if isinstance(given, str) else given)
        )

    def _append_ids_error(self, status: int, ids: list[int]) -> Exception:
        if status == lib.CWBPE_UNKNOWN_ID:
            return error_for(status, ids[self._compiled.spell(ids).index(None)])
        if status == lib.CWBPE_INVALID_UTF8:
            return self._append_error(status, b"".join(filter(None, self._compiled.spell(ids))))
        return error_for(status)

    def fork(self) -> IncrementalSession:
        """An independent copy. The attributes of a subclass are copied as by `copy.copy`."""
        twin = plain_fork(self, type(self))
        if type(self) is not IncrementalSession:
            _pickling.set_attributes(twin, _pickling.subclass_attributes(self, IncrementalSession))
        return twin

    def _getitem(self, index: SupportsIndex | slice) -> int | list[int]:
        if isinstance(index, slice):
            return self._strided(index)
        try:
            position = as_index(index)
        except TypeError:
            name = type(index).__name__
            raise TypeError(f"session indices must be integers or slices, not {name}") from None
        return _objects.Session.__getitem__(self, position)

    def _strided(self, index: slice) -> list[int]:
        wanted = range(len(self))[index]
        if not wanted:
            return []
        low, high = sorted((wanted[0], wanted[-1]))
        return self._read(low, high + 1)[:: wanted.step]

    def _read(self, start: int, stop: int) -> list[int]:
        return _objects.Session.__getitem__(self, slice(start, stop))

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
        return _objects.Session.__getitem__(self, slice(None))

    def ids_at(self, num_bytes: int) -> list[int]:
        """The ids of the first `num_bytes` bytes. The session does not change."""
        earlier = plain_fork(self)
        earlier.truncate(num_bytes)
        return earlier.ids

    def offsets(self, start: int = 0) -> list[tuple[int, int]]:
        """The character spans of `self[start:]`, as in Hugging Face's `Encoding.offsets`."""
        spans: list[tuple[int, int]] = _bridge.read_block(
            lib.cwbpe_session_offsets, self._handle, as_index(start), convert=_objects.list_of_pairs
        )
        return spans

    @property
    def text(self) -> str:
        """The decoded text, without `pending`."""
        return _bridge.read_text(lib.cwbpe_session_text, self._handle, lib.CWBPE_DECODED, 0)

    @property
    def pending(self) -> bytes:
        """The bytes of an unfinished last character, which is not yet in `text` or the ids."""
        return read_bytes(lib.cwbpe_session_text, self._handle, lib.CWBPE_PENDING, 0)

    def verify(self) -> None:
        """Encodes `text` with Hugging Face, and raises `MismatchError` if the ids differ."""
        frozen = self.fork()  # so that another thread cannot edit between the two reads
        oracle = self._compiled.oracle(self._options["split_special_tokens"])
        oracle.check(frozen.text, frozen.ids, self._options["add_special_tokens"])

    def model_inputs(self, return_tensors: str | None = "pt") -> Any:
        """A `BatchEncoding` with a batch of one, for `model.generate(**inputs)`.

        Its ids stand for every byte appended, so they go on where `ids` leaves out `pending`.
        """
        import numpy

        from ._interop.streaming import batch_of_one

        ids, unshown = self.__array__(), _unshown_ids(self)
        if unshown:
            ids = numpy.insert(ids, len(ids) - len(_suffix_ids(self)), unshown)
        return batch_of_one(ids, return_tensors)

    def streamer(self) -> Any:
        """A transformers streamer that appends what is generated, and warns if the prompt does
        not end as the session's text does.

        Take a new one for each `generate`: one that was interrupted cannot tell the next prompt.
        """
        from ._interop.streaming import SessionStreamer

        return SessionStreamer(self)

    def apply_chat_template(self, messages: Any, **kwargs: Any) -> int:
        """Renders `messages` with transformers, makes that the whole text and returns `keep`."""
        if self._options["add_special_tokens"]:
            raise ValueError(
                "a chat template writes its own special tokens: create the session with"
                " add_special_tokens=False"
            )
        return self.update(self._compiled.render_chat(messages, kwargs))

    def __repr__(self) -> str:
        return f"<IncrementalSession: {len(self)} ids, {self.num_bytes} bytes>"

    def __sizeof__(self) -> int:
        retained = check(call(lib.cwbpe_session_count, self._handle, lib.CWBPE_NUM_RETAINED_BYTES))
        return object.__sizeof__(self) + retained

    def __copy__(self) -> IncrementalSession:
        return self.fork()

    def __deepcopy__(self, memo: dict[int, Any]) -> IncrementalSession:
        twin = memo[id(self)] = self.fork()
        attributes = _pickling.subclass_attributes(twin, IncrementalSession)
        _pickling.set_attributes(twin, copy.deepcopy(attributes, memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        seam = ffi.new("cwbpe_seam *")
        check(call(lib.cwbpe_session_get_seam, self._handle, seam))
        return _pickling.stamp(
            tokenizer=self._compiled.state(),
            options=self._options,
            appended=read_bytes(lib.cwbpe_session_text, self._handle, lib.CWBPE_APPENDED, 0),
            seam={
                "opening_taken": seam.opening_taken,
                "doubt_start": seam.doubt_start,
                "doubtful": list(seam.doubtful)[: seam.doubt_count],
            },
            attributes=_pickling.subclass_attributes(self, IncrementalSession),
        )

    def __setstate__(self, stored: object) -> None:
        state = _pickling.upgrade(stored)
        self._start(Compiled.from_state(state["tokenizer"]), state["options"])
        IncrementalSession.append(self, state["appended"])
        seam = state["seam"] | {"doubt_count": len(state["seam"].get("doubtful", ()))}
        check(call(lib.cwbpe_session_set_seam, self._handle, ffi.new("cwbpe_seam *", seam)))
        _pickling.set_attributes(self, state["attributes"])


def start_session(
    compiled: Compiled, add_special_tokens: bool, split_special_tokens: bool, text: str = ""
) -> IncrementalSession:
    session = IncrementalSession.__new__(IncrementalSession)
    session._start(compiled, _options(add_special_tokens, split_special_tokens, "strict"))
    session.append(text)
    return session


def plain_fork(
    session: IncrementalSession, kind: type[IncrementalSession] = IncrementalSession
) -> IncrementalSession:
    """A copy without what a subclass adds, which would take a trial for an edit."""
    twin, core = kind.__new__(kind), session._compiled.pipeline.handle
    twin._handle = _bridge.create(
        "cwbpe_session", lib.cwbpe_session_fork, session._handle, needs=core
    )
    twin._compiled, twin._options = session._compiled, session._options
    return twin


def compiled_of(session: IncrementalSession) -> Compiled:
    return session._compiled


def _suffix_ids(session: IncrementalSession) -> list[int]:
    return session._compiled.pipeline.suffix_ids if session._options["add_special_tokens"] else []


def _unshown_ids(session: IncrementalSession) -> list[int]:
    try:
        return read_words(lib.cwbpe_session_unshown_ids, session._handle)
    except ValueError:
        warn(
            f"the model cannot be shown the unfinished character {session.pending!r}: this"
            " vocabulary has no tokens for its bytes"
        )
        return []


def model_ids(session: IncrementalSession) -> tuple[Any, list[int]]:
    """The ids that a model should read: an array of those up to the last byte appended, and those
    that a post-processor puts after them."""
    import numpy

    suffix, unshown = _suffix_ids(session), _unshown_ids(session)
    ids = IncrementalSession.__array__(session)[: -len(suffix) or None]
    return numpy.concatenate([ids, unshown]) if unshown else ids, suffix


def _text_from(session: IncrementalSession, which: int, start: int) -> bytes:
    return read_bytes(lib.cwbpe_session_text, session._handle, which, start)


def trial_of_end(session: IncrementalSession, start: int) -> IncrementalSession:
    """A plain session to try appends on, which ends as this one does from the id `start` on. It
    holds no more of the text than that takes."""
    compiled, wanted = session._compiled, session._read(start, _END)
    size = _TRIAL_CONTEXT_BYTES + sum(map(len, filter(None, compiled.spell(wanted))))
    if size < session.num_bytes:
        trial = IncrementalSession.__new__(IncrementalSession)
        trial._start(compiled, session._options)
        trial.append(_text_from(session, lib.CWBPE_DECODED, -size).decode(errors="ignore"))
        trial.append(session.pending)
        if trial[len(trial) - len(wanted) :] == wanted:
            return trial
    return plain_fork(session)


class TextMark:
    """Tells what appends add to a session's text, at a cost that does not depend on the rest."""

    def __init__(self, session: IncrementalSession) -> None:
        seam = ffi.new("cwbpe_seam *")
        check(call(lib.cwbpe_session_get_seam, session._handle, seam))
        # The next id can take back the text of the doubtful ones.
        doubted = session.num_bytes - seam.doubt_start if seam.doubt_count else 0
        self._session = session
        self._start = max(0, session._count(lib.CWBPE_NUM_DECODED_BYTES) - doubted)
        self._before = self._read()

    def _read(self) -> str:
        return _text_from(self._session, lib.CWBPE_DECODED, self._start).decode(errors="ignore")

    def added(self) -> str:
        after = self._read()
        pairs = enumerate(zip(self._before, after, strict=False))
        return after[next((at for at, (a, b) in pairs if a != b), len(self._before)) :]
