"""Opens a data set that `save_to_disk` of the `datasets` library wrote to a folder.

`load_from_disk` would restore the format that the data set had, which can hide the column of text
and need a library that is not installed.
"""

import json
from pathlib import Path
from typing import Any

import datasets

_SPLITS, _STATE = "dataset_dict.json", "state.json"


def is_saved(folder: Path) -> bool:
    """Returns whether the folder was written by `save_to_disk` of the `datasets` library."""
    has_rows = (folder / _STATE).is_file() and (folder / "dataset_info.json").is_file()
    return has_rows or (folder / _SPLITS).is_file()


def _field(file: Path, name: str) -> Any:
    try:
        return json.loads(file.read_bytes())[name]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{file.name} is damaged, or was not written by save_to_disk") from None


def saved_splits(folder: Path) -> dict[str, Path]:
    if not (folder / _SPLITS).is_file():
        return {"train": folder}
    return {name: folder / name for name in _field(folder / _SPLITS, "splits")}


def saved_shards(split: Path) -> list[Any]:
    names = [entry["filename"] for entry in _field(split / _STATE, "_data_files")]
    return [datasets.Dataset.from_file(str(split / name)) for name in names]
