"""Manages the cache folder of compiled tokenizers: its location, its safety and its size.

A file is written under another name and then renamed, and is never changed. So no reader sees half
of a file, and a process that has mapped one keeps its copy when the file is replaced or deleted.
"""

from __future__ import annotations

import contextlib
import functools
import mmap
import os
import stat
import sys
import time
from typing import Any

from .._core.errors import warn
from . import layout
from .digests import BUILD

_MOST_BYTES = 10**9
_SUFFIX, _UNFINISHED = ".cwbpe", ".cwbpe-unfinished"
_ABANDONED_SECONDS = 600  # By then the writer of an unfinished file has been killed.
_REMOTE_FILE_SYSTEMS = tuple(
    "9p afs beegfs ceph cifs fuse gpfs lustre nfs panfs smb virtiofs wekafs".split()  # noqa: SIM905
)


def _location() -> str:
    """Returns the path of the folder of compiled files, or "" if there is none."""
    chosen = os.environ.get("CWBPE_COMPILED_DIR")
    if chosen is not None:
        return os.path.expanduser(chosen)
    of_windows = os.environ.get("LOCALAPPDATA", "") if sys.platform == "win32" else ""
    for caches in (
        os.environ.get("XDG_CACHE_HOME", ""),
        of_windows,
        os.path.expanduser("~/.cache"),
    ):
        if os.path.isabs(caches):
            return os.path.join(caches, "cwbpe-hf")
    return ""


def is_on() -> bool:
    """Returns whether compiled tokenizers are cached in files."""
    return BUILD is not None and bool(_location())


def _check_trust(facts: os.stat_result) -> None:
    """Raises `PermissionError` if a user other than this one or root could write to the file.

    The C code trusts the indices in a compiled file, so whoever can write one could run code in
    this process."""
    if sys.platform == "win32":  # `stat` does not show its access lists.
        return
    if facts.st_uid not in (0, os.geteuid()) or facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError("it belongs to another user, or its group or others can write to it")


def _path_of(name: str) -> str:
    folder = _location()
    _check_trust(os.stat(folder))
    return os.path.join(folder, f"{name}-{BUILD:016x}{_SUFFIX}")


def _must_be_read(device: int) -> bool:
    """Returns whether a file on this device must be read into memory instead of being mapped.

    On a network file system, another machine could delete the file for good, and a process that
    then touched its mapping would be killed. Windows lets nobody delete or replace a mapped file.
    """
    if sys.platform == "win32":
        return True
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        for fields in map(str.split, mounts):
            if fields[2] == f"{os.major(device)}:{os.minor(device)}":
                return fields[fields.index("-") + 1].startswith(_REMOTE_FILE_SYSTEMS)
    return False


def _open_without_surprises(path: str, how: int) -> int:
    """Opens a file without following a symbolic link or blocking, and returns its descriptor.

    A link could lead to a file that this user owns but whose content a stranger chose, and a pipe
    would block."""
    if sys.platform != "win32":
        how |= os.O_NOFOLLOW | os.O_NONBLOCK
    return os.open(path, how, 0o644)


def _map(path: str) -> memoryview:
    """Returns the bytes of a trusted file: mapped if that is safe, and otherwise read."""
    with open(path, "rb", opener=_open_without_surprises) as file:
        facts = os.fstat(file.fileno())
        _check_trust(facts)
        if is_read := _must_be_read(facts.st_dev):
            mapping = mmap.mmap(-1, facts.st_size, access=mmap.ACCESS_COPY)
        else:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if sys.platform == "linux":
            with contextlib.suppress(AttributeError, OSError):
                mapping.madvise(mmap.MADV_HUGEPAGE)
        if is_read:
            file.readinto(mapping)
    return memoryview(mapping)


@functools.cache
def _warn_once(folder: str, reason: str) -> None:
    warn(
        f"a compiled file in {folder} cannot be used, so the tokenizer is compiled again: {reason}."
        " Change the owner or the mode, or set CWBPE_COMPILED_DIR to another folder"
    )


def read(name: str) -> Any:
    """Returns the content of the compiled file `name`, or None if it is missing or unusable.

    The memoryviews in the content keep the file mapped."""
    if BUILD is None:
        return None
    try:
        path = _path_of(name)
        content = layout.unpack(_map(path), BUILD)
    except PermissionError as error:
        if sys.platform != "win32":  # There it also means that the file is being replaced.
            _warn_once(_location(), error.strerror or str(error))
        return None
    except (OSError, ValueError, TypeError, LookupError, OverflowError):
        return None
    with contextlib.suppress(OSError):  # The folder may be read-only.
        os.utime(path)
    return content


def write(name: str, content: Any) -> None:
    """Saves `content` as the compiled file `name`, or does nothing if it cannot be written."""
    if BUILD is None:
        return
    with contextlib.suppress(OSError):
        os.makedirs(_location(), mode=0o755, exist_ok=True)
        path = _path_of(name)
        unfinished = f"{path}.{os.urandom(8).hex()}{_UNFINISHED}"
        try:
            with open(unfinished, "xb", opener=_open_without_surprises) as file:
                parts = layout.pack(content, BUILD)
                _make_room(os.path.dirname(path), sum(map(len, parts)))
                file.writelines(parts)
            os.replace(unfinished, path)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(unfinished)


def _make_room(folder: str, needed: int) -> None:
    """Deletes the least recently used compiled files, so that `needed` more bytes fit the limit.

    Abandoned unfinished files are deleted too. Files without our suffixes are never deleted, and do
    not count."""
    files = []
    for name in os.listdir(folder):
        if name.endswith((_SUFFIX, _UNFINISHED)):
            path = os.path.join(folder, name)
            with contextlib.suppress(OSError):  # Another process may be doing the same.
                facts = os.lstat(path)
                files.append((facts.st_mtime, facts.st_size, path))
    for used, size, path in sorted(files, reverse=True):
        if path.endswith(_UNFINISHED) and used < time.time() - _ABANDONED_SECONDS:
            is_kept = False
        else:
            needed += size
            is_kept = needed <= _MOST_BYTES
        if not is_kept:
            with contextlib.suppress(OSError):
                os.remove(path)
