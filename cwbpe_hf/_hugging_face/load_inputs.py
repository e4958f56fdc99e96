"""The arguments and files that decide what `AutoTokenizer.from_pretrained` gives, found without
importing transformers."""

from __future__ import annotations

import os
import re
import sys
from typing import Any, NamedTuple

from .._files.digests import digest_file
from .._files.layout import is_plain

# These say how to reach the files. A token is a secret, and must not be written down.
_WAYS_TO_THE_FILES = ("token", "cache_dir", "local_files_only")
_NEVER_REMEMBERED = ("force_download", "proxies", "use_auth_token")
WEIGHTS = (".safetensors", ".bin", ".pt", ".pth", ".ckpt", ".h5", ".msgpack", ".onnx", ".gguf")
_TEMPLATES = "additional_chat_templates"
_MOST_BYTES_READ = 1 << 27


class Inputs(NamedTuple):
    request: list[Any]  # the name, the arguments, and for the Hub the commit
    folder: str
    files: dict[str, list[int]]
    is_online: bool  # whether the Hub is asked, so that the load may download more files


def _plain_arguments(kwargs: dict[str, Any]) -> dict[str, Any] | None:
    arguments = {name: kwargs[name] for name in sorted(kwargs) if name not in _WAYS_TO_THE_FILES}
    for name, value in arguments.items():
        names_a_file = name.endswith("_file") or (type(value) is str and os.path.isfile(value))
        if not is_plain(value) or (value and (names_a_file or name in _NEVER_REMEMBERED)):
            return None
    return arguments


def list_files(folder: str, subfolder: str | None) -> dict[str, list[int]]:
    """Each file that the loader may read, which is any but weights, with the sum of its content.

    In a folder full of other data, the largest files are known by their inode and times. Windows
    has no time that every change sets, so there all are read."""
    found = {}
    for inner in {"", subfolder or "", _TEMPLATES, os.path.join(subfolder or "", _TEMPLATES)}:
        if os.path.isdir(os.path.join(folder, inner)):
            for entry in os.scandir(os.path.join(folder, inner)):
                if entry.is_file() and not entry.name.endswith(WEIGHTS):
                    found[os.path.join(inner, entry.name)] = os.stat(entry)
    files, total = {}, 0
    for name in sorted(found, key=lambda own: (found[own].st_size, own)):
        facts, path = found[name], os.path.join(folder, name)
        total += facts.st_size
        if sys.platform == "win32" or (total <= _MOST_BYTES_READ and os.access(path, os.R_OK)):
            files[name] = [facts.st_size, digest_file(path)]
        else:
            files[name] = [facts.st_size, facts.st_ino, facts.st_mtime_ns, facts.st_ctime_ns]
    return files


def _repository(name: str, kwargs: dict[str, Any]) -> str:
    """Its folder, in the documented layout of the Hub's cache."""
    from huggingface_hub import constants

    cache = os.path.expanduser(kwargs.get("cache_dir") or constants.HF_HUB_CACHE)
    return os.path.join(cache, "--".join(["models", *name.split("/")]))


def _is_commit(revision: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{40}", revision))


def _known_commit(name: str, kwargs: dict[str, Any]) -> str:
    """The one that the Hub gave last."""
    revision = kwargs.get("revision") or "main"
    if _is_commit(revision):
        return revision
    with open(os.path.join(_repository(name, kwargs), "refs", revision), encoding="utf-8") as file:
        return file.read().strip()


def _resolve(name: str, kwargs: dict[str, Any]) -> tuple[str, bool]:
    """The commit that transformers would load, and whether it would be online."""
    from huggingface_hub import constants

    is_online = not (constants.HF_HUB_OFFLINE or kwargs.get("local_files_only"))
    if not is_online or _is_commit(kwargs.get("revision") or ""):
        return _known_commit(name, kwargs), is_online

    from huggingface_hub import model_info

    token, timeout = kwargs.get("token"), constants.HF_HUB_ETAG_TIMEOUT
    try:
        info = model_info(name, revision=kwargs.get("revision"), token=token, timeout=timeout)
    except ValueError:
        raise
    except Exception as error:  # The Hub's client has changed its HTTP library twice.
        if getattr(getattr(error, "response", None), "status_code", 500) < 500:
            raise ValueError("the Hub refuses, and transformers will say why") from error
        return _known_commit(name, kwargs), False
    return str(info.sha), True


def find_inputs(name: str | os.PathLike[str], kwargs: dict[str, Any]) -> Inputs | None:
    """None if they cannot be told, also for bad arguments, which transformers will explain."""
    try:
        if (arguments := _plain_arguments(kwargs)) is None:
            return None
        name = folder = os.fspath(name)
        commit, is_online = "", False
        if not os.path.exists(name):
            commit, is_online = _resolve(name, kwargs)
            folder = os.path.join(_repository(name, kwargs), "snapshots", commit)
        # transformers chooses some classes by the name, and so that of a folder counts too.
        request = [name, arguments, commit]
        return Inputs(request, folder, list_files(folder, kwargs.get("subfolder")), is_online)
    except (OSError, ValueError, TypeError):
        return None


def inputs_read(before: Inputs, hf: Any, kwargs: dict[str, Any]) -> Inputs | None:
    """Those of the load that has just made `hf`, unless it may have read others."""
    import transformers.utils
    from huggingface_hub import constants

    name, _, commit = before.request
    # transformers 4 has variables of its own that move the Hub's cache.
    cache = getattr(transformers.utils, "TRANSFORMERS_CACHE", constants.HF_HUB_CACHE)
    try:
        files = list_files(before.folder, kwargs.get("subfolder"))
        if commit and (cache != constants.HF_HUB_CACHE or commit != _known_commit(name, kwargs)):
            return None
    except OSError:
        return None
    downloaded = files.keys() - before.files.keys() if before.is_online else ()
    if {own: files[own] for own in files if own not in downloaded} != before.files:
        return None
    # A configuration can name a file anywhere.
    listed = {os.path.realpath(os.path.join(before.folder, own)) for own in files}
    named = [own for own in hf.init_kwargs.values() if type(own) is str and os.path.isfile(own)]
    has_versions = "fast_tokenizer_files" in hf.init_kwargs
    if has_versions or not listed.issuperset(map(os.path.realpath, named)):
        return None
    return before._replace(files=files)
