"""Identifies the installed versions and source files of the libraries that load a tokenizer.

A cached `from_pretrained` result is valid only while they stay the same. This module does not
import transformers.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder
from typing import Any

_LIBRARIES = ("transformers", "tokenizers")
# Whether these are installed decides how transformers reads some vocabularies.
_CONVERTERS = ("mistral_common", "protobuf", "sentencepiece", "tiktoken")
_VARIABLES = ("TRANSFORMERS_CACHE", "PYTORCH_TRANSFORMERS_CACHE", "PYTORCH_PRETRAINED_BERT_CACHE")


def is_untouched() -> bool:
    """Returns whether neither transformers nor tokenizers has been imported in this process.

    If so, the program cannot have monkey-patched them.
    """
    return not any(name in sys.modules for name in _LIBRARIES)


def installed() -> list[Any]:
    """Returns the versions and paths of the libraries that decide how a tokenizer is loaded.

    The result also holds transformers' cache variables. `importlib.metadata` would take longer than
    the whole load, so this reads the names of the distributions' folders."""
    prefixes = tuple(f"{name}-" for name in (*_LIBRARIES, *_CONVERTERS))
    names: set[str] = set()
    for folder in sys.path:
        with contextlib.suppress(OSError, ValueError):
            names.update(name for name in os.listdir(folder or ".") if name.startswith(prefixes))
    origins = [getattr(PathFinder.find_spec(name), "origin", None) for name in _LIBRARIES]
    versions = sorted(name for name in names if name.endswith("-info"))
    return [versions, origins, [os.environ.get(name) for name in _VARIABLES]]


def stamps(paths: Iterable[str]) -> dict[str, list[int]]:
    """Returns the size and modification time of each of the files that exists.

    These reveal an edit to a library's source, which its version number would not."""
    found = {}
    for path in paths:
        with contextlib.suppress(OSError):
            facts = os.stat(path)
            found[path] = [facts.st_size, int(facts.st_mtime)]  # Container images drop fractions.
    return found


def sources_of(hf: Any) -> list[str] | None:
    """Returns the source files of the code that loaded the tokenizer `hf`.

    Returns None if any of that code was not transformers' own."""
    from transformers import AutoTokenizer

    modules = [kind.__module__ for kind in (AutoTokenizer, *type(hf).__mro__[:-1])]
    has_remote_code = "transformers_modules" in sys.modules
    if has_remote_code or not all(name.startswith("transformers.") for name in modules):
        return None
    return [sys.modules[name].__file__ or "" for name in (*_LIBRARIES, *modules)]
