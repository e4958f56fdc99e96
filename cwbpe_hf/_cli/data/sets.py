"""Finds the files of a data set: a single one, or those of a folder or a Hub name. The readers of
`datasets` guess at types and missing values, so they serve only where ours cannot."""

import contextlib
import dataclasses
import glob
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import datasets

from ..._files.links import link
from ..terminal import notice
from .files import FORMATS, DataFile
from .folders import data_files_in, files_by_split, has_card, main_format
from .request import EmptyFile, Request, choose_column
from .saved import is_saved, saved_shards, saved_splits

T = TypeVar("T")

_OWN_BUILDERS = ("CsvConfig", "JsonConfig", "ParquetConfig", "TextConfig")
_SHOWN_FILES = 8
# Any other option of a data set's card is one that only `datasets` knows.
_KNOWN_OPTIONS = {"sep", "delimiter", "encoding", "features"} | {
    field.name for field in dataclasses.fields(datasets.BuilderConfig)
}


def _chosen(splits: Mapping[str, T], split: str | None) -> list[T]:
    if split is not None and split not in splits:
        raise ValueError(f"there is no split {split!r}, only {', '.join(splits)}")
    return list(splits.values()) if split is None else [splits[split]]


def _read_loaded(parts: Iterable[Any], request: Request) -> Iterator[object]:
    for rows in parts:
        if rows.column_names is not None:  # Other columns may need a library to decode.
            rows = rows.select_columns([choose_column(request.column, rows.column_names)])
        for row in rows:
            yield row[choose_column(request.column, row)]


def _builder(source: str, config: str | None) -> Any:
    try:
        return datasets.load_dataset_builder(source, config)
    except ValueError as error:
        if "config" not in str(error).lower():
            raise
        problem = " ".join(str(error).partition("Example of usage")[0].split())
        raise ValueError(f"{problem}; see --config") from None


def _has_plain_options(config: Any) -> bool:
    """Whether we can read its files as it asks. A data set's config class is made at run time, from
    one of the library's."""
    stock = next((own for own in type(config).__mro__ if own.__name__ in _OWN_BUILDERS), None)
    if stock is None:
        return True
    options = {field.name for field in dataclasses.fields(stock)} - _KNOWN_OPTIONS
    defaults = stock()
    return all(getattr(config, name) == getattr(defaults, name) for name in options)


def _read_with_datasets(source: str, config: Any, request: Request) -> Iterator[object]:
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding else {}
    options |= {"na_filter": False, "converters": {request.column: str}}
    known = {name: value for name, value in options.items() if hasattr(config, name)}
    if "converters" in known:
        notice(f"{source} is read by datasets, whose CSV parser can drop or join rows")
    loaded = datasets.load_dataset(source, request.config, streaming=True, **known)
    return _read_loaded(_chosen(loaded, request.split), request)


def _notice_left_out(names: list[str]) -> None:
    if names:
        shown = ", ".join(names[:_SHOWN_FILES]) + ", ..." * (len(names) > _SHOWN_FILES)
        notice(
            f"these files were not checked, since they are in no split,"
            f" or of another format: {shown}"
        )


def _unlisted(folder: Path, splits: Mapping[str, list[str]]) -> list[str]:
    """A split's name in one file's name, or a majority of one format, leaves the others out."""
    listed = {Path(path).resolve() for own in splits.values() for path in own}
    paths = [path for path in data_files_in(folder) if path.resolve() not in listed]
    return [str(path.relative_to(folder)) for path in paths]


@contextlib.contextmanager
def _naming(file: DataFile) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each decompressor has its own kind.
        raise ValueError(f"{file.name}: {str(error) or type(error).__name__}") from None


def _of_main_format(listed: list[DataFile]) -> list[DataFile]:
    """With zip archives opened. There are none if we do not read that format."""
    files = []
    for file in listed:
        with _naming(file):
            files += file.unzipped()
    kind = main_format(files)
    if kind not in FORMATS.values():
        return []
    _notice_left_out([own.name for own in files if own.format != kind])
    return [own for own in files if own.format == kind]


