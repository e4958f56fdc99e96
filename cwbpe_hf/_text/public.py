"""`IncrementalTokenizer` and `IncrementalSession`. Each can make the other, so they share this
file. Their methods leave most of the work to the modules imported here."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from .._core import bridge, objects
from .._core.bridge import BytesLike, call, check
from .._core.errors import InvalidTokenizerError
from .._core.native import ffi, lib
from .._core.protocols import ArrowColumn, ForeignTokenizer
from .._files.pipelines import load_pipeline, read_pipeline
from . import budgets, model_view, pickling, whole_texts
from .compiled import Compiled
from .id_sequence import IdSequence
from .plain import (
    PlainSession,
    fork_as,
    ids_as_array,
    plain_options,
    read_offsets,
    read_seam,
    read_utf8,
)

_SESSION_OPTIONS = ("text", "add_special_tokens", "split_special_tokens", "errors")


class IncrementalTokenizer(objects.Tokenizer):
    """A BPE tokenizer that encodes whole texts and starts sessions. Load one with
    `from_pretrained`.

    It never changes, so threads and forked processes can share it. It can be pickled.
    """

    __slots__ = ("__weakref__", "_compiled")

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError(
            "load a tokenizer with IncrementalTokenizer.from_pretrained(name), or with from_file,"
            " from_str or from_tokenizer"
        )

    @classmethod
    def _holding(cls, compiled: Compiled) -> IncrementalTokenizer:
        tokenizer = cls.__new__(cls)
        tokenizer._take(compiled)
        return tokenizer

    @classmethod
    def from_pretrained(
        cls, name_or_path: str | os.PathLike[str], **kwargs: Any
    ) -> IncrementalTokenizer:
        """Loads a name on the Hub or a folder. `kwargs` are those of `AutoTokenizer`."""
        if sum("from_tokenizer" in vars(base) for base in cls.__mro__) == 1:
            from .pretrained import compile_pretrained

            return cls._holding(compile_pretrained(name_or_path, kwargs))

        # A subclass with a `from_tokenizer` of its own needs the live tokenizer.
        from .._hugging_face.loading import load_pretrained

        return cls.from_tokenizer(load_pretrained(name_or_path, kwargs))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> IncrementalTokenizer:
        """Loads a `tokenizer.json`, as `tokenizers.Tokenizer.from_file` does."""
        with open(os.fspath(path), "rb") as file:
            try:
                return cls._holding(Compiled(read_pipeline(file)))
            except InvalidTokenizerError as error:
                raise InvalidTokenizerError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_str(cls, json: str) -> IncrementalTokenizer:
        """Loads the text of a `tokenizer.json`, as `tokenizers.Tokenizer.from_str` does."""
        if not isinstance(json, str):
            raise TypeError(f"expected str, not {type(json).__name__}")
        return cls._holding(Compiled(load_pipeline(json.encode(errors="surrogatepass"))))

    @classmethod
    def from_tokenizer(cls, hf: ForeignTokenizer | IncrementalTokenizer) -> IncrementalTokenizer:
        """Copies a transformers tokenizer, a `tokenizers.Tokenizer` or a `tiktoken.Encoding`.

        The copy has the tokens that were added so far. Later changes to `hf` do not reach it.
        """
        return cls._holding(Compiled.of(hf))

    def session(
        self,
        text: str | BytesLike = "",
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        errors: Literal["strict", "replace"] = "strict",
    ) -> IncrementalSession:
        """Starts a session that holds `text`. The options are those of `IncrementalSession`."""
        try:
            return IncrementalSession(
                self,
                text,
                add_special_tokens=add_special_tokens,
                split_special_tokens=split_special_tokens,
                errors=errors,
            )
        finally:
            del text  # It may be a view: see _core/bridge.py.

    def _take(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._hold(compiled.pipeline.handle, compiled.options(add_special_tokens=False))

    def _encode(
        self,
        text: object,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        **others: Any,
    ) -> list[int]:
        """Implements `encode` for calls that pass more than a text and a bool `add_special_tokens`.

        `encode` is written in C (csrc/python/tokenizer_type.c), and forwards any other form of call
        to this method.
        """
        try:
            for name in others:
                raise TypeError(
                    f"encode() got an unexpected keyword argument {name!r}: its only options are"
                    " add_special_tokens and split_special_tokens. For tensors, padding or"
                    " truncation, call a transformers tokenizer that patch_tokenizer has sped up"
                )
            options = self._compiled.splitting(split_special_tokens).options(add_special_tokens)
            return objects.encode_text(self._compiled.pipeline.handle, text, options)
        finally:
            del text

    _encode.__qualname__ = "IncrementalTokenizer.encode"  # as Python's own errors name it

    def encode_batch(
        self,
        texts: Iterable[str | BytesLike],
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        num_threads: int | None = None,
    ) -> list[list[int]]:
        """Returns a list of ids for each text, in order. By default, all available cores are used.
        If a text cannot be encoded, the error gives its index."""
        try:
            options = self._compiled.splitting(split_special_tokens).options(add_special_tokens)
            return whole_texts.encode_batch(self._compiled.pipeline, texts, options, num_threads)
        finally:
            del texts

    def encode_flat(
        self,
        texts: Iterable[str | BytesLike] | ArrowColumn,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
        num_threads: int | None = None,
    ) -> tuple[Any, Any]:
        """Like `encode_batch`, but returns two NumPy arrays: text `i` has the `int32` ids
        `ids[offsets[i]:offsets[i + 1]]`. `texts` may also be an Arrow array of strings."""
        try:
            options = self._compiled.splitting(split_special_tokens).options(add_special_tokens)
            return whole_texts.encode_flat(self._compiled.pipeline, texts, options, num_threads)
        finally:
            del texts

    def count(
        self,
        text: str | BytesLike,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> int:
        """Returns the number of tokens in `text`. This is faster than `len(encode(text))`."""
        try:
            options = self._compiled.splitting(split_special_tokens).options(add_special_tokens)
            return objects.count_text(self._compiled.pipeline.handle, text, options)
        finally:
            del text

    def head(
        self,
        text: str,
        max_tokens: int,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> str:
        """Returns the longest prefix of `text` that encodes to at most `max_tokens` ids."""
        compiled = self._compiled.splitting(split_special_tokens)
        return budgets.head(compiled, text, max_tokens, add_special_tokens)

    def tail(
        self,
        text: str,
        max_tokens: int,
        *,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> str:
        """Returns a suffix of `text` that encodes to at most `max_tokens` ids.

        With one more character of `text`, the suffix would have too many.
        """
        compiled = self._compiled.splitting(split_special_tokens)
        return budgets.tail(compiled, text, max_tokens, add_special_tokens)

    def split(
        self,
        text: str,
        max_tokens: int,
        *,
        separators: Iterable[str] = (),
        overlap: int = 0,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> list[str]:
        """Cuts `text` into chunks that each encode to at most `max_tokens` ids.

        Each chunk but the last is as long as fits, and is shortened to end after a separator, if
        one lies in its second half. List `separators` from the most wanted to the least. With an
        `overlap`, each chunk starts with up to that many tokens from the end of the chunk before.
        Without one, the chunks join to `text`.
        """
        compiled = self._compiled.splitting(split_special_tokens)
        options = separators, overlap, add_special_tokens
        spans = budgets.split_spans(compiled, text, max_tokens, *options)
        return [text[start:end] for start, end in spans]

    def split_spans(
        self,
        text: str,
        max_tokens: int,
        *,
        separators: Iterable[str] = (),
        overlap: int = 0,
        add_special_tokens: bool = True,
        split_special_tokens: bool | None = None,
    ) -> list[tuple[int, int]]:
        """Returns the `(start, end)` in `text`, in characters, of each chunk that `split` gives."""
        compiled = self._compiled.splitting(split_special_tokens)
        options = separators, overlap, add_special_tokens
        return budgets.split_spans(compiled, text, max_tokens, *options)

    def __copy__(self) -> IncrementalTokenizer:
        return self

    def __deepcopy__(self, memo: object) -> IncrementalTokenizer:
        return self

    def __getstate__(self) -> dict[str, Any]:
        attributes = pickling.subclass_attributes(self)
        return pickling.stamp(**self._compiled.state(), attributes=attributes)

    def __setstate__(self, stored: object) -> None:
        state = pickling.upgrade(stored)
        self._take(Compiled.from_state(state))
        pickling.set_attributes(self, state["attributes"])


class IncrementalSession(PlainSession, IdSequence):
    """A text that you can edit at its end. Index or iterate over the session to read its ids.

    After every call, the ids are those that Hugging Face's `encode` gives the whole text. Each
    method that edits returns `keep`, the number of leading ids that did not change. A call that
    raises leaves the session as it was. Lengths are counted in UTF-8 bytes.

    `tokenizer` is an `IncrementalTokenizer`, or a tokenizer of Hugging Face or tiktoken.
    `split_special_tokens=None` takes the tokenizer's own setting. With `errors="replace"`, bytes
    that are not UTF-8 become U+FFFD instead of raising `UnicodeDecodeError`.
    """

    __slots__ = ()

    def __init__(
        self,
        tokenizer: IncrementalTokenizer | ForeignTokenizer,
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
            self._start(compiled, plain_options(add_special_tokens, split_special_tokens, errors))
            self.append(text)
        finally:
            del text  # It may be a view: see _core/bridge.py.

    @classmethod
    def from_pretrained(
        cls, name_or_path: str | os.PathLike[str], **options: Any
    ) -> IncrementalSession:
        """Loads a tokenizer and starts a session. Options that a session does not have, such as
        `revision`, go to `IncrementalTokenizer.from_pretrained`."""
        for_session = {name: options.pop(name) for name in _SESSION_OPTIONS if name in options}
        for name in options:  # transformers takes any keyword, so a slip would go unnoticed
            import difflib

            if meant := difflib.get_close_matches(name, _SESSION_OPTIONS, cutoff=0.9):
                raise TypeError(f"unexpected option {name!r}; did you mean {meant[0]!r}?")
        return cls(IncrementalTokenizer.from_pretrained(name_or_path, **options), **for_session)

    def _bare_fork(self) -> IncrementalSession:
        return fork_as(type(self), self)

    def _as_array(self, dtype: Any) -> Any:
        return ids_as_array(self, dtype)

    @property
    def ids(self) -> list[int]:
        """All ids, as a new list."""
        return objects.Session.__getitem__(self, slice(None))

    def ids_at(self, num_bytes: int) -> list[int]:
        """Returns the ids of the text's first `num_bytes` bytes. The session does not change."""
        return self._ids_at(bridge.as_length(num_bytes))

    def count_at(self, num_bytes: int) -> int:
        """Counts the ids of the first `num_bytes` bytes. This is fast in a long session too."""
        return check(
            call(lib.cwbpe_session_ids_at, self._handle, bridge.as_length(num_bytes), ffi.NULL)
        )

    def offsets(self, start: int = 0) -> list[tuple[int, int]]:
        """Returns the character spans of `self[start:]`, like Hugging Face's `Encoding.offsets`."""
        return read_offsets(self, start)

    @property
    def text(self) -> str:
        """The text so far, without an unfinished last character: see `pending`."""
        return bridge.read_text(lib.cwbpe_session_text, self._handle, lib.CWBPE_DECODED, 0)

    @property
    def pending(self) -> bytes:
        """The bytes of an unfinished last character, which is not yet in `text` or the ids."""
        return read_utf8(self, lib.CWBPE_PENDING)

    def verify(self) -> None:
        """Encodes `text` with Hugging Face or tiktoken, and raises `MismatchError` if the result
        differs from the session's ids."""
        frozen = self.fork()  # so that another thread cannot edit between the two reads
        oracle = self._compiled.oracle(self._options["split_special_tokens"])
        oracle.check(frozen.text, frozen.ids, self._options["add_special_tokens"])

    def _model_ids(self) -> Any:
        return model_view.joined(*model_view.model_ids(self))

    def _check_prompt(self, prompt: list[int]) -> None:
        model_view.check_prompt(self, prompt)

    def _append_generated(self, ids: list[int]) -> None:
        model_view.append_generated(self, ids)

    def apply_chat_template(self, messages: Iterable[Mapping[str, object]], **kwargs: Any) -> int:
        """Renders `messages` with the chat template, and calls `update` with that text."""
        if self._options["add_special_tokens"]:
            raise ValueError(
                "a chat template writes its own special tokens: create the session with"
                " add_special_tokens=False"
            )
        return self.update(self._compiled.renderer.render(messages, kwargs))

    def __repr__(self) -> str:
        return f"<IncrementalSession: {len(self)} ids, {self.num_bytes} bytes>"

    def __getstate__(self) -> dict[str, Any]:
        seam = read_seam(self)
        return pickling.stamp(
            tokenizer=self._compiled.state(),
            options=self._options,
            appended=read_utf8(self, lib.CWBPE_APPENDED),
            seam={
                "opening_taken": seam.opening_taken,
                "doubt_start": seam.doubt_start,
                "doubtful": list(seam.doubtful)[: seam.doubt_count],
                **({"inside_word": 1} if seam.inside_word else {}),
            },
            attributes=pickling.subclass_attributes(self),
        )

    def __setstate__(self, stored: object) -> None:
        state = pickling.upgrade(stored)
        self._start(Compiled.from_state(state["tokenizer"]), state["options"])
        IncrementalSession.append(self, state["appended"])
        seam = state["seam"] | {"doubt_count": len(state["seam"].get("doubtful", ()))}
        check(call(lib.cwbpe_session_set_seam, self._handle, ffi.new("cwbpe_seam *", seam)))
        pickling.set_attributes(self, state["attributes"])
