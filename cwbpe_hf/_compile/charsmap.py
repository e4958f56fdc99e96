"""Compiles the normalizer `Precompiled`, whose table SentencePiece calls a charsmap.

The table is the byte length of a double-array trie, that trie, and the replacements, each of which
ends with a NUL. csrc/stages/charsmap.c reads it in place; this file checks it first.
"""

import base64
import sys
from array import array
from collections import defaultdict
from collections.abc import Iterator

from .._core.native import lib
from . import charset, limits, unicode
from .fields import Section
from .regex.syntax import Chars, Choice, Concat, Node, Repeat, literal
from .stages import Stages

_LONGEST_KEY = 5  # Hugging Face never looks up more bytes at once.
_IS_VALUE, _ENDS_KEY, _IS_FAR = 1 << 31, 1 << 8, 1 << 9  # the flags of a unit of the trie


def _joined_graphemes() -> Node:
    """Returns a regex that matches Unicode's extended grapheme clusters of several characters.

    It also matches a few clusters of one character, such as a Hangul syllable.
    """

    def one(name: str) -> Chars:
        return Chars(unicode.char_class(f"grapheme_{name}"))

    def row(*parts: Node) -> Node:
        return Concat(parts)

    def any_number(node: Node) -> Node:
        return Repeat(node, 0, None)

    def some(node: Node) -> Node:
        return Repeat(node, 1, None)

    leading, vowel, trailing = map(one, ("leading", "vowel", "trailing"))
    vowels = Choice((some(vowel), row(one("open_syllable"), any_number(vowel)), one("syllable")))
    hangul = (row(any_number(leading), vowels, any_number(trailing)), some(leading), some(trailing))
    picture, consonant = one("pictographic"), one("consonant")
    emoji = row(picture, some(row(any_number(one("extend")), literal("\u200d"), picture)))
    marks = any_number(one("in_conjunct"))
    conjunct = row(consonant, some(row(marks, one("linker"), marks, consonant)))
    ordinary = Chars(charset.complement(one("control").members))
    cores, attached = (*hangul, emoji, conjunct), one("attached")
    return Choice(
        (
            literal("\r\n"),
            row(some(one("prepend")), Choice((*cores, ordinary)), any_number(attached)),
            row(Choice(cores), any_number(attached)),
            row(ordinary, some(attached)),
        )
    )


def _read_table(component: Section) -> "tuple[array[int], bytes]":
    """Decodes a `precompiled_charsmap`, and returns its trie's array and its replacements."""
    try:
        table = base64.b64decode(component.get("precompiled_charsmap", str), validate=True)
    except ValueError:
        raise component.invalid("precompiled_charsmap is not Base64") from None
    limits.CHARSMAP_BYTES.check(len(table), component.path_of("precompiled_charsmap"))
    end = 4 + int.from_bytes(table[:4], "little") // 4 * 4
    if not 4 < end <= len(table):
        raise component.invalid("precompiled_charsmap is empty or cut short")
    units = array("I", table[4:end])
    if sys.byteorder == "big":
        units.byteswap()
    return units, table[end:]


def _keys(units: "array[int]") -> Iterator[tuple[int, int]]:
    """Yields the byte length of each key in the trie, and the offset of that key's replacement.

    Keys that Hugging Face never uses are skipped: those over `_LONGEST_KEY` bytes, and those that
    start with a shorter key. Raises IndexError if the trie points outside itself.
    """

    def children_of(node: int) -> int:
        place = node ^ (units[node] >> 10 << 8 * bool(units[node] & _IS_FAR))
        if place >> 8 > (len(units) - 1) >> 8:
            raise IndexError
        return place

    children = defaultdict(list)
    for node, unit in enumerate(units):
        if unit & 0xFF and not unit & _IS_VALUE:
            children[node ^ unit & 0xFF].append(node)
    level = {children_of(0)}
    for length in range(1, _LONGEST_KEY + 1):
        nodes, level = [node for place in level for node in children[place]], set()
        for node in nodes:
            if units[node] & _ENDS_KEY:
                yield length, units[children_of(node)] & ~_IS_VALUE
            else:
                level.add(children_of(node))


def _growth(component: Section, units: "array[int]", texts: bytes) -> int:
    """Returns the largest factor by which a charsmap can lengthen a text, in bytes and rounded up.

    Raises if the table points outside itself, or if a replacement is too long or is not UTF-8.
    """
    growth = 1
    try:
        texts.decode()
        for key_length, place in _keys(units):
            if place > len(texts):
                raise IndexError
            text = texts[place : place + limits.REPLACE_BYTES.most + 1].partition(b"\0")[0]
            limits.REPLACE_BYTES.check(len(text), component.path_of("precompiled_charsmap"))
            text.decode()
            growth = max(growth, -(-len(text) // key_length))
    except IndexError:
        raise component.invalid("precompiled_charsmap points outside itself") from None
    except UnicodeDecodeError:
        raise component.invalid("a replacement in precompiled_charsmap is not UTF-8") from None
    return growth


def add_charsmap(stages: Stages, component: Section) -> None:
    units, texts = _read_table(component)
    growth = _growth(component, units, texts)
    stages.split(component.path, _joined_graphemes(), "Removed")
    spec = {"kind": lib.CWBPE_STAGE_CHARSMAP, "charsmap": {"units": units, "texts": texts}}
    stages.rewrite(spec, growth)
