"""One row of a result, with the members of `tokenizers.Encoding`."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import tokenizers

from ..._core.names import stored
from ..rows.plan import Plan
from ..rows.special_tokens import join, stock_encoding
from ..rows.truncation import Picks, overflow_of
from . import to_stock
from .token_table import TokenTable

T = TypeVar("T")

_LARGEST_INDEX = (1 << 32) - 1
_set_class = vars(object)["__class__"].__set__


class Parts(NamedTuple):
    """What a row is made of."""

    plan: Plan
    texts: Sequence[TokenTable]
    picks: Picks


class _Slot(NamedTuple):
    table: TokenTable
    start: int  # its window of the text's tokens
    stop: int
    shift: int  # from there to their places in the row


class _Row:
    """Where everything lies."""

    def __init__(self, plan: Plan, texts: Sequence[TokenTable], picks: Picks) -> None:
        layout, cut, self.padding = plan.layout, plan.cut, plan.padding
        self.frame = frame = layout.frame_of(picks)
        lengths = [own.count() for own in texts]
        sizes = cut.sizes(lengths) if cut else lengths
        windows = [
            cut.window(lengths[own], sizes[own], pick) if cut else (0, lengths[own])
            for own, pick in zip(layout.slots, picks, strict=True)
        ]
        self.window_counts = [
            cut.count_windows(lengths[own], sizes[own]) if cut else 1 for own in layout.slots
        ]
        unpadded = sum(map(len, frame.ids)) + sum(stop - start for start, stop in windows)
        self.length = max(unpadded, plan.width)
        self.pads = self.length - unpadded
        self.pads_left = bool(plan.padding and plan.padding["direction"] == "left")

        # Where each token of the frame starts, with a slot counted as one token.
        bounds = [self.pads * self.pads_left]
        self.slots: list[_Slot] = []
        for index, gap in enumerate(frame.ids):
            bounds += range(bounds[-1] + 1, bounds[-1] + 1 + len(gap))
            for start, stop in windows[index : index + 1]:
                table = texts[layout.slots[index]]
                self.slots.append(_Slot(table, start, stop, bounds[-1] - start))
                bounds.append(bounds[-1] + stop - start)
        self.ranges = {id: (bounds[low], bounds[high]) for id, (low, high) in frame.ranges.items()}
        self.slots_by_sequence = {
            id: [own for own in self.slots if low <= own.start + own.shift < high]
            for id, (low, high) in self.ranges.items()
        }

    def read(self, reader: Callable[[TokenTable, int, int], list[T]]) -> list[list[T]]:
        return [reader(table, start, stop) for table, start, stop, _ in self.slots]

    def slot_lengths(self) -> list[int]:
        return [own.stop - own.start for own in self.slots]

    def padded(self, row: list[T], filler: T) -> list[T]:
        place = 0 if self.pads_left else len(row)
        row[place:place] = [filler] * self.pads
        return row

    def sequence_of(self, token: int) -> int | None:
        if not self.ranges:
            return 0 if token <= self.length else None
        for id, (low, high) in self.ranges.items():
            if low <= token < high:
                return id
        return None

    def slot_of(self, token: int) -> _Slot | None:
        for own in self.slots:
            if own.start <= token - own.shift < own.stop:
                return own
        return None

    def span_of(self, token: int) -> tuple[int, int]:
        own = self.slot_of(token)
        return own.table.span(own.start, token - own.shift) if own else (0, 0)

    def word_of(self, token: int) -> int | None:
        own = self.slot_of(token)
        if not own or self.sequence_of(token) is None:
            return None
        return own.table.word(token - own.shift)

    def token_at(self, char: int, sequence: int) -> int | None:
        """A sequence that the row does not have stands for the whole row."""
        for table, start, stop, shift in self.slots_by_sequence.get(sequence, self.slots):
            token = table.token_at(start, stop, char)
            if token is not None:
                return token + shift
        return None

    def tokens_of_word(self, word: int, sequence: int) -> tuple[int, int] | None:
        """Hugging Face reads on, also into the next text, until it meets a later word."""
        found = None
        for table, start, stop, shift in self.slots_by_sequence.get(sequence, self.slots):
            low, high = table.tokens_of_word(start, stop, word)
            if low < high:
                found = found[0] if found else low + shift, high + shift
            if high < stop:
                break
        return found


def _index(value: Any) -> int:
    """Negative unless it is an index. Hugging Face then answers, or words the error."""
    try:
        index = operator.index(value)
    except TypeError:
        return -1
    return index if index <= _LARGEST_INDEX else -1


@stored
class Encoding(to_stock.StandsForEncoding):
    """A call makes one for each row, and few are ever read. So it starts as no more than a way to
    find its parts."""

    __slots__ = ("_find_parts", "_key", "_placed", "_stock")

    def __init__(self, find_parts: Callable[[Any], Parts], key: object) -> None:
        self._find_parts, self._key = find_parts, key
        self._placed: _Row | None = None

    def _parts(self) -> Parts:
        return self._find_parts(self._key)

    def _row(self) -> _Row:
        self._placed = row = self._placed or _Row(*self._parts())
        return row

    def _filler(self, name: str) -> Any:
        padding = self._row().padding
        return padding and padding[name]

    def __len__(self) -> int:
        return self._row().length

    def __repr__(self) -> str:
        return repr(tokenizers.Encoding()).replace("num_tokens=0", f"num_tokens={len(self)}")

    @property
    def n_sequences(self) -> int:
        plan, _, picks = self._parts()
        return plan.layout.frame_of(picks).n_sequences

    @property
    def ids(self) -> list[int]:
        row = self._row()
        return row.padded(join(row.frame.ids, row.read(TokenTable.ids)), self._filler("pad_id"))

    @property
    def tokens(self) -> list[str]:
        row = self._row()
        tokens = join(row.frame.tokens, row.read(TokenTable.tokens))
        return row.padded(tokens, self._filler("pad_token"))

    @property
    def type_ids(self) -> list[int]:
        row = self._row()
        return row.padded(row.frame.types_row(row.slot_lengths()), self._filler("pad_type_id"))

    @property
    def word_ids(self) -> list[int | None]:
        row = self._row()
        words: list[Any] = row.read(TokenTable.words)
        return row.padded(row.frame.marks_row(None, words), None)

    @property
    def offsets(self) -> list[tuple[int, int]]:
        row = self._row()
        return row.padded(row.frame.marks_row((0, 0), row.read(TokenTable.offsets)), (0, 0))

    @property
    def special_tokens_mask(self) -> list[int]:
        row = self._row()
        return row.padded(row.frame.mask_row(row.slot_lengths()), 1)

    @property
    def attention_mask(self) -> list[int]:
        row = self._row()
        return row.padded([1] * (row.length - row.pads), 0)

    @property
    def sequence_ids(self) -> list[int | None]:
        row = self._row()
        ids: list[int | None] = [None] * row.length
        for id in range(row.frame.n_sequences):
            low, high = row.ranges.get(id, (0, row.length))
            ids[low:high] = [id] * (high - low)
        return ids

    @property
    def overflowing(self) -> list[Encoding]:
        plan, texts, picks = self._parts()
        find_parts = functools.partial(Parts, plan, texts)
        return [Encoding(find_parts, own) for own in overflow_of(picks, self._row().window_counts)]

    def token_to_sequence(self, token_index: int) -> Any:
        if (token := _index(token_index)) < 0:
            return self._as_stock().token_to_sequence(token_index)
        return self._row().sequence_of(token)

    def token_to_chars(self, token_index: int) -> Any:
        if (token := _index(token_index)) < 0:
            return self._as_stock().token_to_chars(token_index)
        row = self._placed or self._row()
        is_known = token < row.length and row.sequence_of(token) is not None
        return row.span_of(token) if is_known else None

    def token_to_word(self, token_index: int) -> Any:
        if (token := _index(token_index)) < 0:
            return self._as_stock().token_to_word(token_index)
        return (self._placed or self._row()).word_of(token)

    def char_to_token(self, char_pos: int, sequence_index: int = 0) -> Any:
        if (char := _index(char_pos)) < 0 or (sequence := _index(sequence_index)) < 0:
            return self._as_stock().char_to_token(char_pos, sequence_index)
        return (self._placed or self._row()).token_at(char, sequence)

    def char_to_word(self, char_pos: int, sequence_index: int = 0) -> Any:
        if (char := _index(char_pos)) < 0 or (sequence := _index(sequence_index)) < 0:
            return self._as_stock().char_to_word(char_pos, sequence_index)
        row = self._placed or self._row()
        token = row.token_at(char, sequence)
        return None if token is None else row.word_of(token)

    def word_to_tokens(self, word_index: int, sequence_index: int = 0) -> Any:
        if (word := _index(word_index)) < 0 or (sequence := _index(sequence_index)) < 0:
            return self._as_stock().word_to_tokens(word_index, sequence_index)
        return (self._placed or self._row()).tokens_of_word(word, sequence)

    def word_to_chars(self, word_index: int, sequence_index: int = 0) -> Any:
        if (word := _index(word_index)) < 0 or (sequence := _index(sequence_index)) < 0:
            return self._as_stock().word_to_chars(word_index, sequence_index)
        row = self._placed or self._row()
        tokens = row.tokens_of_word(word, sequence)
        return tokens and (row.span_of(tokens[0])[0], row.span_of(tokens[1] - 1)[1])

    @property
    def words(self) -> Any:
        """Deprecated, with Hugging Face's warning."""
        tokenizers.Encoding().words  # noqa: B018
        return self.word_ids

    @staticmethod
    def merge(*args: Any, **kwargs: Any) -> Any:
        return tokenizers.Encoding.merge(*args, **kwargs)

    def pad(self, *args: Any, **kwargs: Any) -> None:
        self._give_way().pad(*args, **kwargs)

    def truncate(self, *args: Any, **kwargs: Any) -> None:
        self._give_way().truncate(*args, **kwargs)

    def set_sequence_id(self, *args: Any, **kwargs: Any) -> None:
        self._give_way().set_sequence_id(*args, **kwargs)

    def __setstate__(self, state: bytes) -> None:
        self._give_way().__setstate__(state)

    def __getstate__(self) -> Any:
        return self._as_stock().__getstate__()

    def __reduce__(self) -> tuple[Any, ...]:
        return new_encoding, tuple(self._parts())

    def _state(self) -> dict[str, Any]:
        columns = ("ids", "type_ids", "tokens", "offsets", "special_tokens_mask", "attention_mask")
        ranges = self._row().ranges.items()
        return {name: getattr(self, name) for name in columns} | {
            "words": self.word_ids,
            "overflowing": [own._state() for own in self.overflowing],
            "sequence_ranges": {id: {"start": low, "end": high} for id, (low, high) in ranges},
        }

    def _as_stock(self) -> Any:
        self._parts().plan.count_delegated()
        return stock_encoding(self._state())

    def _give_way(self) -> Any:
        """From its first change on, Hugging Face holds the row."""
        self._stock = self._as_stock()
        _set_class(self, _Changed)
        return self._stock


class _Changed(Encoding):
    __slots__ = ()

    def _as_stock(self) -> Any:
        return self._stock

    def __len__(self) -> int:
        return len(self._stock)

    def __reduce__(self) -> tuple[Any, ...]:
        return tokenizers.Encoding, (), self._stock.__getstate__()


for _name in vars(Encoding):
    if not _name.startswith("_"):
        setattr(_Changed, _name, property(operator.attrgetter(f"_stock.{_name}")))


@stored
def new_encoding(plan: Plan, texts: Sequence[TokenTable], picks: Picks) -> Encoding:
    to_stock.let_tokenizers_take_ours()
    return Encoding(functools.partial(Parts, plan, texts), picks)
