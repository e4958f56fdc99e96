"""Notices that some component of some backend may have been edited or replaced.

Reading a backend's components takes several times as long as encoding a word. So each setter of
tokenizers is wrapped, for the whole process, and a watch reads them only after one has run.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from types import GetSetDescriptorType
from typing import Any

from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors

_BASES = models.Model, normalizers.Normalizer, pre_tokenizers.PreTokenizer, processors.PostProcessor
_PARTS_OF_A_BACKEND = ("model", "normalizer", "pre_tokenizer", "post_processor")
_EDITING_METHODS = ("__setitem__", "__setstate__")

latest = object()  # Each edit leaves a new one, so two threads cannot leave the same.


def _noticed(method: Any) -> Any:
    @functools.wraps(method)
    def edit(*args: Any, **kwargs: Any) -> Any:
        global latest
        try:
            return method(*args, **kwargs)
        finally:
            latest = object()

    return edit


def _members() -> Iterator[tuple[type, str, Any]]:
    for name in (*_PARTS_OF_A_BACKEND, "__setstate__"):
        yield Tokenizer, name, vars(Tokenizer)[name]
    for base in _BASES:
        for kind in (base, *base.__subclasses__()):
            for name, member in vars(kind).items():
                is_setting = type(member) is GetSetDescriptorType and not name.startswith("_")
                if is_setting or name in _EDITING_METHODS:
                    yield kind, name, member


@functools.cache
def notice_edits() -> None:
    for kind, name, member in list(_members()):
        if name in _EDITING_METHODS:
            setattr(kind, name, _noticed(member))
        else:
            setter = _noticed(member.__set__)
            setattr(kind, name, property(member.__get__, setter, member.__delete__, member.__doc__))
