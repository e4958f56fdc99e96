"""A tokenizer's attributes, in a form that pickles quickly.

transformers 5 keeps the vocabulary and the merges as Python objects too. dill, which carries a
tokenizer to each worker of `datasets`, takes seconds to walk those, and C's pickler a tenth of one.
To hash a tokenizer, `datasets` pickles its attributes one by one, so those two pack themselves.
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
        """Python asks this of all but plain data, which every pickler treats alike."""
        raise pickle.PicklingError


class _Packed:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.data,)


def _packed(value: Any, by_value: bool = False) -> Any:
    if type(value) not in (dict, list) or len(value) < _FEWEST_ITEMS:
        return value
    file = io.BytesIO()
    pickler = _PlainPickler(file, 4)
    pickler.fast = by_value  # Otherwise the bytes depend on which equal items are one object.
    try:
        pickler.dump(value)
    except (pickle.PicklingError, ValueError):  # The second is for a cycle.
        return value
    return _Packed(file.getvalue())


@stored
class PackedVocabulary(dict[str, int]):
    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """In the order of the ids: that of a backend's `get_vocab` differs from run to run."""
        tokens = sorted(self, key=self.__getitem__)
        if len(set(self.values())) < len(self):
            tokens = sorted(sorted(self), key=self.__getitem__)
        ordered = dict(self) if tokens == list(self) else {own: self[own] for own in tokens}
        return PackedVocabulary, (_packed(ordered, by_value=True),)


@stored
class PackedMerges(list[Any]):
    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return PackedMerges, (_packed(list(self), by_value=True),)


def pack_tables(attributes: dict[str, Any]) -> None:
    vocabulary, merges = attributes.get(VOCABULARY), attributes.get(MERGES)
    if type(vocabulary) is dict and set(map(type, vocabulary.values())) == {int}:
        attributes[VOCABULARY] = PackedVocabulary(vocabulary)
    if type(merges) is list:
        attributes[MERGES] = PackedMerges(merges)


class PackedState(dict[str, Any]):
    """A shallow copy reads it as the dict that it is. It unpickles as a plain one."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return dict, (), None, None, ((name, _packed(value)) for name, value in self.items())
