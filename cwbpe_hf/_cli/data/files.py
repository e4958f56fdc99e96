"""Reads one column of one data file.

The file's suffix gives its format, and its first bytes give its compression.
"""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import json
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

import fsspec
import pyarrow.parquet

from ..signatures import HEAD_BYTES, binary_kind
from ..sources import ENCODING_ADVICE, MARK, marked_encoding, notice_kept_mark
from .request import EmptyFile, choose_column, columns_like, no_column
from .tables import read_table

_DOCUMENTS = (".md", ".markdown", ".rst")
FORMATS = {
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv"), "table"),
    ".parquet": "parquet",
    **dict.fromkeys((".txt", ".text", *_DOCUMENTS), "text"),
}
_LEFT_TO_DATASETS = dict.fromkeys((".arrow", ".tar", ".xml", ".h5", ".hdf5", ".lance"), "other")
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".lz4")
_DECOMPRESSORS: dict[str | None, Callable[[Any], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda stream: pyarrow.CompressedInputStream(stream, "zstd"),
    "lz4": lambda stream: pyarrow.CompressedInputStream(stream, "lz4"),
}
_DESCRIPTION = re.compile(r"(readme|licen[cs]e)(\.(md|markdown|rst|te?xt))?|dataset_infos?\.json")
_JSON_SPACE = re.compile(r"[ \t\r\n]*")


def _json_values(lines: Iterator[str]) -> Iterator[Any]:
    """Yields each top-level value of a JSON or JSON Lines file.

    It parses one line at a time until a value spans several lines, and then reads the rest whole.
    """
    decoder = json.JSONDecoder(parse_int=len)  # No number is used, and `int` refuses a long one.
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                yield decoder.decode(line)
        except json.JSONDecodeError:
            rest, pos = line + "".join(lines), 0
            while (space := _JSON_SPACE.match(rest, pos)) and space.end() < len(rest):
                try:
                    value, pos = decoder.raw_decode(rest, space.end())
                except json.JSONDecodeError as error:
                    advice = ENCODING_ADVICE * ("\0" in line)
                    place = f"line {number + error.lineno - 1}, column {error.colno}"
                    raise ValueError(f"{place} is not valid JSON: {error.msg}{advice}") from None
                yield value


def _read_json(lines: Iterator[str], column: str) -> Iterator[object]:
    """Yields the value of `column` in each row of a JSON or JSON Lines file.

    A row that lacks the column yields None, but some row must have it."""
    names: dict[str, None] = {}
    found = has_content = False
    for value in _json_values(lines):
        has_content = True
        for row in value if isinstance(value, list) else [value]:
            fields = row if isinstance(row, dict) else {"text": row}
            if columns_like(column, fields):
                found = True
                yield fields[choose_column(column, fields)]
            else:
                names |= dict.fromkeys(() if found else fields)
                yield None
    if not found:
        raise no_column(column, names) if has_content and names else EmptyFile()


def may_hold_data(path: str) -> bool:
    """Returns whether a file may hold data, judging by its path within a folder or an archive.

    READMEs, licenses, a data set's metadata, and hidden or system files do not."""
    lowered = PurePosixPath(path.lower())
    is_hidden = any(part.startswith((".", "__")) for part in lowered.parts)
    return not is_hidden and not _DESCRIPTION.fullmatch(lowered.name)


class DataFile:
    """One file of a data set, which may be remote, compressed or inside a zip archive."""

    def __init__(
        self, path: str, encoding: str | None, delimiter: str = ",", member: str = ""
    ) -> None:
        """Describes the file at `path`, which may be a URL, without opening it.

        If `member` is given, `path` is a zip archive, and `member` names the file inside it."""
        self._path, self._encoding, self._member = path, encoding, member
        self.name = PurePosixPath(path).name + (f"/{member}" if member else "")
        name = PurePosixPath(self.name.lower())
        suffix = (name.with_suffix("") if name.suffix in _COMPRESSED_SUFFIXES else name).suffix
        self.format = FORMATS.get(suffix) or _LEFT_TO_DATASETS.get(suffix)
        self.is_zip, self.is_document = name.suffix == ".zip", suffix in _DOCUMENTS
        self._delimiter = "\t" if suffix == ".tsv" and delimiter == "," else delimiter

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        system, path = fsspec.filesystem("file"), self._path
        if "://" in path:
            system, path = fsspec.core.url_to_fs(path)
        # Unlike `fsspec.open`, this does not treat a name as a glob pattern.
        with contextlib.ExitStack() as stack:
            stream = stack.enter_context(system.open(path))
            if self._member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self._member))
            decompress = _DECOMPRESSORS.get(binary_kind(stream.read(HEAD_BYTES)))
            stream.seek(0)
            yield stack.enter_context(decompress(stream)) if decompress else stream

    def _head(self) -> bytes:
        with self._open() as stream:
            return bytes(stream.read(HEAD_BYTES))

    def unzipped(self) -> list[DataFile]:
        """Returns the data files inside this zip archive, or `[self]` if it is not an archive."""
        # Looking into each of a remote data set's files would take long.
        may_be_misnamed = self.format in FORMATS.values() and "://" not in self._path
        if not (self.is_zip or (may_be_misnamed and binary_kind(self._head()) == "zip")):
            return [self]
        with self._open() as stream, zipfile.ZipFile(stream) as archive:
            members = [
                name for name in archive.namelist() if name[-1:] != "/" and may_hold_data(name)
            ]
        files = [DataFile(self._path, self._encoding, self._delimiter, name) for name in members]
        if not (self.is_zip or any(file.format in FORMATS.values() for file in files)):
            raise ValueError(
                "it is a zip archive with no data file; if it is a workbook, save it as CSV"
            )
        return files

    def _lines(self) -> Iterator[str]:
        """Yields the file's decoded lines, keeping line endings and any UTF-8 byte-order mark."""
        head = self._head()
        if kind := binary_kind(head):
            raise ValueError(f"its content is {kind} data, although its name says that it is text")
        encoding = self._encoding or marked_encoding(head)
        with self._open() as stream:
            try:
                yield from io.TextIOWrapper(stream, encoding, newline="")
            except UnicodeError:
                raise ValueError(f"not valid {encoding}{ENCODING_ADVICE}") from None

    def _lines_without_mark(self) -> Iterator[str]:
        for number, line in enumerate(self._lines()):
            yield line if number else line.removeprefix(MARK)

    def _read_text(self, column: str) -> Iterator[str]:
        choose_column(column, ["text"])
        for number, line in enumerate(self._lines()):
            if number == 0:
                notice_kept_mark(self.name, line, self._encoding or "utf-8")
            yield line.rstrip("\r\n")

    def _read_parquet(self, column: str) -> Iterator[object]:
        with self._open() as stream:
            file = pyarrow.parquet.ParquetFile(
                stream if stream.seekable() else io.BytesIO(stream.read())
            )
            name = choose_column(column, file.schema_arrow.names)
            for batch in file.iter_batches(1024, columns=[name]):
                yield from batch.column(name).to_pylist()

    def values(self, column: str) -> Iterator[object]:
        """Returns an iterator over the value of `column` in each row of the file."""
        if self.format == "json":
            return _read_json(self._lines_without_mark(), column)
        if self.format == "table":
            return read_table(self.name, self._lines_without_mark, column, self._delimiter)
        if self.format == "parquet":
            return self._read_parquet(column)
        if self.format == "text":
            return self._read_text(column)
        raise ValueError(f"the file's name must end in one of {', '.join(FORMATS)}")
