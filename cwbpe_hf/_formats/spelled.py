"""Wraps the ids that some chat formats return in a string, so that they can be searched and cut
like the text of any other format."""

from __future__ import annotations

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from .._templates.sanitizing import Encode
from .._text.compiled import Compiled
from .vocabulary import ControlTokens


class Spelled(str):
    """Holds the text that a list of ids decodes to, together with those ids. Bytes that are not
    UTF-8 are escaped as surrogates."""

    ids: list[int]
    sizes: list[int]  # of each id's text, in bytes


def _spelled(data: bytes, ids: list[int], sizes: list[int]) -> Spelled:
    text = Spelled(data.decode(errors="surrogateescape"))
    text.ids, text.sizes = ids, sizes
    return text


def _as_ids(result: Any) -> list[int]:
    """Returns a chat format's result as a list of ids, or raises if it is anything else."""
    listed = result.tolist() if hasattr(result, "tolist") else result
    found = "a dict" if isinstance(result, Mapping) else f"a value of type {type(result).__name__}"
    if isinstance(listed, (list, tuple)):
        others = (item for item in listed if type(item) is bool or not hasattr(item, "__index__"))
        found = next((f"a list with an item of type {type(item).__name__}" for item in others), "")
    if found:
        raise TypeError(f"the chat template must return a str or a list of ids, not {found}")
    ids = list(map(operator.index, listed))
    if ids and not 0 <= min(ids) <= max(ids) < 1 << 63:
        wrong = min(ids) if min(ids) < 0 else max(ids)
        raise ValueError(f"the chat template returned {wrong}, which is no id")
    return ids


def spell_ids(result: Any, tokens: ControlTokens, compiled: Compiled) -> Spelled:
    """Decodes ids to a `Spelled`: their text, which also holds the ids. An id that has no token
    adds no text."""
    ids, limit = _as_ids(result), compiled.pipeline.id_limit
    distinct = list(set(ids))
    spellings = compiled.spell([min(id, limit) for id in distinct])
    by_id = {
        id: tokens.by_id[id].encode() if id in tokens.by_id else spelling or b""
        for id, spelling in zip(distinct, spellings, strict=True)
    }
    parts = list(map(by_id.__getitem__, ids))
    return _spelled(b"".join(parts), ids, list(map(len, parts)))


def cut_spelled(text: Spelled, start: int, end: int | None, encode: Encode) -> Spelled:
    """Returns `text[start:end]` with its ids. Where a cut falls inside a token, `encode` gives the
    ids of the part that is kept."""
    data, bounds = text.encode(errors="surrogateescape"), list(accumulate(text.sizes, initial=0))
    low, high = (len(text[:at].encode(errors="surrogateescape")) for at in (start, end))
    first, last = bisect_left(bounds, low), bisect_right(bounds, high) - 1
    if first > last:  # All lies inside one token.
        before, after, last = data[low:high], b"", first
    else:
        before, after = data[low : bounds[first]], data[bounds[last] : high]
    head, tail = (encode(part.decode()) if part else [] for part in (before, after))
    # The ids that take the place of a part stay together, so its size goes to the first of them.
    sizes = [
        *[len(before), *[0] * len(head)][: len(head)],
        *text.sizes[first:last],
        *[len(after), *[0] * len(tail)][: len(tail)],
    ]
    return _spelled(data[low:high], [*head, *text.ids[first:last], *tail], sizes)
