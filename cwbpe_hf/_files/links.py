"""Links a file or a folder into a temporary folder, or copies it there on Windows."""

import shutil
import sys
from pathlib import Path


def link(place: Path, target: Path, unneeded: tuple[str, ...] = ()) -> None:
    """Creates a symbolic link at `place` that points to `target`, or a copy on Windows.

    On Windows a symbolic link needs a privilege. The copy leaves out the files and folders whose
    names have one of the `unneeded` endings."""
    if sys.platform != "win32":
        place.symlink_to(target.resolve())
    elif target.name.endswith(unneeded):
        return
    elif target.is_dir():
        patterns = (f"*{ending}" for ending in unneeded)
        shutil.copytree(target, place, ignore=shutil.ignore_patterns(*patterns))
    else:
        shutil.copyfile(target, place)
