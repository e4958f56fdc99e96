"""Chooses the data files of a folder that has no data set card (README metadata) to list them.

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
    """Returns whether the folder has a data set card that says which files to read, or how."""
    cards = (folder / "README.md", folder / ".huggingface.yaml")
    lines = (line for card in cards if card.is_file() for line in card.read_bytes().splitlines())
    return any(line.startswith(b"configs:") for line in lines)


def _listing(folder: Path, patterns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Returns, for each split, the paths of the folder's data files that match its patterns."""
    splits = DataFilesDict.from_patterns(patterns, base_path=folder.as_posix())
    return {
        str(split): [path for path in paths if may_hold_data(Path(path).name)]
        for split, paths in splits.items()
    }


def files_by_split(folder: Path, is_split_asked: bool) -> dict[str, list[str]]:
    """Returns the paths of the folder's data files, by the name of their split.

    A document's name, such as `training.md`, can look like a split's by chance. So if the splits
    found hold no zip archive and no known format other than documents, all of the folder's files
    are returned as "train", unless the user asked for a split.
    """
    try:
        splits = _listing(folder, get_data_patterns(folder.as_posix()))
    except EmptyDatasetError:
        return {"train": []}
    files = (DataFile(path, None) for paths in splits.values() for path in paths)
    if is_split_asked or any(
        file.is_zip or (file.format and not file.is_document) for file in files
    ):
        return splits
    return _listing(folder, {"train": ["**"]})


def main_format(files: Iterable[DataFile]) -> str | None:
    """Returns the format that most of the files have, or None if no file has a known format.

    Documents such as Markdown often lie beside data, so they count only if there is no other data.
    """
    known = [file for file in files if file.format]
    counts = Counter(
        file.format for file in [file for file in known if not file.is_document] or known
    )
    return max(reversed(_PREFERENCE), key=counts.__getitem__) if counts else None


def data_files_in(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if (file := DataFile(path.name, None)).format or file.is_zip
        if path.is_file() and may_hold_data(path.relative_to(folder).as_posix())
    )
