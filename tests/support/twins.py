"""A stock tokenizer and a patched one, to which the same is done."""

import copy
import json
import random
import warnings

from tokenizers import Encoding, Tokenizer
from transformers import BatchEncoding, PreTrainedTokenizerFast

from cwbpe_hf import patch_tokenizer

from . import small


def small_tokenizer(kind=PreTrainedTokenizerFast, definition=None, **options):
    backend = Tokenizer.from_str(json.dumps(definition or small.definition()))
    return kind(tokenizer_object=backend, **{"eos_token": "<e>", "pad_token": "<p>"} | options)


COLUMNS = """ids type_ids tokens word_ids sequence_ids offsets special_tokens_mask attention_mask
    n_sequences""".split()  # noqa: SIM905


def _some(rng, limit):
    """Indices up to a little past `limit`."""
    return range(limit + 2) if limit < 12 else [0, *rng.sample(range(limit), 9), limit, limit + 1]


def _few(rng, items):
    return items if len(items) < 5 else [items[0], *rng.sample(items, 2), items[-1]]


def _look_ups(rng, encoding):
    tokens = _some(rng, len(encoding))
    words = {None, 0, *(encoding.token_to_word(token) for token in tokens)} - {None}
    spans = filter(None, map(encoding.token_to_chars, tokens))
    chars = {0, *(end + step for span in spans for end in span for step in (-1, 0))} - {-1}
    found = [(encoding.token_to_word(index), encoding.token_to_chars(index)) for index in tokens]
    # Where a processor has made sequences overlap, a hash map chooses among them.
    if encoding.n_sequences == len(set(encoding.sequence_ids) - {None}) <= 1:
        found.append([encoding.token_to_sequence(index) for index in tokens])
    else:
        found.append([encoding.token_to_sequence(index) is None for index in tokens])
    for sequence in range(3):
        for word in sorted({*words, max(words) + 1}):
            found += encoding.word_to_tokens(word, sequence), encoding.word_to_chars(word, sequence)
        for char in sorted(chars):
            found += encoding.char_to_token(char, sequence), encoding.char_to_word(char, sequence)
    return found


def describe_encoding(encoding):
    """Every column, and a sample of its look-ups and of what has overflowed."""
    rng, overflowing = random.Random(len(encoding)), encoding.overflowing
    return (
        repr(encoding),
        {name: getattr(encoding, name) for name in COLUMNS},
        _look_ups(rng, encoding),
        len(overflowing),
        [describe_encoding(window) for window in _few(rng, overflowing)],
    )


def with_encodings(result):
    """Makes `describe` look into the encodings too."""
    is_batch = isinstance(result, BatchEncoding) and result.is_fast
    return (
        (result, len(result.encodings), *_few(random.Random(0), result[:])) if is_batch else result
    )


def describe(value):
    """All that a caller can tell of a result: values, types, order and dtypes."""
    if isinstance(value, Encoding):
        return describe_encoding(value)
    if type(value) is tuple:
        return [describe(item) for item in value]
    if isinstance(value, BatchEncoding):
        items = [(key, describe(item)) for key, item in value.items()]
        return type(value), value.is_fast, value.n_sequences, items
    if hasattr(value, "dtype"):
        rows = [describe(row) for row in value] if value.dtype == object else value.tolist()
        return type(value), value.dtype, value.shape, rows
    return type(value), repr(value)


def outcome(call, hf):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)  # The collector gives these at any time.
        try:
            result = describe(call(hf))
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # Hugging Face can panic.
            result = ("raised", type(error).__name__, str(error))
    return result, [str(warning.message) for warning in caught], dict(hf.deprecation_warnings)


class Twins:
    def __init__(self, hf, **options):
        self.stock, self.patched = hf, patch_tokenizer(copy.deepcopy(hf), **options)

    def change(self, action):
        action(self.stock)
        action(self.patched)

    def check(self, call, about=""):
        """Returns whether Hugging Face was left alone, or None if the call raised."""
        before = self.patched.cache_info().delegated
        expected = outcome(call, self.stock)
        seen = outcome(call, self.patched)
        assert seen == expected, (
            f"{about}\npatched: {str(seen)[-1500:]}\nstock: {str(expected)[-1500:]}"
        )
        return None if expected[0][0] == "raised" else self.patched.cache_info().delegated == before
