"""Finds and reads the files of a data set, given as one file, a folder or a name on the Hub.

The readers of the `datasets` library guess at types and missing values, so they are used only for
files that ours cannot read.
"""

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
    """Returns a list of the value for `split`, or of all the values if `split` is None."""
    if split is not None and split not in splits:
        raise ValueError(f"there is no split {split!r}, only {', '.join(splits)}")
    return list(splits.values()) if split is None else [splits[split]]


def _read_loaded(parts: Iterable[Any], request: Request) -> Iterator[object]:
    """Yields the requested column's values from data sets that `datasets` has loaded."""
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
    """Returns whether a data set's config sets only options that our own readers support.

    Returns True for a format that we do not read. The format is found among the config's base
    classes, because `datasets` makes the config's own class at run time.
    """
    stock = next((base for base in type(config).__mro__ if base.__name__ in _OWN_BUILDERS), None)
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
    """Returns the relative paths of the folder's data files that belong to no split.

    A file can end up in no split when other files are named after a split and it is not, or when
    most files have another format.
    """
    listed = {Path(path).resolve() for split_paths in splits.values() for path in split_paths}
    paths = [path for path in data_files_in(folder) if path.resolve() not in listed]
    return [str(path.relative_to(folder)) for path in paths]


@contextlib.contextmanager
def _naming(file: DataFile) -> Iterator[None]:
    """Turns any error in the `with` block into a `ValueError` that names the file."""
    try:
        yield
    except Exception as error:  # Each decompressor has its own kind.
        raise ValueError(f"{file.name}: {str(error) or type(error).__name__}") from None


def _of_main_format(listed: list[DataFile]) -> list[DataFile]:
    """Returns the files that have the commonest format, after opening any zip archives.

    The user is told which files are left out. The list is empty if we cannot read that format."""
    files = []
    for file in listed:
        with _naming(file):
            files += file.unzipped()
    kind = main_format(files)
    if kind not in FORMATS.values():
        return []
    _notice_left_out([file.name for file in files if file.format != kind])
    return [file for file in files if file.format == kind]


def _no_data_file() -> ValueError:
    return ValueError(
        f"it holds no file that ends in one of {', '.join(FORMATS)}, other than a README or a"
        " license; other text files can be given without --dataset"
    )


def _read_plain_folder(folder: Path, request: Request) -> Iterator[object]:
    """Returns the requested column's values from a folder that has no data set card."""
    splits = files_by_split(folder, request.split is not None)
    paths = [path for split_paths in _chosen(splits, request.split) for path in split_paths]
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
    """Returns the requested column's values from the files that `datasets` finds for `source`.

    Our own readers are used if they support the files and the data set's options."""
    config = _builder(source, request.config).config
    if request.config is None and Path(source).is_dir():
        _notice_left_out(_unlisted(Path(source), config.data_files or {}))
    encoding = getattr(config, "encoding", None)
    encoding = request.encoding or (None if encoding == "utf-8" else encoding)
    delimiter = getattr(config, "delimiter", None) or getattr(config, "sep", ",")
    paths = _chosen(config.data_files, request.split) if config.data_files else []
    listed = [
        DataFile(str(path), encoding, delimiter) for split_paths in paths for path in split_paths
    ]
    is_plain = len(delimiter) == 1 and _has_plain_options(config)
    is_ours = is_plain and all(file.format or file.is_zip for file in listed)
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
    """Yields the requested column's values from a folder, by reading a temporary mirror of it.

    The mirror holds a link to each file (a copy on Windows). It is needed if the folder's path has
    characters such as brackets, which `datasets` would take for a glob pattern.
    """
    with tempfile.TemporaryDirectory() as scratch:
        for file in filter(Path.is_file, folder.rglob("*")):
            place = scratch / file.relative_to(folder)
            place.parent.mkdir(parents=True, exist_ok=True)
            link(place, file)
        yield from _read_folder(Path(scratch), request)


def read_values(source: str, request: Request) -> Iterator[object]:
    """Returns the values of a data set's requested column, from one split or from all."""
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
        return _read_loaded((shard for split in splits for shard in saved_shards(split)), request)
    [file] = _chosen({"train": DataFile(str(path), request.encoding)}, request.split)
    members = file.unzipped()
    if members == [file]:
        return file.values(request.column)
    if files := _of_main_format(members):
        return _read_files(files, request)
    raise _no_data_file()
