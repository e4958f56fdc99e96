"""Parses a tokenizer.json quickly, without making a Python object for each token and merge.

C reads the vocabulary and the merges straight into a model, and Python's JSON parser reads the
rest. If the file is broken or unusual, Python parses all of it, so that every error is detected and
worded in one place.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .._core import objects
from .._core.bridge import new_seed, take_ownership
from .._core.errors import InvalidTokenizerError
from .._core.native import ffi, lib
from . import fields
from .fields import Section


class Vocabulary(Mapping[str, int]):
    """Maps tokens to ids through a C model that has read its tables but is not yet built."""

    def __init__(self, model: objects.Handle, utf8: bytearray, lengths: bytearray) -> None:
        self.model, self._utf8, self._lengths = model, utf8, memoryview(lengths).cast("I")
        self.joined = utf8.decode()  # with a NUL after each token

    def __getitem__(self, token: str) -> int:
        text = token.encode(errors="surrogatepass")
        id: int = lib.cwbpe_model_find(self.model.pointer, text, len(text))
        if id == lib.CWBPE_NO_ID:
            raise KeyError(token)
        return id

    def __iter__(self) -> Iterator[str]:
        start = 0
        for length in self._lengths:
            yield self._utf8[start : start + length].decode()
            start += length + 1

    def __len__(self) -> int:
        return len(self._lengths)


def vocabulary_of(model: Section) -> Mapping[str, int]:
    """Returns the model's mapping from token to id, whether C or Python parsed it."""
    vocab = model.fields.get("vocab")
    return vocab if isinstance(vocab, Vocabulary) else model.get("vocab", dict)


def joined_tokens(vocab: Mapping[str, int]) -> str:
    """Returns all tokens of the vocabulary as one string, with a NUL between them."""
    return vocab.joined if isinstance(vocab, Vocabulary) else "\0".join(vocab)


def _read(tokens: Any, ids: bytearray, merges: Any, spaced_merges: bool) -> Vocabulary | None:
    """Reads the tokens, ids and merges into a new C model, and returns None if C finds a fault."""

    def span(data: bytearray, item: str = "uint32_t") -> tuple[Any, int]:
        items = ffi.from_buffer(f"{item}[]", data)
        return items, len(items)

    spec = {
        "tokens": (span(tokens[0], "uint8_t"), span(tokens[1])),
        "ids": span(ids),
        "merges": (span(merges[0], "uint8_t"), span(merges[1])),
        "spaced_merges": spaced_merges,
        "terminated": True,
        "seed": new_seed(),
    }
    made = ffi.new("cwbpe_model **")
    status = lib.cwbpe_model_read(ffi.new("cwbpe_model_spec *", spec), made, ffi.new("size_t *"))
    if status == lib.CWBPE_NO_MEMORY:
        raise MemoryError
    return None if status else Vocabulary(take_ownership("cwbpe_model", made[0]), *tokens)


def _parse_plain(data: bytes) -> Section | None:
    """Parses a tokenizer.json, leaving the tokens and merges to C.

    Returns None if the file has any fault or oddity.
    """
    if not (found := objects.read_json_tables(data)):
        return None
    places, *tables = found
    (first_start, first_end), (second_start, second_end) = sorted(places)
    try:
        if (vocab := _read(*tables)) is None:
            return None
        root = fields.parse(data[:first_start] + data[first_end:second_start] + data[second_end:])
    except (UnicodeDecodeError, InvalidTokenizerError):
        return None
    if root.fields["model"].get("continuing_subword_prefix"):
        return None  # The prefix changes what each merge makes.
    root.fields["model"]["vocab"] = vocab
    return root


def parse(data: bytes) -> Section:
    """Parses a tokenizer.json and returns its top-level object, by the fast way if possible.

    Unlike in `fields.parse`, the model's "vocab" may be a `Vocabulary`, which holds the merges too.
    """
    return _parse_plain(data) or fields.parse(data)
