"""Collects the specs of a pipeline's stages, while the tokenizer's components are compiled."""

from collections.abc import Sequence
from typing import NamedTuple

from .._core.bridge import Spec, byte_strings, check, create, read_bytes, to_struct, words
from .._core.errors import UnsupportedTokenizerError
from .._core.native import ffi, lib
from . import limits
from .fields import Section
from .regex import parser
from .regex.fusing import fuse
from .regex.matcher import Matcher, compile_matcher
from .regex.syntax import Node, can_be_empty

# Sample text for finding out what stages do: a private-use character that no normal form changes.
PROBE = "\U000f0000".encode()
BEHAVIORS = ("Removed", "Isolated", "MergedWithPrevious", "MergedWithNext", "Contiguous")


def _byte_chars() -> list[int]:
    """Returns the code point that the ByteLevel pre-tokenizer writes for each of the 256 bytes.

    ByteLevel keeps visible Latin-1 characters, and numbers the other bytes from 256.
    """
    hidden = [*range(0x21), *range(0x7F, 0xA1), 0xAD]
    return [256 + hidden.index(byte) if byte in hidden else byte for byte in range(256)]


BYTE_CHARS = _byte_chars()


def _cuts(behavior: str, delimiter_before: bool, delimiter_after: bool) -> bool:
    """Returns whether a `Split` with this `behavior` cuts between two adjacent parts of the text.

    The flags say whether the part before the cut, and the part after it, is a delimiter.
    """
    if behavior == "MergedWithPrevious":
        return delimiter_before or not delimiter_after
    if behavior == "MergedWithNext":
        return delimiter_after or not delimiter_before
    return behavior != "Contiguous" or delimiter_before != delimiter_after


def rewrite(texts: list[bytes], stages: list[Spec]) -> list[bytes]:
    """Runs `stages` on each text, and returns the rewritten texts.

    Raises ValueError if the texts are too long together.
    """
    spec, _owners = to_struct("cwbpe_tokenizer_spec", {"stages": stages})
    rewriter = create("cwbpe_tokenizer", lib.cwbpe_tokenizer_new, spec, ffi.NULL)
    strings, _owners = to_struct("cwbpe_strings", byte_strings(texts))
    return read_bytes(lib.cwbpe_tokenizer_rewrite, rewriter, strings).split(b"\xff")[:-1]


class _Regex(NamedTuple):
    """Holds the arguments of `compile_matcher` for one split, so that it can be compiled again."""

    pattern: Node
    subject: str
    byte_chars: Sequence[int]


def _split_spec(matcher: Matcher, behavior: str, invert: bool) -> Spec:
    """Returns a split stage's spec, for a compiled regex and Hugging Face's `Split` options."""
    gap, match = invert, not invert
    rules = {
        "cut_gap_match": _cuts(behavior, gap, match),
        "cut_match_gap": _cuts(behavior, match, gap),
        "cut_match_match": _cuts(behavior, match, match),
        "drop_gaps": behavior == "Removed" and gap,
        "drop_matches": behavior == "Removed" and match,
    }
    return {"kind": lib.CWBPE_STAGE_SPLIT, "split": matcher.split | rules}


def _fused(first: _Regex, second: _Regex) -> tuple[_Regex, Spec] | None:
    """Returns the regex and spec of one split that does the work of two splits in a row.

    Returns None if the two cannot be fused, or if one pass would be slower than two.
    """
    try:
        pattern = fuse(first.pattern, second.pattern, second.subject)
        if pattern is None or first.byte_chars != second.byte_chars:
            return None
        regex = second._replace(pattern=pattern)
        spec = _split_spec(compile_matcher(*regex), "Isolated", invert=False)
    except UnsupportedTokenizerError:  # The fused regex is over a limit that neither part is over.
        return None
    struct, _owners = to_struct("cwbpe_stage_spec", spec)
    return (regex, spec) if check(lib.cwbpe_split_is_fast(struct)) else None


