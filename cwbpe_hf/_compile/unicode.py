"""Reads unicode.json, the Unicode data of `tokenizers`. Each table is unpacked on first use."""

import json
import os
from collections.abc import Iterable
from functools import cache
from itertools import accumulate
from typing import Any

from .._core.bridge import Spec, words
from . import charset
from .charset import CharSet


@cache
def _tables() -> Any:
    with open(os.path.join(os.path.dirname(__file__), "unicode.json"), "rb") as file:
        return json.load(file)


def _unpack_set(packed: str) -> CharSet:
    return tuple(accumulate(map(int, packed.split())))


@cache
def char_class(name: str) -> CharSet:
    r"""A class by its regex (`\s`, `[\w]`, `[[:alpha:]]`, `\p{lu}`) or by its name in Rust.

    Raises KeyError if there is no such table.
    """
    return _unpack_set(_tables()["classes"][name])


def property_class(name: str) -> CharSet:
    """Oniguruma ignores case, spaces, hyphens and underscores in the name of a property."""
    plain = "".join(c.lower() if c.isascii() else c for c in name if c not in " -_")
    return char_class(f"\\p{{{_tables()['aliases'].get(plain, plain)}}}")


@cache
def mapping(name: str) -> dict[int, list[int]]:
    rows = ([int(code, 16) for code in row.split()] for row in _tables()[name].split(","))
    return {row[0]: row[1:] for row in rows}


def combining_classes() -> list[CharSet]:
    """The marks of each class, in canonical order."""
    return [_unpack_set(packed) for packed in _tables()["combining_classes"]]


def ranges_spec(layers: Iterable[tuple[CharSet, int]]) -> Spec:
    starts, values = charset.overlay(layers)
    return {"starts": words(starts), "values": words(values)}
