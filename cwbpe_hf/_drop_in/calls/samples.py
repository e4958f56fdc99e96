"""The input of a call, as its texts end to end and the number of texts in each sample.

Input of any unusual shape is left to Hugging Face."""

from __future__ import annotations

from itertools import chain, repeat
from typing import Any

from ..rows.settings import NotOurs

_LISTS = (list, tuple)


def _are_all(items: Any, kind: type | tuple[type, ...]) -> bool:
    return all(map(isinstance, items, repeat(kind)))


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


def plain_texts(text: Any, text_pair: Any) -> tuple[list[str], int]:
    if type(text) is str and text_pair is None:
        return [text], 1
    if not isinstance(text, _LISTS):
        is_alone = text_pair is None or (type(text_pair) is str and not text_pair)
        texts, sequences = ([text], 1) if is_alone else ([text, text_pair], 2)
    elif text_pair is not None:
        texts, sequences = _interleaved(text, text_pair), 2
    elif all(map(_is_pair, text)):
        texts, sequences = list(chain.from_iterable(text)), 2
    else:
        texts, sequences = list(text), 1
    if not texts or not _are_all(texts, str):
        raise NotOurs
    return texts, sequences


def split_texts(text: Any, text_pair: Any) -> tuple[list[Any], int]:
    """Each text is a list of words here. The words themselves are not checked yet."""
    if not is_batch(text, True):
        is_alone = text_pair is None or (type(text_pair) in _LISTS and not text_pair)
        texts, sequences = ([text], 1) if is_alone else ([text, text_pair], 2)
    elif text_pair is not None:
        texts, sequences = _interleaved(text, text_pair), 2
    elif is_batch(text[0], True) and all(map(_is_pair, text)):
        texts, sequences = list(chain.from_iterable(text)), 2
    else:
        texts, sequences = list(text), 1
    if not set(map(type, texts)).issubset(_LISTS):
        raise NotOurs
    return texts, sequences
