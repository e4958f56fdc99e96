"""A stock tokenizer and a patched one, to which the same is done."""

import copy
import json
import warnings

from tokenizers import Tokenizer
from transformers import BatchEncoding, PreTrainedTokenizerFast

from cwbpe_hf import patch_tokenizer

from . import small


def small_tokenizer(kind=PreTrainedTokenizerFast, definition=None, **options):
    backend = Tokenizer.from_str(json.dumps(definition or small.definition()))
    return kind(tokenizer_object=backend, **{"eos_token": "<e>", "pad_token": "<p>"} | options)


def describe(value):
    """All that a caller can tell of a result: values, types, order and dtypes."""
    if isinstance(value, BatchEncoding):
        items = [(key, describe(own)) for key, own in value.items()]
        return type(value), value.is_fast, value.n_sequences, items
    if hasattr(value, "dtype"):
        rows = [describe(row) for row in value] if value.dtype == object else value.tolist()
        return type(value), value.dtype, value.shape, rows
    return type(value), repr(value)


def outcome(call, hf):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = describe(call(hf))
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # Hugging Face can panic.
            result = ("raised", type(error).__name__, str(error))
    return result, [str(own.message) for own in caught], dict(hf.deprecation_warnings)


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
