"""The paper's worst case for count-balanced search: a merge list, and a text whose last update
takes the heavy branch at every level. Level k has a longest token of 2^k symbols."""

from typing import NamedTuple


class Family(NamedTuple):
    merges: list[tuple[bytes, bytes]]
    text: bytes
    suffixes: list[bytes]  # the canonical suffixes of the text, longest first


def _labels(count: int) -> list[bytes]:
    """Bytes from 1 to 254 in which no adjacent pair repeats: the start of a de Bruijn sequence."""
    sequence = []
    for first in range(1, 255):
        sequence.append(first)
        for second in range(first + 1, 255):
            sequence += (first, second)
    return [bytes([byte]) for byte in sequence[:count]]


def parent(position: int) -> int:
    """The position of the suffix that is this one's right operand."""
    return (1 << (position + 1).bit_length()) - 1


def _family(symbols: list[bytes], context: bytes, merges: list[tuple[bytes, bytes]]) -> Family:
    last = len(symbols) - 1

    def block(start: int, stop: int) -> bytes:
        return b"".join(symbols[start:stop])

    for level in range(1, last.bit_length() + 1):
        start, stop = (1 << level - 1) - 1, (1 << level) - 1
        merges += [(symbols[p], block(p + 1, stop)) for p in reversed(range(start, stop - 1))]
    merges.append((context, symbols[0]))
    suffixes = [block(p, last + 1) for p in range(last + 1)]
    merges += [(block(p, parent(p)), suffixes[parent(p)]) for p in reversed(range(last))]
    return Family(merges, context + suffixes[0], suffixes)


def direct(k: int) -> Family:
    """One byte for each position."""
    return _family([*_labels((1 << k) - 1), b"\x00"], b"\xff", [])


def fixed_alphabet(k: int) -> Family:
    """Each position spelled as #, k binary digits and $, so that six bytes serve for any k."""
    codes = [f"{position:0{k}b}$".encode() for position in range((1 << k) - 1)]
    tails = {code[start:] for code in codes for start in range(k)}
    merges = [(tail[:1], tail[1:]) for tail in sorted(tails, key=lambda tail: (len(tail), tail))]
    merges += [(b"#", code) for code in codes]
    return _family([*(b"#" + code for code in codes), b"!"], b"@", merges)
