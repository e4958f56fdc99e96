"""Collects the stages of a pipeline, and what later components need to know of earlier ones."""

from bisect import bisect_right

from .._bridge import Spec, words
from .._native import lib
from . import limits
from .regex import dfa
from .regex.syntax import Node

BEHAVIORS = ("Removed", "Isolated", "MergedWithPrevious", "MergedWithNext", "Contiguous")


def _byte_chars() -> list[int]:
    """ByteLevel keeps visible Latin-1 characters, and numbers the other bytes from 256."""
    hidden = [*range(0x21), *range(0x7F, 0xA1), 0xAD]
    return [256 + hidden.index(byte) if byte in hidden else byte for byte in range(256)]


BYTE_CHARS = _byte_chars()


def _cuts(behavior: str, delimiter_before: bool, delimiter_after: bool) -> bool:
    """Whether a piece ends between two neighbours, each of which is a delimiter or not."""
    if behavior == "MergedWithPrevious":
        return delimiter_before or not delimiter_after
    if behavior == "MergedWithNext":
        return delimiter_after or not delimiter_before
    return behavior != "Contiguous" or delimiter_before != delimiter_after


class Stages:
    def __init__(self) -> None:
        self.specs: list[Spec] = []
        # Whether the text now stands for ByteLevel's characters, one for each of its bytes.
        self.byte_level = False
        self.splits_words = False
        self.space_substitute = ""
        self.absent_char = ""  # one that the text cannot hold at this point
        self._growth = 1

    def add(self, spec: Spec) -> None:
        self.specs.append(spec)
        limits.PIPELINE_DEPTH.check(len(self.specs), "the pipeline")

    def rewrite(self, spec: Spec, growth: int) -> None:
        """Adds a stage that makes text up to `growth` times as long."""
        self.spell_bytes()
        self.add(spec)
        self.absent_char = ""
        self._growth *= growth
        limits.TEXT_GROWTH.check(self._growth, "the pipeline")

    def spell_bytes(self) -> None:
        """Makes ByteLevel's characters real, for a stage that must rewrite them."""
        if self.byte_level:
            self.byte_level = False
            self.rewrite({"kind": lib.CWBPE_STAGE_BYTE_CHARS, "byte_chars": words(BYTE_CHARS)}, 2)

    def replace(
        self,
        path: str,
        pattern: str = "",
        content: str = "",
        *,
        prefix: str = "",
        prefix_unless: str = "",
        prefix_first_only: bool = False,
    ) -> None:
        old, new, before = pattern.encode(), content.encode(), prefix.encode()
        limits.REPLACE_BYTES.check(max(len(old), len(new), len(before)), path)
        own = {
            "pattern": old,
            "content": new,
            "prefix": before,
            "prefix_unless": words(map(ord, prefix_unless)),
            "prefix_first_only": prefix_first_only,
        }
        growth = max(1, -(-len(new) // max(1, len(old))))
        self.rewrite({"kind": lib.CWBPE_STAGE_REPLACE, "replace": own}, growth)
        if len(pattern) == 1 and pattern not in content + prefix:
            self.absent_char = pattern
        if pattern == " " and len(content) == 1:
            self.space_substitute = content

    def split(self, subject: str, pattern: Node, behavior: str, invert: bool = False) -> None:
        """A match is a delimiter, unless `invert` makes the gaps the delimiters."""
        table = dfa.build(pattern, subject)
        starts, classes = table.class_starts, table.class_of_run
        if self.byte_level:
            classes = [classes[bisect_right(starts, code) - 1] for code in BYTE_CHARS]
            starts = list(range(256))
        gap, match = invert, not invert
        own = {
            "classes": {"starts": words(starts), "values": words(classes)},
            "class_count": table.class_count,
            "transitions": words(table.transitions),
            "bytewise": self.byte_level,
            "cut_gap_match": _cuts(behavior, gap, match),
            "cut_match_gap": _cuts(behavior, match, gap),
            "cut_match_match": _cuts(behavior, match, match),
            "drop_gaps": behavior == "Removed" and gap,
            "drop_matches": behavior == "Removed" and match,
        }
        self.add({"kind": lib.CWBPE_STAGE_SPLIT, "split": own})
