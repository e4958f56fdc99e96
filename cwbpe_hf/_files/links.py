"""Makes a file or a folder appear in a temporary folder."""

import shutil
import sys
from pathlib import Path


def link(place: Path, target: Path, unneeded: tuple[str, ...] = ()) -> None:
    """On Windows a symbolic link takes a privilege, so this copies there: all but the files and
    folders whose names have one of the `unneeded` endings."""
    if sys.platform != "win32":
        place.symlink_to(target.resolve())
    elif target.name.endswith(unneeded):
        return
    elif target.is_dir():
        patterns = (f"*{ending}" for ending in unneeded)
        shutil.copytree(target, place, ignore=shutil.ignore_patterns(*patterns))
    else:
        shutil.copyfile(target, place)