def _no_data_file() -> ValueError:
    return ValueError(
        f"it holds no file that ends in one of {', '.join(FORMATS)}, other than a README or a"
        " license; other text files can be given without --dataset"
    )


def _read_plain_folder(folder: Path, request: Request) -> Iterator[object]:
    splits = files_by_split(folder, request.split is not None)
    paths = [path for own in _chosen(splits, request.split) for path in own]
    if files := _of_main_format([DataFile(path, request.encoding) for path in paths]):
        _notice_left_out(_unlisted(folder, splits))
        return _read_files(files, request)
    if not paths:
        raise _no_data_file()
    try:
        return _read_as_configured(str(folder), request)
    except datasets.exceptions.DataFilesNotFoundError:
        raise _no_data_file() from None


def _read_as_configured(source: str, request: Request) -> Iterator[object]:
    config = _builder(source, request.config).config
    if request.config is None and Path(source).is_dir():
        _notice_left_out(_unlisted(Path(source), config.data_files or {}))
    encoding = getattr(config, "encoding", None)
    encoding = request.encoding or (None if encoding == "utf-8" else encoding)
    delimiter = getattr(config, "delimiter", None) or getattr(config, "sep", ",")
    paths = _chosen(config.data_files, request.split) if config.data_files else []
    listed = [DataFile(str(path), encoding, delimiter) for own in paths for path in own]
    is_plain = len(delimiter) == 1 and _has_plain_options(config)
    is_ours = is_plain and all(own.format or own.is_zip for own in listed)
    files = _of_main_format(listed) if is_ours else []
    return _read_files(files, request) if files else _read_with_datasets(source, config, request)


def _read_folder(folder: Path, request: Request) -> Iterator[object]:
    if request.config is None and not has_card(folder):
        return _read_plain_folder(folder, request)
    return _read_as_configured(str(folder), request)


def _read_files(files: list[DataFile], request: Request) -> Iterator[object]:
    empty = []
    for file in files:
        with _naming(file):
            try:
                yield from file.values(request.column)
            except EmptyFile:
                empty.append(file.name)
    if len(empty) == len(files):
        raise ValueError(f"every file is empty: {', '.join(empty)}")
    for name in empty:
        notice(f"{name} is empty")


def _read_through_links(folder: Path, request: Request) -> Iterator[object]:
    """`datasets` takes the brackets in a folder's name for a pattern."""
    with tempfile.TemporaryDirectory() as scratch:
        for file in filter(Path.is_file, folder.rglob("*")):
            place = scratch / file.relative_to(folder)
            place.parent.mkdir(parents=True, exist_ok=True)
            link(place, file)
        yield from _read_folder(Path(scratch), request)


def read_values(source: str, request: Request) -> Iterator[object]:
    """The values of one column, in one split or in all."""
    if not sys.stderr.isatty():
        datasets.disable_progress_bars()
    path = Path(source)
    if not path.exists() and (path.suffix in FORMATS or source.startswith((".", "/"))):
        raise FileNotFoundError("no such file or folder")
    if not (path.is_dir() or path.is_file()):
        return _read_as_configured(source, request)
    if path.is_dir() and not is_saved(path):
        # A folder's bare name, such as `csv`, could also be that of a builder.
        folder = path.absolute()
        read = _read_through_links if glob.has_magic(str(folder)) else _read_folder
        return read(folder, request)
    if request.config is not None:
        raise ValueError("it has no configurations; leave out --config")
    if path.is_dir():
        splits = _chosen(saved_splits(path), request.split)
        return _read_loaded((shard for own in splits for shard in saved_shards(own)), request)
    [file] = _chosen({"train": DataFile(str(path), request.encoding)}, request.split)
    members = file.unzipped()
    if members == [file]:
        return file.values(request.column)
    if files := _of_main_format(members):
        return _read_files(files, request)
    raise _no_data_file()
