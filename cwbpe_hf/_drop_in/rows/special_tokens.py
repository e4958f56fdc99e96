"""Finds the special tokens that a post-processor puts around the texts of a row.

The post-processor is run on *stand-ins*, made-up encodings of one token each, so none of its many
quirks has to be copied here.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from tokenizers import Encoding, Tokenizer, models

from ..._core.native import lib

T = TypeVar("T")

# A stand-in's id is this, plus twice its sequence, plus one if it has overflowed.
_STAND_IN = lib.CWBPE_MAX_IDS
# A stand-in's offsets. Its token has a space at each end, so they show how often each was trimmed.
_START, _END = 1 << 20, 1 << 30


class Frame(NamedTuple):
    """Holds the special tokens that a post-processor puts around the texts of one row.

    A row alternates between *gaps*, which are runs of special tokens, and *slots*, which each take
    one text's tokens. It starts and ends with a gap. The first four fields have a list for each
    gap.
    """

    ids: list[list[int]]
    tokens: list[list[str]]
    type_ids: list[list[int]]
    masks: list[list[int]]  # `special_tokens_mask`; a later processor can unmark some tokens
    slot_type_ids: list[int]
    ranges: dict[int, tuple[int, int]]  # of each sequence, in a row with one token in each slot

    @property
    def n_sequences(self) -> int:
        """Returns the row's number of sequences, as `Encoding.n_sequences` reports it.

        A processor that follows a template counts each part of the template as a sequence.
        """
        return len(self.ranges) or 1

    def types_row(self, lengths: Sequence[int]) -> list[int]:
        """Returns the token type ids of an unpadded row whose texts have `lengths` tokens."""
        slots = [
            [type_id] * length for type_id, length in zip(self.slot_type_ids, lengths, strict=True)
        ]
        return join(self.type_ids, slots)

    def mask_row(self, lengths: Sequence[int]) -> list[int]:
        """Returns the unpadded `special_tokens_mask` for texts of `lengths` tokens."""
        return join(self.masks, [[0] * length for length in lengths])

    def marks_row(self, special: T, slots: Sequence[list[T]]) -> list[T]:
        """Returns one value for each token of an unpadded row: `special` for each special token,
        and the values in `slots` (one list for each text) for the texts' tokens."""
        return join([[special] * len(gap) for gap in self.ids], slots)


def join(gaps: list[list[T]], slots: Sequence[list[T]]) -> list[T]:
    """Returns one list that alternates `gaps` and `slots`, starting and ending with a gap."""
    row = gaps[0][:]
    for place, slot in enumerate(slots, 1):
        row += slot
        row += gaps[place]
    return row


class Layout(NamedTuple):
    """Describes how a post-processor arranges a text, or a pair, and special tokens in a row."""

    slots: tuple[int, ...]  # which sequence fills each slot
    frames: dict[tuple[bool, ...], Frame]  # keyed by whether each slot holds overflow
    reserved: int  # how many ids truncation leaves for special tokens
    kept_spaces: list[int]  # for each sequence: see `cwbpe_session_details`

    @property
    def first_frame(self) -> Frame:
        """Returns the special tokens of a sample's first row, which holds no overflowing tokens."""
        return self.frames[(False,) * len(self.slots)]

    def frame_of(self, picks: Sequence[int]) -> Frame:
        """Returns the `Frame` (the special tokens around the texts) of one row of a sample.

        `picks` says which truncation window of each text the row holds: 0 for the kept tokens, and
        higher for overflow.
        """
        return self.frames[tuple(map(bool, picks))]


def stock_encoding(state: dict[str, Any]) -> Any:
    """Builds a real `tokenizers.Encoding` from a dict in the form of its pickled state."""
    encoding = Encoding()
    encoding.__setstate__(json.dumps(state).encode())
    return encoding


def _stand_in(sequence: int, overflowed: bool, overflowing: list[Any]) -> dict[str, Any]:
    """Returns the pickled state of a made-up encoding of one token, which stands for a text."""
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
    """Runs the post-processor of `probe` on made-up texts, and returns each row's pickled state."""
    given = [
        stock_encoding(_stand_in(sequence, False, [_stand_in(sequence, True, [])] * overflows))
        for sequence in range(sequences)
    ]
    encoding = probe.post_process(*given, add_special_tokens=add_special_tokens)
    first = json.loads(encoding.__getstate__())
    return [first, *first["overflowing"]]


def _places(row: dict[str, Any]) -> list[int]:
    """Returns where a post-processor put the dummy tokens that we gave it in place of texts."""
    return [place for place, id in enumerate(row["ids"]) if id >= _STAND_IN]


def _frame(row: dict[str, Any]) -> tuple[tuple[bool, ...], Frame]:
    """Extracts the `Frame` from a row that the post-processor built from dummy texts.

    Returns a flag for each text that says whether it stands for overflowing tokens, and the frame.
    """
    places = _places(row)
    bounds = list(zip([-1, *places], [*places, len(row["ids"])], strict=True))
    ids, tokens, type_ids, masks = (
        [row[column][before + 1 : after] for before, after in bounds]
        for column in ("ids", "tokens", "type_ids", "special_tokens_mask")
    )
    ranges = {int(id): (span["start"], span["end"]) for id, span in row["sequence_ranges"].items()}
    slot_type_ids = [row["type_ids"][place] for place in places]
    frame = Frame(ids, tokens, type_ids, masks, slot_type_ids, dict(sorted(ranges.items())))
    return tuple(row["ids"][place] % 2 == 1 for place in places), frame


def find_layout(post_processor: Any, sequences: int, add_special_tokens: bool) -> Layout | None:
    """Returns how `post_processor` arranges `sequences` texts and its special tokens in a row.

    Returns None if a text would appear twice in a row, or if Hugging Face panics on that many
    texts.
    """
    probe = Tokenizer(models.BPE())
    if post_processor is not None:
        probe.post_processor = post_processor
    try:
        [row] = _try(probe, sequences, add_special_tokens, overflows=False)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # That class cannot be imported.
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
