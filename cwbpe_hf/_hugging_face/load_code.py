"""The code that decides what `AutoTokenizer.from_pretrained` gives: the libraries as they are
installed, and whatever this process has done to them. A later load imports none of them."""

from __future__ import annotations

import contextlib
import os
import sys
from importlib.machinery import PathFinder
from typing import Any

from .private_names import REGISTERED

_LIBRARIES = ("transformers", "tokenizers")
# Whether these are installed decides how transformers reads some vocabularies.
_CONVERTERS = ("mistral_common", "protobuf", "sentencepiece", "tiktoken")
_VARIABLES = ("TRANSFORMERS_CACHE", "PYTORCH_TRANSFORMERS_CACHE", "PYTORCH_PRETRAINED_BERT_CACHE")
_REGISTRIES = {
    "transformers.models.auto.configuration_auto": "CONFIG_MAPPING",
    "transformers.models.auto.tokenization_auto": "TOKENIZER_MAPPING",
}
_REMOTE_CODE = "transformers_modules"


def installed() -> list[Any]:
    """`importlib.metadata` would take longer than the whole load, so this reads the versions in the
    names of the distributions' folders."""
    prefixes = tuple(f"{name}-" for name in (*_LIBRARIES, *_CONVERTERS))
    versions: set[str] = set()
    for folder in sys.path:
        with contextlib.suppress(OSError, ValueError):
            versions.update(
                name
                for name in os.listdir(folder or ".")
                if name.startswith(prefixes) and name.endswith("-info")
            )
    origins = [getattr(PathFinder.find_spec(name), "origin", None) for name in _LIBRARIES]
    return [sorted(versions), origins, [os.environ.get(name) for name in _VARIABLES]]


def _stamp(path: str) -> list[int] | None:
    try:
        facts = os.stat(path)
    except OSError:
        return None
    return [facts.st_size, int(facts.st_mtime)]  # A container's image keeps whole seconds.


def _is_stock_member(member: Any) -> bool:
    from .own_code import home_of

    member = getattr(member, "__func__", member)
    if home_of(member) == "contextlib":
        member = getattr(member, "__wrapped__", member)
    is_method = callable(member) and not isinstance(member, type)
    return not is_method or home_of(member).startswith("transformers.")


def is_unchanged(code: dict[str, Any]) -> bool:
    """Whether the sources are as they were, and this process has registered no class of its own
    with transformers, nor replaced a method of those that took part."""
    for module, name in _REGISTRIES.items():
        if module in sys.modules and getattr(
            getattr(sys.modules[module], name, None), REGISTERED, True
        ):
            return False
    for module, name in code["classes"]:
        if module in sys.modules:
            own = vars(sys.modules[module]).get(name)
            is_there = isinstance(own, type) and own.__module__ == module
            if not is_there or not all(map(_is_stock_member, vars(own).values())):
                return False
    return all(_stamp(path) == stamp for path, stamp in code["sources"].items())


def code_that_made(hf: Any) -> dict[str, Any] | None:
    """For `is_unchanged`, or None if another process could run other code."""
    from importlib import metadata

    from transformers import AutoTokenizer

    try:  # They may have been upgraded since they were imported.
        if any(metadata.version(name) != sys.modules[name].__version__ for name in _LIBRARIES):
            return None
    except metadata.PackageNotFoundError:
        return None
    kinds = [AutoTokenizer, *type(hf).__mro__[:-1]]
    classes = [[getattr(own, name, "") for name in ("__module__", "__name__")] for own in kinds]
    modules = [module for module, _ in classes]
    if _REMOTE_CODE in sys.modules or not all(own.startswith("transformers.") for own in modules):
        return None
    # A version does not change with an edit, or between two installs from one branch.
    paths = [sys.modules[name].__file__ for name in (*_LIBRARIES, *modules)]
    code = {"classes": classes, "sources": {path: _stamp(path) for path in paths if path}}
    return code if is_unchanged(code) else None
