"""Reads one column of a data set: a local file, a folder or a Hub name."""

import glob
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import datasets

_BUILDERS = {
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".csv": "csv",
    ".tsv": "csv",
    ".parquet": "parquet",
    ".txt": "text",
    ".text": "text",
    ".md": "text",
}
_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")


def _load_file(path: Path, column: str, encoding: str | None) -> Any:
    name = Path(path.name.lower())
    suffix = (name.with_suffix("") if name.suffix in _COMPRESSIONS else name).suffix
    if suffix not in _BUILDERS:
        raise ValueError(f"the file's name must end in one of {', '.join(_BUILDERS)}")
    builder = _BUILDERS[suffix]
    options: dict[str, Any] = {} if builder == "parquet" else {"encoding": encoding}
    if builder == "csv":
        # Cells such as 007 and NA are text here, not a number and a missing value.
        options |= {
            "converters": {column: str},
            "na_filter": False,
            "sep": "\t" if suffix == ".tsv" else ",",
        }
        # pandas would take a row with too many cells for one with an index, or else cut it short.
        options["index_col"] = False
        warnings.filterwarnings("error", message="Length of header")
    return datasets.load_dataset(
        builder, data_files=glob.escape(str(path)), streaming=True, **options
    )


def _load(source: str, column: str, encoding: str | None) -> Any:
    path = Path(source)
    if path.is_file():
        return _load_file(path, column, encoding)
    if not path.exists() and (path.suffix in _BUILDERS or source.startswith((".", "/"))):
        raise FileNotFoundError("no such file or folder")
    if (path / "state.json").is_file() or (path / "dataset_dict.json").is_file():
        return datasets.load_from_disk(source)
    return datasets.load_dataset(source, streaming=True)


def read_column(source: str, column: str, split: str | None, encoding: str | None) -> Iterator[Any]:
    """The values in one split, or in all."""
    if not sys.stderr.isatty():
        datasets.disable_progress_bars()
    loaded = _load(source, column, encoding)
    splits = loaded if isinstance(loaded, dict) else {"train": loaded}
    if split is not None and split not in splits:
        raise ValueError(f"there is no split {split!r}, only {', '.join(splits)}")
    for name in splits if split is None else [split]:
        for row in splits[name]:
            if column not in row:
                raise ValueError(
                    f"there is no column {column!r}, only {', '.join(row)}; see --column"
                )
            yield row[column]
