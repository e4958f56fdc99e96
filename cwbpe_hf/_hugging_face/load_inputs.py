"""Finds the arguments and files that decide the result of `AutoTokenizer.from_pretrained`.

It does not import transformers.
"""

from __future__ import annotations

import os
import sys
from typing import Any

from .._files.digests import digest_file
from .._files.layout import is_plain

# These say how to reach the files. A token is a secret, and must not be written down.
_WAYS_TO_THE_FILES = ("token", "cache_dir", "local_files_only")
_NEVER_REMEMBERED = ("force_download", "proxies", "use_auth_token")
WEIGHTS = (".safetensors", ".bin", ".pt", ".pth", ".ckpt", ".h5", ".msgpack", ".onnx", ".gguf")
_TEMPLATES = "additional_chat_templates"
_MOST_BYTES_READ = 1 << 27


def plain_arguments(kwargs: dict[str, Any]) -> dict[str, Any] | None:
    """Returns the arguments of `from_pretrained` that decide its result, for use as a cache key.

    Their order is kept, because it decides the ids of new tokens. Returns None if the call must not
    be cached: an argument is not plain JSON data, names a file, or is one like `force_download`.
    """
    arguments = {name: value for name, value in kwargs.items() if name not in _WAYS_TO_THE_FILES}
    for name, value in arguments.items():
        names_a_file = name.endswith("_file") or (type(value) is str and os.path.isfile(value))
        if not is_plain(value) or (value and (names_a_file or name in _NEVER_REMEMBERED)):
            return None
    return arguments


def list_files(folder: str, subfolder: str | None) -> dict[str, list[int]]:
    """Returns the size and checksum of each file that transformers may read in a model's folder.

    It may read any file but weights. In a folder full of other data, the largest files are
    identified by their inode and times instead. Windows has no time that every change sets, so
    there all files are read."""
    found = {}
    for inner in {"", subfolder or "", _TEMPLATES, os.path.join(subfolder or "", _TEMPLATES)}:
        if os.path.isdir(os.path.join(folder, inner)):
            for entry in os.scandir(os.path.join(folder, inner)):
                if entry.is_file() and not entry.name.endswith(WEIGHTS):
                    found[os.path.join(inner, entry.name)] = os.stat(entry)
    files, total = {}, 0
    for name in sorted(found, key=lambda name: (found[name].st_size, name)):
        facts, path = found[name], os.path.join(folder, name)
        total += facts.st_size
        if sys.platform == "win32" or (total <= _MOST_BYTES_READ and os.access(path, os.R_OK)):
            files[name] = [facts.st_size, digest_file(path)]
        else:
            files[name] = [facts.st_size, facts.st_ino, facts.st_mtime_ns, facts.st_ctime_ns]
    return files


def is_made_from(hf: Any, paths: list[str]) -> bool:
    """Returns whether the tokenizer `hf` was loaded from the files in `paths` alone.

    A tokenizer's configuration can name any other file."""
    named = [path for path in hf.init_kwargs.values() if type(path) is str and os.path.isfile(path)]
    is_listed = set(map(os.path.realpath, named)) <= set(map(os.path.realpath, paths))
    return is_listed and "fast_tokenizer_files" not in hf.init_kwargs
