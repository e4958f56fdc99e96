"""What a post-processor puts around the texts of a row. It is found by trying the post-processor
on stand-ins, so its many quirks need no copy here."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from tokenizers import Encoding, Tokenizer, models

from ..._core.native import lib

T = TypeVar("T")

# A stand-in's id is this, plus twice its sequence, plus one if it has overflowed.
_STAND_IN = lib.CWBPE_MAX_IDS
# Its token has a space at each end, so its offsets show how often each was trimmed.
_START, _END = 1 << 20, 1 << 30


class Frame(NamedTuple):
    """A row is gaps of special tokens, with a *slot* for a text's tokens between each two."""

    ids: list[list[int]]
    tokens: list[list[str]]
    type_ids: list[list[int]]
    masks: list[list[int]]  # `special_tokens_mask`, in which a later processor can hide some
    slot_type_ids: list[int]
    ranges: dict[int, tuple[int, int]]  # of each sequence, in a row with one token in each slot

    @property
    def n_sequences(self) -> int:
        """A processor after a template counts each of its parts."""
        return len(self.ranges) or 1

    def types_row(self, lengths: Sequence[int]) -> list[int]:
        slots = [[own] * length for own, length in zip(self.slot_type_ids, lengths, strict=True)]
        return join(self.type_ids, slots)

    def mask_row(self, lengths: Sequence[int]) -> list[int]:
        return join(self.masks, [[0] * length for length in lengths])

    def marks_row(self, special: T, slots: Sequence[list[T]]) -> list[T]:
        return join([[special] * len(gap) for gap in self.ids], slots)


def join(gaps: list[list[T]], slots: Sequence[list[T]]) -> list[T]:
    row = gaps[0][:]
    for place, slot in enumerate(slots, 1):
        row += slot
        row += gaps[place]
    return row


class Layout(NamedTuple):
    slots: tuple[int, ...]  # the sequence in each
    frames: dict[tuple[bool, ...], Frame]  # by which slots hold overflow
    reserved: int  # how much truncation leaves for special tokens
    kept_spaces: list[int]  # for each sequence: see `cwbpe_session_details`

    @property
    def first_frame(self) -> Frame:
        return self.frames[(False,) * len(self.slots)]

    def frame_of(self, picks: Sequence[int]) -> Frame:
        return self.frames[tuple(map(bool, picks))]


def stock_encoding(state: dict[str, Any]) -> Any:
    """Hugging Face's own `Encoding`, from what it pickles as."""
    encoding = Encoding()
    encoding.__setstate__(json.dumps(state).encode())
    return encoding


def _stand_in(sequence: int, overflowed: bool, overflowing: list[Any]) -> dict[str, Any]:
    return {
        "ids": [_STAND_IN + 2 * sequence + overflowed],
        "type_ids": [sequence],
        "tokens": [" a "],
        "words": [0],
        "offsets": [(_START, _END)],
        "special_tokens_mask": [0],
        "attention_mask": [1],
        "overflowing": overflowing,
        "sequence_ranges": {},
    }


def _try(probe: Any, sequences: int, add_special_tokens: bool, overflows: bool) -> list[Any]:
    """The state of each row."""
    given = [
        stock_encoding(_stand_in(own, False, [_stand_in(own, True, [])] * overflows))
        for own in range(sequences)
    ]
    encoding = probe.post_process(*given, add_special_tokens=add_special_tokens)
    first = json.loads(encoding.__getstate__())
    return [first, *first["overflowing"]]


def _places(row: dict[str, Any]) -> list[int]:
    return [place for place, id in enumerate(row["ids"]) if id >= _STAND_IN]


def _frame(row: dict[str, Any]) -> tuple[tuple[bool, ...], Frame]:
    places = _places(row)
    bounds = list(zip([-1, *places], [*places, len(row["ids"])], strict=True))
    ids, tokens, type_ids, masks = (
        [row[column][before + 1 : after] for before, after in bounds]
        for column in ("ids", "tokens", "type_ids", "special_tokens_mask")
    )
    ranges = {int(id): (own["start"], own["end"]) for id, own in row["sequence_ranges"].items()}
    slot_type_ids = [row["type_ids"][place] for place in places]
    frame = Frame(ids, tokens, type_ids, masks, slot_type_ids, dict(sorted(ranges.items())))
    return tuple(row["ids"][place] % 2 == 1 for place in places), frame


def find_layout(post_processor: Any, sequences: int, add_special_tokens: bool) -> Layout | None:
    """None if a text stands in a row twice, or if Hugging Face cannot lay these out."""
    probe = Tokenizer(models.BPE())
    if post_processor is not None:
        probe.post_processor = post_processor
    try:
        [row] = _try(probe, sequences, add_special_tokens, overflows=False)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # which cannot be imported
            raise
        return None
    places = _places(row)
    slots = tuple((row["ids"][place] - _STAND_IN) // 2 for place in places)
    if len(set(slots)) < len(slots):
        return None
    kept_spaces = [0] * sequences
    for sequence, place in zip(slots, places, strict=True):
        start, end = row["offsets"][place]
        kept_spaces[sequence] = (_END - end) - (start - _START)
    frames = dict(map(_frame, _try(probe, sequences, add_special_tokens, overflows=True)))
    reserved = probe.num_special_tokens_to_add(sequences == 2) * add_special_tokens
    return Layout(slots, frames, reserved, kept_spaces)
