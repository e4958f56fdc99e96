"""Recognises a tiktoken `Encoding`, or an object that holds one, by type and never by name."""

import sys
from types import FunctionType, ModuleType
from typing import Any

DEEPEST_ENCODING = 4  # Mistral's tokenizers hold their `Encoding` this many attributes deep.


def is_encoding(value: object) -> bool:
    """Returns whether `value` is a `tiktoken.Encoding`, without importing tiktoken.

    No encoding can exist before tiktoken has been imported."""
    return isinstance(value, getattr(sys.modules.get("tiktoken"), "Encoding", ()))


def held_encoding(holder: object, depth: int = 1) -> Any:
    """Returns the `tiktoken.Encoding` among the attributes of `holder`, at most `depth` deep.

    Returns None if there is none, if the first level that has one has several, or if `holder`
    encodes with a `tokenizers` backend."""
    if "tiktoken" not in sys.modules or hasattr(holder, "backend_tokenizer"):
        return None
    level = [holder]
    for _ in range(depth):
        holders = (item for item in level if not isinstance(item, (type, ModuleType, FunctionType)))
        inner = {
            id(value): value
            for outer in holders
            for value in getattr(outer, "__dict__", {}).values()
        }
        level = list(inner.values())
        if found := list(filter(is_encoding, level)):
            return found[0] if len(found) == 1 else None
    return None
