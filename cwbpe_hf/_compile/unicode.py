"""Reads unicode.json, the Unicode data of `tokenizers`. Each table is unpacked on first use.

unicode-format-2.json holds the tables that differ in `tokenizers` 1.0. They are used for a
tokenizer.json of format 2.0.
"""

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
def _tables(format_2: bool = False) -> Any:
    name = "unicode-format-2.json" if format_2 else "unicode.json"
    with open(os.path.join(os.path.dirname(__file__), name), "rb") as file:
        return json.load(file)


def _unpack_set(packed: str) -> CharSet:
    """Returns the character set stored in `packed`, a list of the gaps between its boundaries."""
    return tuple(accumulate(map(int, packed.split())))


@cache
def char_class(name: str, format_2: bool = False) -> CharSet:
    r"""Returns the set of characters in a named Unicode class.

    The name is a regex (`\s`, `[\w]`, `[[:alpha:]]`, `\p{lu}`) or the class's name in Rust. Raises
    KeyError if there is no such table.
    """
    return _unpack_set(_tables(format_2)["classes"].get(name) or _tables()["classes"][name])


def property_class(name: str, format_2: bool = False) -> CharSet:
    """Returns the characters that have a Unicode property, such as `Lu` or `Han`.

    Like Oniguruma, it ignores case, spaces, hyphens and underscores in the name.
    """
    plain = "".join(c.lower() if c.isascii() else c for c in name if c not in " -_")
    return char_class(f"\\p{{{_tables()['aliases'].get(plain, plain)}}}", format_2)


@cache
def mapping(name: str, format_2: bool = False) -> dict[int, list[int]]:
    """Returns a named Unicode table, such as "lowercase", from a code point to code points."""
    packed = f"{_tables()[name]},{_tables(True)[name]}" if format_2 else _tables()[name]
    rows = ([int(code, 16) for code in row.split()] for row in packed.split(","))
    return {row[0]: row[1:] for row in rows}


def combining_classes(format_2: bool = False) -> list[CharSet]:
    """Returns the set of combining marks in each Unicode combining class, in canonical order."""
    return [_unpack_set(packed) for packed in _tables(format_2)["combining_classes"]]


def ranges_spec(layers: Iterable[tuple[CharSet, int]]) -> Spec:
    """Returns a `cwbpe_ranges` that gives each code point the XOR of the values of its sets."""
    starts, values = charset.overlay(layers)
    return {"starts": words(starts), "values": words(values)}
