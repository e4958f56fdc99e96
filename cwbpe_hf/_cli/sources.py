"""Reads what the commands are given: a tokenizer, text files and data sets."""

import codecs
import contextlib
import os
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import CwbpeError
from .._interop.loading import load_pretrained
from .._tokenizer import IncrementalTokenizer
from .terminal import BadInput

STDIN = "-"
_CHUNK_BYTES = 1 << 16
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _is_file(model: str) -> bool:
    path = Path(model)
    if not path.exists() and (path.suffix == ".json" or model.startswith((".", os.sep))):
        raise BadInput(f"{model}: no such file or folder")
    return path.exists() and not path.is_dir()


def _load_with_transformers(model: str) -> Any:
    try:
        return load_pretrained(model, {})
    except (CwbpeError, MemoryError):
        raise
    except Exception as error:  # transformers and the Hub's client raise many kinds
        raise BadInput(f"cannot load {model}: {error}") from None


def load_tokenizer(model: str) -> IncrementalTokenizer:
    if _is_file(model):
        return IncrementalTokenizer.from_file(model)
    return IncrementalTokenizer.from_tokenizer(_load_with_transformers(model))


def load_definition(model: str) -> bytes:
    """The tokenizer.json that `load_tokenizer` would compile."""
    if _is_file(model):
        return Path(model).read_bytes()

    from .._interop.snapshot import take_snapshot

    return take_snapshot(_load_with_transformers(model)).definition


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


def _marked_encoding(head: bytes) -> str:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8")


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # rejects codecs that are not for text, such as base64
        return codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise BadInput(f"--encoding: {encoding} is not a text encoding") from None


def read_text(file: str, encoding: str | None) -> Iterator[str]:
    """The file's text as it arrives, with its line endings and any UTF-8 mark unchanged."""
    with _open(file) as stream:
        chunks = iter(partial(stream.read1, _CHUNK_BYTES), b"")  # type: ignore[attr-defined]
        head = b""
        while any(mark.startswith(head) for mark in _MARKS) and (more := next(chunks, b"")):
            head += more
        encoding = encoding or _marked_encoding(head)
        decoder, read = _decoder(encoding), 0
        for chunk in chain([head], chunks, [b""]):
            read += len(chunk)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:  # a missing byte-order mark has no position
                offset = 0
                if isinstance(error, UnicodeDecodeError):
                    offset = read - len(error.object) + error.start
                raise BadInput(
                    f"{display_name(file)}: not valid {encoding} at byte offset {offset};"
                    " name its encoding with --encoding"
                ) from None
            yield text


def read_dataset(
    source: str, column: str, split: str | None, encoding: str | None
) -> Iterator[str]:
    try:
        from .._interop.datasets import read_column
    except ImportError:
        raise BadInput("--dataset needs the datasets package: install cwbpe-hf[datasets]") from None
    if os.path.isfile(source):
        with _open(source) as stream:
            encoding = encoding or _marked_encoding(stream.read(4))
        _decoder(encoding)
    try:
        values: Iterator[Any] = read_column(source, column, split, encoding)
        for row, value in enumerate(values):
            if not isinstance(value, str | None):
                raise ValueError(f"row {row} of {column!r} is {type(value).__name__}, not text")
            yield value or ""
    except Exception as error:  # datasets, pandas and Arrow each have their own kinds
        cause = error.__cause__ or error
        undecodable = isinstance(cause, UnicodeError) or "UTF8" in str(cause)
        advice = "; name its encoding with --encoding" if undecodable else ""
        raise BadInput(f"{source}: {str(cause) or type(cause).__name__}{advice}") from None
