"""Defines the size limits beyond which a tokenizer is refused.

The C core's limits are in cwbpe.h. The docs list all of them.
"""

from typing import NamedTuple

from .._core.errors import UnsupportedTokenizerError
from .._core.native import lib


class Limit(NamedTuple):
    name: str
    most: int

    def check(self, amount: int, subject: str) -> None:
        """Raises UnsupportedTokenizerError about `subject` if `amount` is over the limit."""
        if amount > self.most:
            raise UnsupportedTokenizerError(
                f"{subject} is over the {self.name} limit of {self.most}"
            )


JSON_NESTING = Limit("JSON nesting", 64)
PIPELINE_DEPTH = Limit("pipeline depth", 64)
TEXT_GROWTH = Limit("text growth", 1 << 16)
REPLACE_BYTES = Limit("replacement length", 256)
CHARSMAP_BYTES = Limit("table size", 1 << 22)
PREFIX_BYTES = Limit("prefix length", lib.CWBPE_MAX_PREFIX_BYTES)
SUFFIX_BYTES = Limit("suffix length", lib.CWBPE_MAX_SUFFIX_BYTES)
ADDED_TOKEN_BYTES = Limit("added token length", 4096)
TEMPLATE_IDS = Limit("template length", 1 << 16)
REGEX_LENGTH = Limit("regex length", 1 << 14)
REGEX_NESTING = Limit("regex nesting", 64)
REPEAT_COUNT = Limit("repeat count", 1000)
REGEX_SIZE = Limit("expanded regex size", 1 << 15)
DFA_STATES = Limit("DFA states", 1 << 14)
REGEX_MARKS = Limit("look-around classes", 128)
REGEX_WORK = Limit("regex compile steps", 1 << 23)
