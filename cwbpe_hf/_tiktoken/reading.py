"""Reads the pattern and tables of a tiktoken `Encoding`, and checks that it encodes by them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import tiktoken

from .._compile.pipeline import Pipeline
from .._compile.rank_table import RankTable
from .._core import objects
from .._core.bridge import words
from .._core.errors import UnsupportedTokenizerError
from .._hugging_face.private_names import OF_ENCODINGS

# These texts reveal code that normalizes Unicode, changes case, strips the ends, adds a prefix or
# splits by another pattern.
ORDINARY_TEXTS = (
    "Hello",
    " We shouldn't've paid 1812.50 €,\r\n\tHTTPServer.\n\n  x = a/b  \n",
    "\nCafe\u0301 \ufb01 \uff21 東京タワー и Москва \U0001f30d\u2019s  ",
)
# The first is a letter since Unicode 16, the version of our tables, and the second since 17.
_KNOWN_LETTER, _LATER_LETTER = "\u1c89", "\u088f"


@functools.cache
def _check_unicode(core_class: type) -> None:
    """Raises unless tiktoken's regex engine uses the same version of Unicode as our tables.

    It tests tiktoken's core class directly. In a program that patches each `Encoding` as it is
    made, making a new one here would call this function again."""
    letters = core_class({bytes([byte]): byte for byte in range(256)}, {}, r"\p{L}")
    found = bytes(letters.encode_ordinary(_KNOWN_LETTER + _LATER_LETTER)).decode()
    if found != _KNOWN_LETTER:
        raise UnsupportedTokenizerError(
            "this version of tiktoken has other Unicode tables than cwbpe-hf, so some ids would"
            f" differ; upgrade {'cwbpe-hf' if found else 'tiktoken'}"
        )


def definition_of(encoding: Any) -> bytes:
    """Returns the pattern, ranks and special tokens of an `Encoding`, as a packed `RankTable`."""
    if not all(hasattr(encoding, name) for name in OF_ENCODINGS):
        raise UnsupportedTokenizerError(
            "cwbpe-hf cannot read the tables of this version of tiktoken"
        )
    _check_unicode(encoding._core_bpe.__class__)
    ranks, special = encoding._mergeable_ranks, encoding._special_tokens
    try:  # An `Encoding` keeps its maker's dicts, which may change, but encodes with a copy.
        if len(ranks) != len(encoding.token_byte_values()):
            raise KeyError
        spelled = {id: encoding.decode_single_token_bytes(id) for id in special.values()}
    except KeyError:
        raise _changed() from None
    names = sorted(
        special, key=lambda name: (special[name], name.encode() == spelled[special[name]], name)
    )
    lengths, joined = words(map(len, ranks)), b"".join(ranks)
    in_order = {name: special[name] for name in names}
    return RankTable(encoding._pat_str, in_order, lengths, words(ranks.values()), joined).pack()


def _changed() -> UnsupportedTokenizerError:
    """Returns the error for an `Encoding` whose tables were changed after it was made."""
    return UnsupportedTokenizerError(
        "this encoding does not encode as its pattern and tables say. If they were changed after it"
        " was made, make a new tiktoken.Encoding of them"
    )


def first_difference(
    pipeline: Pipeline, encode: Callable[[str], Any], *texts: str, options: int = 0
) -> str | None:
    """Returns the first text on which `encode` and `pipeline` give different ids, or None.

    Without `texts`, it tries a few ordinary ones. A text that either side rejects counts as
    different."""
    for text in texts or ORDINARY_TEXTS:
        try:
            if list(encode(text)) != objects.encode_text(pipeline.handle, text, options):
                return text
        except (TypeError, ValueError, LookupError, NotImplementedError):
            return text
    return None


def check_compiled(encoding: Any, pipeline: Pipeline) -> None:
    """Raises unless `pipeline` encodes a few sample texts as the tiktoken `encoding` does."""
    encode = functools.partial(tiktoken.Encoding.encode, encoding, allowed_special="all")
    special = " ".join(sorted(encoding.special_tokens_set | encoding._special_tokens.keys()))
    if first_difference(pipeline, encode, *ORDINARY_TEXTS, special) is not None:
        raise _changed()
