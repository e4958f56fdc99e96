"""Gets the ids of a call's texts: from the prefix cache, on several threads, or only as far as
truncation needs them.
"""

from __future__ import annotations

import os
from array import array

from ..._core import objects
from ..._text import whole_texts
from ..._text.budgets import leading_ids
from ..._text.compiled import option_flags
from ..backend.compiled import CompiledBackend
from ..backend.prefix_cache import PrefixCache
from ..rows.settings import NotOurs
from ..rows.truncation import Cut

# A larger batch is a data set, not a conversation, and gains more from threads than from the cache.
_LARGEST_CACHED_BATCH = 4
_FEWEST_WORDS_FOR_THREADS = 1024  # With fewer, even counting the cores costs too much.
_SWITCHED_OFF = ("", "0", "f", "false", "n", "no", "off")
# A text is read in part only if it has this many characters, in all and for each token of room.
# A shorter one gains more from the cache or from threads.
_SHORTEST_IN_PART, _CHARS_PER_ROOM = 1 << 14, 16

FLAGS = {(add, split): option_flags(add, split) for add in (False, True) for split in (False, True)}

Options = tuple[bool, bool]  # `add_special_tokens` and `split_special_tokens`


def _threads() -> int | None:
    """Returns how many threads the environment variables of `tokenizers` allow, or None for all."""
    if os.environ.get("TOKENIZERS_PARALLELISM", "true").lower() in _SWITCHED_OFF:
        return 1
    chosen = os.environ.get("RAYON_NUM_THREADS", "")
    return int(chosen) or None if chosen.isdecimal() else None


def whole_ids(
    compiled: CompiledBackend,
    cache: PrefixCache,
    texts: list[str],
    sequences: int,
    options: Options,
) -> list[list[int]]:
    """Returns all ids of each text, using the prefix cache or threads where they help."""
    pipeline, flags = compiled.pipeline, FLAGS[options]
    try:
        if len(texts) > _LARGEST_CACHED_BATCH or (
            len(texts) > sequences and not any(map(cache.wants, texts))
        ):
            return whole_texts.encode_batch(pipeline, texts, flags, _threads())
        return [
            cache.read(compiled, options, text)
            if cache.wants(text)
            else objects.encode_text(compiled.handle, text, flags)
            for text in texts
        ]
    except ValueError:  # a lone surrogate, or a text over the limit
        raise NotOurs from None


def flat_ids(
    compiled: CompiledBackend, words: tuple[str, ...], flags: int
) -> tuple[memoryview[int], array[int]]:
    """Returns the ids of all words in one array, and the offsets of each word's ids in it."""
    threads = 1 if len(words) < _FEWEST_WORDS_FOR_THREADS else whole_texts.thread_count(_threads())
    try:
        ids, offsets = objects.encode_flat(compiled.handle, words, False, flags, threads)
    except ValueError:  # a lone surrogate, or a word over the limit
        raise NotOurs from None
    return memoryview(ids).cast("I"), array("q", offsets)


def read_in_part(texts: list[str], sequences: int, cut: Cut) -> list[int]:
    """Returns the indices of the texts that are so long that only their start need be encoded.

    Truncation drops the end of such a text, so the end cannot affect the ids that are kept.
    """
    longest = max(_SHORTEST_IN_PART, _CHARS_PER_ROOM * cut.room)
    if cut.from_left or max(map(len, texts)) < longest:
        return []

    def is_cut(index: int) -> bool:
        if cut.strategy != "longest_first":
            return index % sequences == (cut.strategy == "only_second")
        # If the room is odd, the longer text of a pair gets the extra token. To know which text
        # that is, one of the two must be encoded in full.
        other = index ^ (sequences - 1)
        return cut.room % 2 == 0 or (len(texts[index]), index) >= (len(texts[other]), other)

    return [index for index, text in enumerate(texts) if len(text) >= longest and is_cut(index)]


def enough_ids(
    compiled: CompiledBackend,
    cache: PrefixCache,
    texts: list[str],
    split_special_tokens: bool,
    in_part: list[int],
    sequences: int,
    room: int,
) -> list[list[int]]:
    """Returns each text's ids without special tokens, encoding only the start of some long texts.

    `in_part` has the indices of those texts. Each is encoded until it has more ids than `room` and
    than the other text of its pair, or until it ends. So truncation treats its ids as it would
    treat those of the whole text.
    """
    whole = texts[:]
    for index in in_part:
        whole[index] = ""
    rows = whole_ids(compiled, cache, whole, sequences, (False, split_special_tokens))
    for index in in_part:
        if objects.has_surrogate(texts[index]):
            raise NotOurs
        count = max(room, len(rows[index ^ (sequences - 1)])) + 1
        try:
            rows[index] = leading_ids(compiled, texts[index], count, split_special_tokens)
        except ValueError:  # over the limit
            raise NotOurs from None
    return rows
