"""`tokenizers` 1.0 as the oracle for what it saves. CWBPE_TEST_TOKENIZERS_1 names its folder."""

import json
import os
from functools import cache

import pytest
from make_format_2_tables import load_library

from cwbpe_hf import IncrementalTokenizer

from .mirror import Mirror, NoAnswer

FOLDER = os.environ.get("CWBPE_TEST_TOKENIZERS_1")
FOLDER = FOLDER and os.path.abspath(FOLDER)
needed = pytest.mark.skipif(
    not FOLDER,
    reason="set CWBPE_TEST_TOKENIZERS_1 to the FOLDER of"
    " `pip install --no-deps --target FOLDER tokenizers==1.0.0`",
)


@cache
def library():
    return load_library(FOLDER)


class Unloadable(Exception):
    """tokenizers 1.0 refuses the file."""


class Saved:
    """A definition of either format, as 1.0 saves it. It stands in for a `Family`."""

    def __init__(self, definition, split_special_tokens=False):
        text = definition if isinstance(definition, str) else json.dumps(definition)
        try:
            self.text = library().Tokenizer.from_str(text).to_str()
            self._compiled = library().Tokenizer.from_str(self.text).compile()
        except ValueError as error:
            raise Unloadable(error) from None
        self.tokenizer, self.splits = IncrementalTokenizer.from_str(self.text), split_special_tokens

    def encode(self, text, add_special_tokens=True):
        options = {"encode_special_tokens": self.splits, "padding": None, "truncation": None}
        try:
            return self._compiled.encode(text, add_special_tokens=add_special_tokens, **options)
        except ValueError as error:
            if "backtrack" not in str(error):
                raise
            raise NoAnswer from None

    def mirror(self, special=True):
        session = self.tokenizer.session(
            add_special_tokens=special, split_special_tokens=self.splits
        )
        return Mirror(session, self, special=special, offsets=False)  # It has none.
