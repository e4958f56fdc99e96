"""Flattens the input of a call into a list of texts, and finds how many texts each sample has.

A *sample* is one text or one pair. Input of any unusual shape is left to Hugging Face.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain, repeat
from typing import Any

from ..rows.settings import NotOurs

_LISTS = (list, tuple)


def are_strings(items: Iterable[object]) -> bool:
    return all(map(isinstance, items, repeat(str)))


def _is_pair(sample: Any) -> bool:
    return type(sample) in _LISTS and len(sample) == 2


def _interleaved(firsts: Any, seconds: Any) -> list[Any]:
    if not isinstance(seconds, _LISTS) or len(firsts) != len(seconds):
        raise NotOurs
    return list(chain.from_iterable(zip(firsts, seconds, strict=True)))


def is_batch(text: Any, is_split_into_words: bool) -> bool:
    if not isinstance(text, _LISTS):
        return False
    return not is_split_into_words or (len(text) > 0 and isinstance(text[0], _LISTS))


def texts_of(text: Any, text_pair: Any, is_split_into_words: bool) -> tuple[list[Any], int]:
    """Returns a call's texts as a flat list, and the number of texts in each sample: 1 or 2.

    A text that is split into words is a list, whose items are not checked yet. Raises `NotOurs` for
    input of an unusual shape.
    """
    kinds = _LISTS if is_split_into_words else (str,)
    if not is_batch(text, is_split_into_words):
        if text_pair is None and type(text) in kinds:
            return [text], 1
        is_alone = text_pair is None or (type(text_pair) in kinds and not text_pair)
        texts, sequences = ([text], 1) if is_alone else ([text, text_pair], 2)
    elif text_pair is not None:
        texts, sequences = _interleaved(text, text_pair), 2
    elif text and is_batch(text[0], is_split_into_words) and all(map(_is_pair, text)):
        texts, sequences = list(chain.from_iterable(text)), 2
    else:
        texts, sequences = list(text), 1
    is_usual = set(map(type, texts)).issubset(kinds) if is_split_into_words else are_strings(texts)
    if not (texts and is_usual):
        raise NotOurs
    return texts, sequences
