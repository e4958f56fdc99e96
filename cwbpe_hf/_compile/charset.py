"""Implements sets of code points, each stored as the sorted starts and ends of its ranges."""

from bisect import bisect_right
from collections.abc import Iterable

CharSet = tuple[int, ...]

CODE_POINTS = 0x110000
NOTHING: CharSet = ()
EVERYTHING: CharSet = (0, CODE_POINTS)


def from_ranges(ranges: Iterable[tuple[int, int]]) -> CharSet:
    """Returns the set of all code points in the given half-open ranges."""
    flips: list[int] = []
    for start, stop in sorted(ranges):
        if flips and start <= flips[-1]:
            flips[-1] = max(flips[-1], stop)
        else:
            flips += (start, stop)
    return tuple(flips)


def from_codes(codes: Iterable[int]) -> CharSet:
    return from_ranges((code, code + 1) for code in codes)


def ranges(chars: CharSet) -> Iterable[tuple[int, int]]:
    return zip(chars[::2], chars[1::2], strict=True)


def union(*sets: CharSet) -> CharSet:
    return from_ranges(pair for chars in set(sets) for pair in ranges(chars))


def complement(chars: CharSet) -> CharSet:
    chars = chars[1:] if chars[:1] == (0,) else (0, *chars)
    return chars[:-1] if chars[-1:] == (CODE_POINTS,) else (*chars, CODE_POINTS)


def intersection(*sets: CharSet) -> CharSet:
    return complement(union(*map(complement, sets)))


def contains(chars: CharSet, code: int) -> bool:
    return bisect_right(chars, code) % 2 == 1


def overlay(layers: Iterable[tuple[CharSet, int]]) -> tuple[list[int], list[int]]:
    """Divides all code points into ranges, and returns the start and the value of each range.

    `layers` pairs each character set with an integer. All code points of a range are in the same
    sets, and the range's value is the XOR of those sets' integers.
    """
    flips = {0: 0}
    for chars, value in layers:
        for code in chars:
            flips[code] = flips.get(code, 0) ^ value
    flips.pop(CODE_POINTS, None)
    starts, values, value = sorted(flips), [], 0
    for start in starts:
        value ^= flips[start]
        values.append(value)
    return starts, values
