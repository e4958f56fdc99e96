"""Reads what the commands are given: a tokenizer and text files."""

import codecs
import contextlib
import os
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from .._core.errors import CwbpeError, InvalidTokenizerError, UnsupportedTokenizerError
from .._text.public import IncrementalTokenizer
from .signatures import binary_kind
from .terminal import BadInput, notice

STDIN = "-"
ENCODING_ADVICE = "; name its encoding with --encoding"
MARK = "\ufeff"
_CHUNK_BYTES = 1 << 16
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def not_a_model(model: str, cause: object) -> BadInput:
    """Returns the error which says that the MODEL argument cannot be loaded, and why.

    The message explains MODEL, because the commonest mistake is to leave it out, so that a text or
    a config takes its place."""
    return BadInput(
        f"{model} was taken as MODEL, which must be a name on the Hub, a model's folder or a"
        f" tokenizer.json, but it cannot be loaded: {str(cause).removeprefix(f'{model}: ')}"
    )


def _is_file(model: str) -> bool:
    """Returns whether the MODEL argument names a file, and not a folder or a model on the Hub.

    Raises `BadInput` if it looks like a path that does not exist."""
    path = Path(model)
    if not path.exists() and (
        path.suffix == ".json" or model.startswith((".", "/", os.sep)) or path.drive
    ):
        raise not_a_model(model, "there is no such file or folder")
    return path.exists() and not path.is_dir()


@contextlib.contextmanager
def _loading(model: str) -> Iterator[None]:
    """Turns a failure to load `model` inside the `with` block into a `BadInput`.

    `MemoryError` and our own errors, except `InvalidTokenizerError`, pass through."""
    try:
        yield
    except InvalidTokenizerError as error:
        raise not_a_model(model, error) from None
    except (CwbpeError, MemoryError):
        raise
    except Exception as error:  # transformers and the Hub's client raise many kinds
        raise not_a_model(model, error) from None


def load_tokenizer(model: str) -> IncrementalTokenizer:
    is_file = _is_file(model)
    with _loading(model):
        if is_file:
            return IncrementalTokenizer.from_file(model)
        return IncrementalTokenizer.from_pretrained(model)


def load_definition(model: str) -> tuple[bytes, IncrementalTokenizer | None]:
    """Returns the tokenizer.json that `load_tokenizer` would compile, and the loaded tokenizer.

    The tokenizer is None if `model` is a file, or is unsupported."""
    if _is_file(model):
        return Path(model).read_bytes(), None
    with contextlib.suppress(UnsupportedTokenizerError):
        tokenizer = load_tokenizer(model)
        return tokenizer._compiled.pipeline.definition, tokenizer

    from .._hugging_face.loading import load_pretrained
    from .._hugging_face.snapshot import take_snapshot

    with _loading(model):
        return take_snapshot(load_pretrained(model, {})).definition, None


def display_name(file: str) -> str:
    return "standard input" if file == STDIN else file


def file_size(file: str) -> int | None:
    return os.path.getsize(file) if file != STDIN and os.path.isfile(file) else None


def _open(file: str) -> contextlib.AbstractContextManager[BinaryIO]:
    if file == STDIN and sys.stdin is None:
        raise BadInput("standard input is closed")
    try:
        return contextlib.nullcontext(sys.stdin.buffer) if file == STDIN else open(file, "rb")
    except OSError as error:
        raise BadInput(f"{file}: {error.strerror}") from None


def marked_encoding(head: bytes) -> str:
    """Returns the encoding named by the byte-order mark that `head` starts with, or "utf-8"."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8")


def check_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)  # rejects codecs that are not for text, such as base64
        codecs.getincrementaldecoder(encoding)
    except LookupError:
        raise BadInput(f"--encoding: {encoding} is not a text encoding") from None


def notice_kept_mark(name: str, first_text: str, encoding: str) -> None:
    """Prints a notice if a UTF-8 file starts with a byte-order mark that is kept as text."""
    if first_text.startswith(MARK) and codecs.lookup(encoding).name == "utf-8":
        notice(
            f"{name} begins with a UTF-8 byte-order mark, which is kept as text; pass"
            " --encoding utf-8-sig to drop it"
        )


def read_text(file: str, encoding: str | None) -> Iterator[str]:
    """Yields the text of a file or of standard input in chunks, as it arrives.

    Line endings and any UTF-8 byte-order mark are left unchanged."""
    with _open(file) as stream:
        chunks = iter(partial(stream.read1, _CHUNK_BYTES), b"")  # type: ignore[attr-defined]
        head = b""
        while any(mark.startswith(head) for mark in _MARKS) and (more := next(chunks, b"")):
            head += more
        encoding = encoding or marked_encoding(head)
        check_encoding(encoding)
        decoder, read, begun = codecs.getincrementaldecoder(encoding)(), 0, False
        for chunk in chain([head], chunks, [b""]):
            read += len(chunk)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:  # a missing byte-order mark has no position
                if kind := binary_kind(head):
                    raise BadInput(f"{display_name(file)}: it is {kind} data, not text") from None
                offset = 0
                if isinstance(error, UnicodeDecodeError):
                    offset = read - len(error.object) + error.start
                raise BadInput(
                    f"{display_name(file)}: not valid {encoding} at byte offset {offset}"
                    + ENCODING_ADVICE
                ) from None
            if text and not begun:
                begun = True
                notice_kept_mark(display_name(file), text, encoding)
            yield text
