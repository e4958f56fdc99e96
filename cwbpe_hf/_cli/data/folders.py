"""Chooses the files of a folder that has no card to name them.

`datasets` finds the splits. Its guess at the format is not used: it counts a README or a license as
data, and what it makes of Markdown depends on its version.
"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from datasets.data_files import DataFilesDict, EmptyDatasetError, get_data_patterns

from .files import DataFile, may_hold_data

# Of two formats with as many files, the later wins. Only `datasets` reads "other".
_PREFERENCE = ("text", "other", "table", "json", "parquet")


def has_card(folder: Path) -> bool:
    """Whether its metadata, if any, says which files to read or how."""
    cards = (folder / "README.md", folder / ".huggingface.yaml")
    lines = (line for own in cards if own.is_file() for line in own.read_bytes().splitlines())
    return any(line.startswith(b"configs:") for line in lines)


def _listing(folder: Path, patterns: dict[str, list[str]]) -> dict[str, list[str]]:
    splits = DataFilesDict.from_patterns(patterns, base_path=folder.as_posix())
    return {
        str(split): [path for path in paths if may_hold_data(Path(path).name)]
        for split, paths in splits.items()
    }


def files_by_split(folder: Path, is_split_asked: bool) -> dict[str, list[str]]:
    """A document such as `training.md` is the whole of a split only if one is asked for."""
    try:
        splits = _listing(folder, get_data_patterns(folder.as_posix()))
    except EmptyDatasetError:
        return {"train": []}
    files = (DataFile(path, None) for paths in splits.values() for path in paths)
    if is_split_asked or any(own.is_zip or (own.format and not own.is_document) for own in files):
        return splits
    return _listing(folder, {"train": ["**"]})


def main_format(files: Iterable[DataFile]) -> str | None:
    """That of the most files. Documents often lie beside data, so they count only without any."""
    known = [own for own in files if own.format]
    counts = Counter(own.format for own in [own for own in known if not own.is_document] or known)
    return max(reversed(_PREFERENCE), key=counts.__getitem__) if counts else None


def data_files_in(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if (file := DataFile(path.name, None)).format or file.is_zip
        if path.is_file() and may_hold_data(path.relative_to(folder).as_posix())
    )
