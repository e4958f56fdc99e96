"""Encodes the texts of one call, and lays them out as Hugging Face does: truncated, then padded."""

from __future__ import annotations

import os
from typing import Any

from .. import _whole_texts
from .._native import lib
from .._session import IncrementalSession, start_session
from .prefix_cache import PrefixCache, Shelf
from .settings import NotOurs, Settings
from .version import Frame, Version

# A larger batch is a data set, not a conversation, and gains more from threads than from the cache.
_LARGEST_CACHED_BATCH = 4
_SWITCHED_OFF = ("", "0", "f", "false", "n", "no", "off")

Rows = list[list[Any]]


def _threads() -> int | None:
    if os.environ.get("TOKENIZERS_PARALLELISM", "true").lower() in _SWITCHED_OFF:
        return 1
    chosen = os.environ.get("RAYON_NUM_THREADS", "")
    return int(chosen) or None if chosen.isdecimal() else None


def _ids_and_offsets(session: IncrementalSession) -> tuple[list[int], list[tuple[int, int]]]:
    return session[:], session.offsets()


def _encode(
    version: Version, cache: PrefixCache, texts: list[str], settings: Settings, offsets: bool
) -> tuple[Rows, Rows]:
    shelf = Shelf(version.compiled, settings.add_special_tokens, settings.split_special_tokens)
    is_small = len(texts) <= _LARGEST_CACHED_BATCH
    if offsets:
        pairs = [
            cache.read(shelf, text, _ids_and_offsets)
            if is_small and cache.wants(text)
            else _ids_and_offsets(start_session(*shelf, text))
            for text in texts
        ]
        return [ids for ids, _ in pairs], [spans for _, spans in pairs]
    pipeline = version.compiled.pipeline
    options = (
        lib.CWBPE_ADD_SPECIAL_TOKENS * settings.add_special_tokens
        | lib.CWBPE_SPLIT_SPECIAL_TOKENS * settings.split_special_tokens
    )
    if len(texts) > 1 and not (is_small and any(map(cache.wants, texts))):
        return _whole_texts.encode_batch(pipeline, texts, options, _threads()), []
    return [
        cache.read(shelf, text, lambda session: session[:])
        if cache.wants(text)
        else _whole_texts.encode(pipeline, text, options)
        for text in texts
    ], []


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
    wanted: tuple[object, object, object, object],
) -> dict[str, Rows]:
    """`wanted` is whether to give type ids, the two masks and offsets, in transformers' order."""
    types, attention, specials, offsets = wanted
    frame, truncation = version.frames[settings.add_special_tokens], settings.truncation
    # Hugging Face subtracts in unsigned numbers, and checks the stride against either result.
    most_added = sum(version.frames[True].margins)
    if truncation and truncation["max_length"] - most_added <= truncation["stride"]:
        raise NotOurs
    try:
        ids, spans = _encode(version, cache, texts, settings, bool(offsets))
    except ValueError:  # a lone surrogate, or a text over the limit
        raise NotOurs from None
    if truncation and _truncate(ids, frame, truncation) and offsets:
        # Offsets are trimmed after truncation, and a space is kept for whichever token is first.
        if truncation["direction"] == "left" and version.compiled.pipeline.keeps_first_space:
            raise NotOurs
        _truncate(spans, frame, truncation)

    columns = {"input_ids": ids}
    if types:
        columns["token_type_ids"] = [frame.type_ids.row(len(row)) for row in ids]
    if attention:
        columns["attention_mask"] = [[1] * len(row) for row in ids]
    if specials:
        columns["special_tokens_mask"] = [frame.special_tokens_mask.row(len(row)) for row in ids]
    if offsets:
        columns["offset_mapping"] = spans
    if settings.padding:
        _pad(columns, settings.padding)
    return columns
