"""Takes the definition out of an `Encoding`, and checks that it tells the truth."""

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

# They show a normal form, a change of case, stripped ends, a prefix, and another pattern.
ORDINARY_TEXTS = (
    "Hello",
    " We shouldn't've paid 1812.50 €,\r\n\tHTTPServer.\n\n  x = a/b  \n",
    "\nCafe\u0301 \ufb01 \uff21 東京タワー и Москва \U0001f30d\u2019s  ",
)
# A letter since Unicode 16, which our tables have, and one since 17.
_KNOWN_LETTER, _LATER_LETTER = "\u1c89", "\u088f"


@functools.cache
def _check_unicode(core_class: type) -> None:
    """A new `Encoding` would come back here, in a program that patches each as it is made."""
    letters = core_class({bytes([byte]): byte for byte in range(256)}, {}, r"\p{L}")
    found = bytes(letters.encode_ordinary(_KNOWN_LETTER + _LATER_LETTER)).decode()
    if found != _KNOWN_LETTER:
        raise UnsupportedTokenizerError(
            "this version of tiktoken has other Unicode tables than cwbpe-hf, so some ids would"
            f" differ; upgrade {'cwbpe-hf' if found else 'tiktoken'}"
        )


def definition_of(encoding: Any) -> bytes:
    if not all(hasattr(encoding, name) for name in OF_ENCODINGS):
        raise UnsupportedTokenizerError(
            "cwbpe-hf cannot read the tables of this version of tiktoken"
        )
    _check_unicode(encoding._core_bpe.__class__)
    ranks, special = encoding._mergeable_ranks, encoding._special_tokens
    try:  # It keeps the caller's dicts, but encodes with a copy.
        if len(ranks) != len(encoding.token_byte_values()):
            raise KeyError
        spelled = {id: encoding.decode_single_token_bytes(id) for id in special.values()}
    except KeyError:
        raise _changed() from None
    names = sorted(
        special, key=lambda own: (special[own], own.encode() == spelled[special[own]], own)
    )
    lengths, joined = words(map(len, ranks)), b"".join(ranks)
    in_order = {name: special[name] for name in names}
    return RankTable(encoding._pat_str, in_order, lengths, words(ranks.values()), joined).pack()


def _changed() -> UnsupportedTokenizerError:
    return UnsupportedTokenizerError(
        "this encoding does not encode as its pattern and tables say. If they were changed after it"
        " was made, make a new tiktoken.Encoding of them"
    )


def first_difference(
    pipeline: Pipeline, encode: Callable[[str], Any], *texts: str, options: int = 0
) -> str | None:
    """The first of the texts, or else of a few ordinary ones, to which `encode` gives other ids."""
    for text in texts or ORDINARY_TEXTS:
        try:
            if list(encode(text)) != objects.encode_text(pipeline.handle, text, options):
                return text
        except (TypeError, ValueError, LookupError, NotImplementedError):
            return text
    return None


def check_compiled(encoding: Any, pipeline: Pipeline) -> None:
    encode = functools.partial(tiktoken.Encoding.encode, encoding, allowed_special="all")
    special = " ".join(sorted(encoding.special_tokens_set | encoding._special_tokens.keys()))
    if first_difference(pipeline, encode, *ORDINARY_TEXTS, special) is not None:
        raise _changed()
