"""Recognises an `Encoding`, and an object that holds one, by what they are and never by a name."""

import sys
from types import FunctionType, ModuleType
from typing import Any

DEEPEST_ENCODING = 4  # That of Mistral's tokenizers lies under as many wrappers.


def is_encoding(value: object) -> bool:
    """Where tiktoken has not been imported, there is none."""
    return isinstance(value, getattr(sys.modules.get("tiktoken"), "Encoding", ()))


def held_encoding(holder: object, depth: int = 1) -> Any:
    """The one `Encoding` among its attributes, or theirs, down to `depth`. None unless there is
    exactly one, and for a tokenizer that encodes with a `tokenizers` backend."""
    if "tiktoken" not in sys.modules or hasattr(holder, "backend_tokenizer"):
        return None
    level = [holder]
    for _ in range(depth):
        holders = (own for own in level if not isinstance(own, (type, ModuleType, FunctionType)))
        inner = {
            id(own): own for outer in holders for own in getattr(outer, "__dict__", {}).values()
        }
        level = list(inner.values())
        if found := list(filter(is_encoding, level)):
            return found[0] if len(found) == 1 else None
    return None
