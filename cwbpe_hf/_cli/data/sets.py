"""Finds the files of a data set: a single one, or those that `datasets` lists for a folder or a Hub
name. Its own readers guess at types and missing values, so they serve only where ours cannot."""

import dataclasses
import glob
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import datasets

from ..terminal import notice
from .files import FORMATS, DataFile, may_hold_data
from .request import EmptyFile, Request, choose_column

T = TypeVar("T")

_OWN_BUILDERS = {
    "CsvConfig": "table",
    "JsonConfig": "json",
    "ParquetConfig": "parquet",
    "TextConfig": "text",
}
_SHOWN_FILES = 8
# Any other option of a data set's card is one that only `datasets` knows.
_KNOWN_OPTIONS = {"sep", "delimiter", "encoding", "features"} | {
    field.name for field in dataclasses.fields(datasets.BuilderConfig)
}


def _chosen(splits: Mapping[str, T], split: str | None) -> list[T]:
    if split is not None and split not in splits:
        raise ValueError(f"there is no split {split!r}, only {', '.join(splits)}")
    return list(splits.values()) if split is None else [splits[split]]


def _read_loaded(loaded: Any, request: Request) -> Iterator[object]:
    for rows in _chosen(loaded if isinstance(loaded, dict) else {"train": loaded}, request.split):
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


def _plain_format(config: Any) -> str | None:
    """The format of its files, if we can read them with its options. A data set's config class is
    made at run time, from one of the library's."""
    stock = next((own for own in type(config).__mro__ if own.__name__ in _OWN_BUILDERS), None)
    if stock is None:
        return None
    options = {field.name for field in dataclasses.fields(stock)} - _KNOWN_OPTIONS
    defaults = stock()
    is_plain = all(getattr(config, name) == getattr(defaults, name) for name in options)
    return _OWN_BUILDERS[stock.__name__] if is_plain else None


def _read_with_datasets(source: str, config: Any, request: Request) -> Iterator[object]:
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding else {}
    options |= {"na_filter": False, "converters": {request.column: str}}
    known = {name: value for name, value in options.items() if hasattr(config, name)}
    if "converters" in known:
        notice(f"{source} is read by datasets, whose CSV parser can drop or join rows")
    return _read_loaded(
        datasets.load_dataset(source, request.config, streaming=True, **known), request
    )


def _data_files_in(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if (file := DataFile(path.name, None)).format or file.is_zip
        if path.is_file() and may_hold_data(path.relative_to(folder).as_posix())
    )


def _notice_left_out(names: list[str]) -> None:
    if names:
        shown = ", ".join(names[:_SHOWN_FILES]) + ", ..." * (len(names) > _SHOWN_FILES)
        notice(f"not checked, since datasets does not count them as part of the data set: {shown}")


def _unlisted(folder: Path, config: Any) -> list[str]:
    """A split's name in one file's name, or a majority of one format, leaves the others out."""
    listed = {Path(path).resolve() for own in (config.data_files or {}).values() for path in own}
    paths = [path for path in _data_files_in(folder) if path.resolve() not in listed]
    return [str(path.relative_to(folder)) for path in paths]


def _read_collection(source: str, request: Request) -> Iterator[object]:
    config = _builder(source, request.config).config
    if request.config is None and Path(source).is_dir():
        _notice_left_out(_unlisted(Path(source), config))
    encoding = getattr(config, "encoding", None)
    encoding = request.encoding or (None if encoding == "utf-8" else encoding)
    delimiter = getattr(config, "delimiter", None) or getattr(config, "sep", ",")
    paths = _chosen(config.data_files, request.split) if config.data_files else []
    listed = [DataFile(str(path), encoding, delimiter) for own in paths for path in own]
    kind = _plain_format(config) if len(delimiter) == 1 else None
    is_ours = kind and all(own.format or own.is_zip for own in listed)
    files = [member for own in listed for member in own.unzipped()] if is_ours else []
    if not any(own.format == kind for own in files):
        return _read_with_datasets(source, config, request)
    _notice_left_out([own.name for own in files if own.format != kind])
    return _read_files([own for own in files if own.format == kind], request)


def _read_files(files: list[DataFile], request: Request) -> Iterator[object]:
    empty = []
    for file in files:
        try:
            yield from file.values(request.column)
        except EmptyFile:
            empty.append(file.name)
        except (ValueError, OSError, EOFError) as error:
            raise ValueError(f"{file.name}: {error}") from None
    if len(empty) == len(files):
        raise ValueError(f"every file is empty: {', '.join(empty)}")
    for name in empty:
        notice(f"{name} is empty")


def _read_through_links(folder: Path, request: Request) -> Iterator[object]:
    """`datasets` takes the brackets in a folder's name for a pattern."""
    with tempfile.TemporaryDirectory() as scratch:
        for file in filter(Path.is_file, folder.rglob("*")):
            link = scratch / file.relative_to(folder)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file.absolute())
        yield from _read_collection(scratch, request)


def read_values(source: str, request: Request) -> Iterator[object]:
    """The values of one column, in one split or in all."""
    if not sys.stderr.isatty():
        datasets.disable_progress_bars()
    path = Path(source)
    if not path.exists() and (path.suffix in FORMATS or source.startswith((".", "/"))):
        raise FileNotFoundError("no such file or folder")
    is_saved = (path / "state.json").is_file() or (path / "dataset_dict.json").is_file()
    if not is_saved and path.is_dir() and glob.has_magic(str(path.absolute())):
        return _read_through_links(path, request)
    if not (is_saved or path.is_file()):
        # A folder's bare name, such as `csv`, could also be that of a builder.
        return _read_collection(str(path.absolute()) if path.is_dir() else source, request)
    if request.config is not None:
        raise ValueError("it has no configurations; leave out --config")
    if is_saved:
        return _read_loaded(datasets.load_from_disk(source), request)
    [file] = _chosen({"train": DataFile(str(path), request.encoding)}, request.split)
    return file.values(request.column)