class Stages:
    """Collects a pipeline's stage specs, and what later components must know of earlier ones."""

    def __init__(self, format_2: bool = False) -> None:
        self.format_2 = format_2  # whether the stages must behave as in tokenizers 1.0
        self.specs: list[Spec] = []
        # Whether the text now stands for ByteLevel's characters, one for each of its bytes.
        self.byte_level = False
        self.splits_words = False
        self.space_substitute = ""
        self.absent_char = ""  # a character that the text cannot hold at this point, if known
        self._growth = 1
        # The regex of each split that only cuts around its matches, by the index of its stage.
        self._isolating: dict[int, _Regex] = {}

    def add(self, spec: Spec) -> None:
        self.specs.append(spec)
        limits.PIPELINE_DEPTH.check(len(self.specs), "the pipeline")

    def parse_regex(self, pattern: Section, path: str) -> Node:
        """Parses a component's regex in the dialect that the file's format uses."""
        if not self.format_2:
            return parser.parse(pattern.get("Regex", str), path)
        from .regex import fancy

        return fancy.parse(pattern.get("Regex", str), path, pattern.get("syntax", str))

    def rewrite(self, spec: Spec, growth: int) -> None:
        """Adds a stage that makes text up to `growth` times as long."""
        self.spell_bytes()
        self.add(spec)
        self.absent_char = ""
        self._growth *= growth
        limits.TEXT_GROWTH.check(self._growth, "the pipeline")

    def spell_bytes(self) -> None:
        """Adds a stage that turns each byte into its ByteLevel character, if ByteLevel came before.

        Normally we skip that conversion and work on the raw bytes. It is needed before a stage that
        rewrites the ByteLevel characters.
        """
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
        """Adds a stage that replaces the string `pattern` with `content`, and prepends `prefix`.

        The prefix goes before each segment (the text between added tokens) that does not start with
        a character of `prefix_unless`. With `prefix_first_only`, only the start of the text gets
        it.
        """
        old, new, before = pattern.encode(), content.encode(), prefix.encode()
        limits.REPLACE_BYTES.check(max(len(old), len(new), len(before)), path)
        settings = {
            "pattern": old,
            "content": new,
            "prefix": before,
            "prefix_unless": words(map(ord, prefix_unless)),
            "prefix_first_only": prefix_first_only,
            "first_by_position": self.format_2,
        }
        growth = max(1, -(-len(new) // max(1, len(old))))
        self.rewrite({"kind": lib.CWBPE_STAGE_REPLACE, "replace": settings}, growth)
        if len(pattern) == 1 and pattern not in content + prefix:
            self.absent_char = pattern
        if pattern == " " and len(content) == 1:
            self.space_substitute = content

    def replace_matches(self, subject: str, pattern: Node, content: str) -> None:
        """Adds the stages that replace each match of a regex with `content`.

        A split drops each match, and the next stage puts `content` in its place.
        """
        new, first = content.encode(), len(self.specs)
        limits.REPLACE_BYTES.check(len(new), subject)
        matcher = compile_matcher(pattern, subject)
        if new and matcher.matches_empty_at_edge:
            raise UnsupportedTokenizerError(
                f"{subject} can match the empty string at the start or end of a text, and putting"
                " text there is not supported"
            )
        self._add_split(matcher, "Removed", invert=False)
        growth = max(1, len(new) + can_be_empty(pattern))
        self.rewrite({"kind": lib.CWBPE_STAGE_FILL, "filling": new}, growth)
        [spaced] = rewrite([PROBE + b" " + PROBE], self.specs[first:])
        if len(content) == 1 and content != " " and spaced == PROBE + new + PROBE:
            self.space_substitute = content

    def split(self, subject: str, pattern: Node, behavior: str, invert: bool = False) -> None:
        """Adds the stages that split the text at a regex, as Hugging Face's `Split` does.

        Each match is a delimiter, unless `invert` makes the gaps between matches the delimiters.
        `subject` names the regex in error messages.
        """
        regex = _Regex(pattern, subject, BYTE_CHARS if self.byte_level else ())
        matcher = compile_matcher(*regex)
        if behavior == "Isolated" and not matcher.looks:
            self._isolating[len(self.specs)] = regex
        self._add_split(matcher, behavior, invert)

    def _add_split(self, matcher: Matcher, behavior: str, invert: bool) -> None:
        for spec in (*matcher.looks, _split_spec(matcher, behavior, invert)):
            self.add(spec)

    def fuse_splits(self) -> None:
        """Replaces consecutive split stages with one, wherever their regexes can be joined.

        It works from the last split to the first.
        """
        isolating, self._isolating = self._isolating, {}
        for place in sorted(isolating, reverse=True):
            if place + 1 in isolating and (both := _fused(isolating[place], isolating[place + 1])):
                isolating[place], spec = both
                self.specs[place : place + 2] = [spec]
