"""Compiles a regex to a chain of stages: look-behind and look-ahead if needed, then a split.

Each stage is a DFA that reads the output of the stage before it. A look-around stage outputs a
*mark* for each character: a number that encodes the character's class and which look-arounds hold
there. The tables are built from the last stage to the first, so that a stage tells apart only the
characters that the next stage does.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.bridge import Spec, words
from ..._core.native import lib
from .. import charset, limits
from . import dfa, looks, roles
from .nfa import Nfa, Output, Place, Rows
from .syntax import Node

# If a match can start at one of these, matches are too frequent for a search to skip much.
_COMMON_CHARS = " e▁"


class Matcher(NamedTuple):
    """Holds a compiled regex: the specs of its look-around stages, and the tables of its split."""

    looks: list[Spec]
    split: Spec  # all of `cwbpe_split_spec` that the regex decides
    matches_empty_at_edge: bool  # at the start or the end of a text


def _merge_columns(rows: Rows[Output]) -> tuple[Rows[Output], list[int]]:
    """Merges a table's equal columns, and returns the new rows and each old column's new index."""
    numbers: dict[tuple[tuple[int, Output], ...], int] = {}
    classes = [numbers.setdefault(column, len(numbers)) for column in zip(*rows, strict=True)]
    return [list(row) for row in zip(*numbers, strict=True)], classes


def _classes_of_marks(count: int) -> Spec:
    """Returns the table of character classes for a stage that reads a look-around stage's output.

    That output uses `count` different marks, and each mark is a class. A mark is written as a
    character of the same UTF-8 length as the one that it stands for, so each has four code points:
    see `cwbpe_look_spec`.
    """
    wide = [(0x80 + mark) << shift for shift in (0, 6, 12) for mark in range(count)]
    return {"starts": words([*range(count), *wide]), "values": words([*range(count)] * 4)}


def _look_table(kind: int, marks: Rows[int]) -> Spec:
    """Packs a look-around automaton into the fields of `cwbpe_look_spec`."""
    rows: Rows[int | None] = [list(row) for row in marks]
    if kind == lib.CWBPE_STAGE_LOOK_AHEAD:
        rows += looks.doubts(marks)
    width = len(marks[0])
    entries = (
        state * width << lib.CWBPE_MARK_BITS | (lib.CWBPE_MARK_DOUBTFUL if mark is None else mark)
        for row in rows
        for state, mark in row
    )
    return {"transitions": words(entries), "first_doubt": len(marks) * width}


def _split_table(table: dfa.Dfa, rows: Rows[bool]) -> Spec:
    """Packs a DFA, with `rows` as its transitions, into the fields of `cwbpe_split_spec`."""
    entries = (
        2 * state + matched
        for row, at_end in zip(rows, table.matches_at_end, strict=True)
        for state, matched in (*row, (dfa.DEAD, at_end))
    )
    return {
        "class_count": len(rows[0]),
        "transitions": words(entries),
        "search_start": table.search_start,
        "text_start": table.text_start,
    }


def compile_matcher(node: Node, subject: str, byte_chars: Sequence[int] = ()) -> Matcher:
    """Compiles a regex's tree to the tables with which C finds its matches.

    If `byte_chars` is given, each byte b of the text is read as the character `byte_chars[b]`.
    `subject` names the regex in errors.
    """
    nfa = Nfa(node, subject)
    starts, bits = charset.overlay((chars, bit) for (chars, _), bit in nfa.set_bits.items())
    if byte_chars:
        starts, bits = list(range(256)), [bits[bisect_right(starts, c) - 1] for c in byte_chars]
    places = [Place(class_bits, nfa.end_bits) for class_bits in dict.fromkeys(bits)]
    at_start = set(places)

    passes = []
    for kind, needed, build in (
        (lib.CWBPE_STAGE_LOOK_BEHIND, nfa.behind, looks.behind),
        (lib.CWBPE_STAGE_LOOK_AHEAD, nfa.ahead, looks.ahead),
    ):
        if needed:
            rows = build(nfa, places)
            passes.append((kind, places, rows))
            first_rows = rows[:1] if build is looks.behind else rows
            first_columns = [index for index, place in enumerate(places) if place in at_start]
            at_start = {row[index][1] for row in first_rows for index in first_columns}
            places = list(dict.fromkeys(place for row in rows for _, place in row))

    table = dfa.build(nfa, places)
    empty_at_edge = dfa.matches_empty_at_end(nfa, places) or any(
        matched and place in at_start
        for place, (_, matched) in zip(places, table.rows[table.text_start], strict=True)
    )
    common = {bits[bisect_right(starts, ord(char)) - 1] for char in _COMMON_CHARS}
    set_bits = sum(nfa.set_bits.values())
    matches_often = any(
        entry != (dfa.DEAD, False) and place.bits & set_bits in common
        for place, entry in zip(places, table.rows[dfa.START], strict=True)
    )

    merged, classes = _merge_columns(table.rows)
    reader = split = _split_table(table, merged) | {"matches_often": matches_often}
    stages: list[Spec] = []
    for kind, inputs, rows in reversed(passes):
        limits.REGEX_MARKS.check(max(classes) + 1, subject)
        reader["classes"] = _classes_of_marks(max(classes) + 1)
        mark_of = dict(zip(places, classes, strict=True))
        marks, classes = _merge_columns(
            [[(state, mark_of[to]) for state, to in row] for row in rows]
        )
        reader, places = _look_table(kind, marks), inputs
        stages.insert(0, {"kind": kind, "look": reader})
    class_of = {place.bits: number for place, number in zip(places, classes, strict=True)}
    reader["classes"] = {"starts": words(starts), "values": words(map(class_of.__getitem__, bits))}
    reader["bytewise"] = bool(byte_chars)
    if matches_often and not (passes or byte_chars):
        given = roles.Automaton(merged, table.matches_at_end)
        split |= roles.find_roles(given, lambda c: class_of[bits[bisect_right(starts, ord(c)) - 1]])
    return Matcher(stages, split, empty_at_edge)
