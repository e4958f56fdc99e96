"""Puts a tokenizer's large attributes into a form that pickles quickly.

transformers 5 keeps the vocabulary and the merges as Python objects too. dill, which carries a
tokenizer to each worker of `datasets`, takes seconds to walk those, and C's pickler a tenth of a
second. To hash a tokenizer, `datasets` pickles its attributes one by one, so those two attributes
pack themselves.
"""

from __future__ import annotations

import io
import pickle
from typing import Any, NoReturn

from ..._core.names import stored
from ..._hugging_face.private_names import MERGES, VOCABULARY

_FEWEST_ITEMS = 4096


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, value: object) -> NoReturn:
        """Refuses to pickle anything but plain built-in data, which every pickler treats alike.

        Python calls this method for all other values.
        """
        raise pickle.PicklingError


class _Packed:
    """Holds a value that is already pickled, and unpickles as that value."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.data,)


def _packed(value: Any, by_value: bool = False) -> Any:
    """Returns a large dict or list of plain data already pickled, and any other value unchanged.

    With `by_value`, equal values give equal bytes.
    """
    if type(value) not in (dict, list) or len(value) < _FEWEST_ITEMS:
        return value
    file = io.BytesIO()
    pickler = _PlainPickler(file, 4)
    pickler.fast = by_value  # Otherwise the bytes depend on which equal items are one object.
    try:
        pickler.dump(value)
    except (pickle.PicklingError, ValueError):  # A cycle raises `ValueError`.
        return value
    return _Packed(file.getvalue())


@stored
class PackedVocabulary(dict[str, int]):
    """Holds a vocabulary as a dict that pickles quickly, and to the same bytes in every run."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Pickles the tokens in the order of their ids.

        The order of a backend's `get_vocab` differs from run to run.
        """
        tokens = sorted(self, key=self.__getitem__)
        if len(set(self.values())) < len(self):
            tokens = sorted(sorted(self), key=self.__getitem__)
        ordered = dict(self) if tokens == list(self) else {token: self[token] for token in tokens}
        return PackedVocabulary, (_packed(ordered, by_value=True),)


@stored
class PackedMerges(list[Any]):
    """Holds BPE merges as a list that pickles quickly, and to the same bytes in every run."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return PackedMerges, (_packed(list(self), by_value=True),)


def pack_tables(attributes: dict[str, Any]) -> None:
    """Makes the vocabulary and the merges in a tokenizer's `attributes` pickle quickly."""
    vocabulary, merges = attributes.get(VOCABULARY), attributes.get(MERGES)
    if type(vocabulary) is dict and set(map(type, vocabulary.values())) == {int}:
        attributes[VOCABULARY] = PackedVocabulary(vocabulary)
    if type(merges) is list:
        attributes[MERGES] = PackedMerges(merges)


class PackedState(dict[str, Any]):
    """Holds a tokenizer's attributes, and pickles the large ones quickly.

    A shallow copy reads it as an ordinary dict, and it unpickles as a plain dict.
    """

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return dict, (), None, None, ((name, _packed(value)) for name, value in self.items())
