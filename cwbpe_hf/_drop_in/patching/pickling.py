"""A tokenizer's attributes, in a form that pickles quickly.

transformers 5 keeps the vocabulary and the merges as Python objects too. dill, which carries a
tokenizer to each worker of `datasets`, takes seconds to walk those, and C's pickler a tenth of one.
"""

from __future__ import annotations

import io
import pickle
from typing import Any, NoReturn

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


def _packed(value: Any) -> Any:
    if type(value) not in (dict, list) or len(value) < _FEWEST_ITEMS:
        return value
    file = io.BytesIO()
    try:
        _PlainPickler(file, 4).dump(value)
    except pickle.PicklingError:
        return value
    return _Packed(file.getvalue())


class PackedState(dict[str, Any]):
    """A shallow copy reads it as the dict that it is. It unpickles as a plain one."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return dict, (), None, None, ((name, _packed(value)) for name, value in self.items())
