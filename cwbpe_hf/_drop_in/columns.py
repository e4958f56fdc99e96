"""Encodes the texts of one call, and lays them out as Hugging Face does: truncated, then padded."""

from __future__ import annotations

import os
from typing import Any

from .._text import whole_texts
from .._text.compiled import option_flags
from .._text.plain import read_offsets, start_session
from .prefix_cache import PrefixCache
from .settings import NotOurs, Settings, Wanted
from .version import Frame, Version

# A larger batch is a data set, not a conversation, and gains more from threads than from the cache.
_LARGEST_CACHED_BATCH = 4
_SWITCHED_OFF = ("", "0", "f", "false", "n", "no", "off")

_FLAGS = {
    (add, split): option_flags(add, split) for add in (False, True) for split in (False, True)
}

Rows = list[list[Any]]


def _threads() -> int | None:
    if os.environ.get("TOKENIZERS_PARALLELISM", "true").lower() in _SWITCHED_OFF:
        return 1
    chosen = os.environ.get("RAYON_NUM_THREADS", "")
    return int(chosen) or None if chosen.isdecimal() else None


def _encode_one(
    version: Version, cache: PrefixCache | None, text: str, settings: Settings, offsets: object
) -> tuple[list[int], list[tuple[int, int]]]:
    options = settings.add_special_tokens, settings.split_special_tokens
    if cache and cache.wants(text):
        return cache.read(version, options, text, bool(offsets))
    if offsets:
        session = start_session(version.compiled, *options, text)
        return session[:], read_offsets(session)
    return whole_texts.encode(version.compiled.pipeline, text, _FLAGS[options]), []


def _encode(
    version: Version, cache: PrefixCache, texts: list[str], settings: Settings, offsets: object
) -> tuple[Rows, Rows]:
    if len(texts) == 1:
        ids, spans = _encode_one(version, cache, texts[0], settings, offsets)
        return [ids], [spans]
    cached = len(texts) <= _LARGEST_CACHED_BATCH and any(map(cache.wants, texts))
    if not (cached or offsets):
        flags = _FLAGS[settings.add_special_tokens, settings.split_special_tokens]
        return whole_texts.encode_batch(version.compiled.pipeline, texts, flags, _threads()), []
    pairs = [
        _encode_one(version, cache if cached else None, text, settings, offsets) for text in texts
    ]
    return [ids for ids, _ in pairs], [spans for _, spans in pairs]


def _truncate(rows: Rows, frame: Frame, truncation: dict[str, Any]) -> bool:
    """Cuts the text's own part of each row, and returns whether any was too long."""
    before, after = frame.margins
    long_rows = [row for row in rows if len(row) > truncation["max_length"]]
    for row in long_rows:
        excess = len(row) - truncation["max_length"]
        start = before if truncation["direction"] == "left" else len(row) - after - excess
        del row[start : start + excess]
    return bool(long_rows)


def _pad(columns: dict[str, Rows], padding: dict[str, Any]) -> None:
    length = padding["length"]
    if length is None:
        length = max(map(len, columns["input_ids"]))
    length += -length % (padding["pad_to_multiple_of"] or 1)
    fillers = {
        "input_ids": padding["pad_id"],
        "token_type_ids": padding["pad_type_id"],
        "attention_mask": 0,
        "special_tokens_mask": 1,
        "offset_mapping": (0, 0),
    }
    for key, rows in columns.items():
        for row in rows:
            place = 0 if padding["direction"] == "left" else len(row)
            row[place:place] = [fillers[key]] * (length - len(row))


def build_columns(
    version: Version,
    cache: PrefixCache,
    texts: list[str],
    settings: Settings,
    wanted: Wanted,
) -> dict[str, Rows]:
    offsets = wanted.offsets
    frame, truncation = version.frames[settings.add_special_tokens], settings.truncation
    # Hugging Face subtracts in unsigned numbers, and checks the stride against either result.
    if (
        truncation
        and truncation["max_length"] - sum(version.frames[True].margins) <= truncation["stride"]
    ):
        raise NotOurs
    try:
        ids, spans = _encode(version, cache, texts, settings, offsets)
    except ValueError:  # a lone surrogate, or a text over the limit
        raise NotOurs from None
    if truncation and _truncate(ids, frame, truncation) and offsets:
        # Offsets are trimmed after truncation, and a space is kept for whichever token is first.
        if truncation["direction"] == "left" and version.compiled.pipeline.keeps_first_space:
            raise NotOurs
        _truncate(spans, frame, truncation)

    columns = {"input_ids": ids}
    if wanted.type_ids:
        columns["token_type_ids"] = [frame.type_ids.row(len(row)) for row in ids]
    if wanted.attention_mask:
        columns["attention_mask"] = [[1] * len(row) for row in ids]
    if wanted.special_tokens_mask:
        columns["special_tokens_mask"] = [frame.special_tokens_mask.row(len(row)) for row in ids]
    if offsets:
        columns["offset_mapping"] = spans
    if settings.padding:
        _pad(columns, settings.padding)
    return columns
