"""Defines `Encoding`, which is one row of a result and has the members of `tokenizers.Encoding`."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import tokenizers

from ..._core import objects
from ..._core.names import stored
from ..rows.plan import Plan
from ..rows.special_tokens import join, stock_encoding
from ..rows.truncation import Picks, overflow_of
from . import to_stock
from .shape import Parts, Shape
from .token_table import TokenTable

_set_class = vars(object)["__class__"].__set__


class RowSource:
    """Supplies the data behind an `Encoding` on demand, given the key of its row.

    In this base class, the key is the data itself.
    """

    def parts(self, key: Any) -> Parts:
        """Returns the data of the row `key`, as a tuple of three.

        They are the `Plan` that all rows share, a `TokenTable` for each text, and for each text the
        index of the truncation window that the row holds (0 for the kept tokens, higher for
        overflow).
        """
        parts: Parts = key
        return parts

    def quick_word_ids(self, key: Any) -> list[int | None] | None:
        """Returns the word ids of the row `key` if they are known without `parts`, or else None."""
        return None


@stored
class Encoding(to_stock.StandsForEncoding, objects.Row):
    """Replaces `tokenizers.Encoding` for one row of a result, and computes its members lazily.

    A call makes one for each row, and few are ever read. So it starts with only a source and a key,
    by which it can find its data. Its look-ups, such as `char_to_token`, are in
    csrc/python/row_type.c.
    """

    __slots__ = ("_key", "_known_shape", "_source", "_stock")

    def __init__(self, source: RowSource, key: object) -> None:
        self._source, self._key = source, key
        self._known_shape: Shape | None = None

    def _parts(self) -> Parts:
        return self._source.parts(self._key)

    def _shape(self) -> Shape:
        self._known_shape = row = self._known_shape or Shape(*self._source.parts(self._key))
        return row

    def _placement(self) -> tuple[Any, ...]:
        """Returns the positions of the row's texts, for look-ups in C such as `char_to_token`.

        The result has three items: the row's length; (block, start, stop, position) for each text;
        and (id, start, stop) for each sequence. For a text, `block` is `TokenTable.block()`,
        `start` and `stop` are the range of its tokens that the row holds, and `position` is where
        they start in the row.
        """
        row = self._shape()
        places = row.places()
        slots = [
            (table.block(), start - table.first, stop - table.first, place)
            for (table, start, stop), place in zip(row.windows, places.slots, strict=True)
        ]
        return row.length, tuple(slots), tuple((id, *span) for id, span in places.sequences.items())

    def _look_up_in_nothing(self, name: str) -> Any:
        """Returns the method `name` of an empty `tokenizers.Encoding`, and counts a delegated call.

        The C code passes unusual arguments to that method, to get Hugging Face's own error.
        """
        self._parts()[0].count_delegated()
        return getattr(tokenizers.Encoding(), name)

    def _filler(self, name: str) -> Any:
        """Returns the padding setting `name`, such as "pad_id", or None if there is no padding."""
        padding = self._shape().plan.padding
        return padding and padding[name]

    def __len__(self) -> int:
        return self._shape().length

    def __repr__(self) -> str:
        return repr(tokenizers.Encoding()).replace("num_tokens=0", f"num_tokens={len(self)}")

    @property
    def n_sequences(self) -> int:
        plan, _, picks = self._parts()
        return plan.layout.frame_of(picks).n_sequences

    @property
    def ids(self) -> list[int]:
        row = self._shape()
        ids = [table.ids(start, stop) for table, start, stop in row.windows]
        return row.plan.padded(join(row.frame.ids, ids), self._filler("pad_id"))

    @property
    def tokens(self) -> list[str]:
        row = self._shape()
        tokens = [table.tokens(start, stop) for table, start, stop in row.windows]
        return row.plan.padded(join(row.frame.tokens, tokens), self._filler("pad_token"))

    @property
    def type_ids(self) -> list[int]:
        row = self._shape()
        return row.plan.padded(row.frame.types_row(row.slot_lengths()), self._filler("pad_type_id"))

    @property
    def word_ids(self) -> list[int | None]:
        if quick := self._source.quick_word_ids(self._key):
            return quick
        row = self._shape()
        words: list[Any] = [table.words(start, stop) for table, start, stop in row.windows]
        return row.plan.padded(row.frame.marks_row(None, words), None)

    @property
    def offsets(self) -> list[tuple[int, int]]:
        row = self._shape()
        offsets = [table.offsets(start, stop) for table, start, stop in row.windows]
        return row.plan.padded(row.frame.marks_row((0, 0), offsets), (0, 0))

    @property
    def special_tokens_mask(self) -> list[int]:
        row = self._shape()
        return row.plan.padded(row.frame.mask_row(row.slot_lengths()), 1)

    @property
    def attention_mask(self) -> list[int]:
        row = self._shape()
        return row.plan.padded([1] * (row.length - row.pads), 0)

    @property
    def sequence_ids(self) -> list[int | None]:
        row = self._shape()
        ids: list[int | None] = [None] * row.length
        ranges = row.places().sequences
        for id in range(row.frame.n_sequences):
            low, high = ranges.get(id, (0, row.length))
            ids[low:high] = [id] * (high - low)
        return ids

    @property
    def overflowing(self) -> list[Encoding]:
        plan, texts, picks = self._parts()
        if not plan.cut:
            return []
        lengths = [text.count() for text in texts]
        counts = list(map(plan.cut.count_windows, lengths, plan.cut.sizes(lengths)))
        rows = overflow_of(picks, [counts[sequence] for sequence in plan.layout.slots])
        return [Encoding(RowSource(), (plan, texts, row)) for row in rows]

    @property
    def words(self) -> Any:
        """Returns `word_ids`, with Hugging Face's warning that `words` is deprecated."""
        tokenizers.Encoding().words  # noqa: B018
        return self.word_ids

    @staticmethod
    def merge(*args: Any, **kwargs: Any) -> Any:
        return tokenizers.Encoding.merge(*args, **kwargs)

    def pad(self, *args: Any, **kwargs: Any) -> None:
        self._convert_to_stock().pad(*args, **kwargs)

    def truncate(self, *args: Any, **kwargs: Any) -> None:
        self._convert_to_stock().truncate(*args, **kwargs)

    def set_sequence_id(self, *args: Any, **kwargs: Any) -> None:
        self._convert_to_stock().set_sequence_id(*args, **kwargs)

    def __setstate__(self, state: bytes) -> None:
        self._convert_to_stock().__setstate__(state)

    def __getstate__(self) -> Any:
        return self._as_stock().__getstate__()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the row together with the tokens of its texts.

        If the row holds an overflow window of a text, only that window's tokens are stored. Such a
        window has no further overflow, so the rest of the text is never needed.
        """
        plan, texts, picks = self._parts()
        if any(picks):
            texts, windows = list(texts), self._shape().windows
            for sequence, pick, (table, start, stop) in zip(
                plan.layout.slots, picks, windows, strict=True
            ):
                texts[sequence] = table.excerpt(start, stop) if pick else table
        return new_encoding, (plan, texts, picks)

    def _state(self) -> dict[str, Any]:
        """Returns the row as a dict in the form in which `tokenizers.Encoding` pickles."""
        columns = ("ids", "type_ids", "tokens", "offsets", "special_tokens_mask", "attention_mask")
        ranges = self._shape().places().sequences.items()
        return {name: getattr(self, name) for name in columns} | {
            "words": self.word_ids,
            "overflowing": [row._state() for row in self.overflowing],
            "sequence_ranges": {id: {"start": low, "end": high} for id, (low, high) in ranges},
        }

    def _as_stock(self) -> Any:
        """Returns an equal, real `tokenizers.Encoding`, and counts a delegated call."""
        self._parts()[0].count_delegated()
        return stock_encoding(self._state())

    def _convert_to_stock(self) -> Any:
        """Moves the row into a real `tokenizers.Encoding`, and returns that for the caller to edit.

        From then on, this object forwards every public member to the real one.
        """
        self._stock = self._as_stock()
        _set_class(self, _Changed)
        return self._stock


class _Changed(Encoding):
    """Forwards every public member to a real `tokenizers.Encoding`, once a row has been edited."""

    __slots__ = ()

    def _as_stock(self) -> Any:
        return self._stock

    def __len__(self) -> int:
        return len(self._stock)

    def __reduce__(self) -> tuple[Any, ...]:
        return tokenizers.Encoding, (), self._stock.__getstate__()


for _name in dir(Encoding):
    if not _name.startswith("_"):
        setattr(_Changed, _name, property(operator.attrgetter(f"_stock.{_name}")))


@stored
def new_encoding(plan: Plan, texts: Sequence[TokenTable], picks: Picks) -> Encoding:
    """Rebuilds an `Encoding` from a pickle."""
    to_stock.let_tokenizers_take_ours()
    return Encoding(RowSource(), (plan, texts, picks))
