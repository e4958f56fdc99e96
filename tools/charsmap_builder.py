"""Builds small tables for the normalizer `Precompiled`, to probe and to test it."""

import itertools
import struct

_ENDS_KEY, _IS_VALUE = 1 << 8, 1 << 31


def build_charsmap(replacements: dict[bytes, str]) -> bytes:
    """Returns SentencePiece's table: the size of a double-array trie, the trie, and the texts."""
    units, texts, bases = {0: 0}, b"", {0}
    pending = [(b"", 0)]  # each node's key, and the place of its unit
    while pending:
        key, place = pending.pop()
        longer = (other for other in replacements if other.startswith(key) and other != key)
        labels = sorted({other[len(key)] for other in longer})
        # A node's children lie at its base XOR their labels, and its value at the base itself.
        base = next(
            base
            for base in itertools.count()
            if base not in bases and all(base ^ label not in units for label in (0, *labels))
        )
        bases.add(base)
        units[place] |= (place ^ base) << 10 | _ENDS_KEY * (key in replacements)
        if key in replacements:
            units[base] = _IS_VALUE | len(texts)
            texts += replacements[key].encode() + b"\0"
        for label in labels:
            units[base ^ label] = label
            pending.append((key + bytes([label]), base ^ label))
    count = (max(units) | 0xFF) + 1
    trie = (units.get(place, 0) for place in range(count))
    return struct.pack(f"<{count + 1}I", 4 * count, *trie) + texts
