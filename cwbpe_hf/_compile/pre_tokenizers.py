"""Compiles the pre-tokenizer of a tokenizer.json to stages.

Every kind of split is expressed as a regex, which is then compiled to a DFA.
"""

from . import charset, limits, unicode
from .fields import Section, brief
from .regex.parser import parse
from .regex.syntax import Chars, Choice, Repeat, literal
from .stages import BEHAVIORS, Stages

# GPT-2's pattern, which the file implies and does not state.
_BYTE_LEVEL_REGEX = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"


def _byte_level(stages: Stages, component: Section) -> None:
    stages.spell_bytes()
    if component.get("add_prefix_space", bool):
        stages.replace(component.path, prefix=" ", prefix_unless=" ")
    if component.get("use_regex", bool, True):
        stages.split(component.path, parse(_BYTE_LEVEL_REGEX, component.path), "Isolated")
        stages.splits_words = True
    stages.byte_level = True
    stages.absent_char = ""


def _split(stages: Stages, component: Section) -> None:
    pattern = component.section("pattern")
    behavior, invert = component.choice("behavior", BEHAVIORS), component.get("invert", bool)
    if "Regex" in pattern.fields:
        node = stages.parse_regex(pattern, f"{component.path} (Split)")
    else:
        text = pattern.get("String", str)
        limits.REGEX_LENGTH.check(len(text), pattern.path)
        never_matches = stages.absent_char and stages.absent_char in text
        if never_matches and not (invert and behavior == "Removed"):
            return
        node = literal(text)
    stages.split(f"{component.path} (Split): the pattern", node, behavior, invert)
    stages.splits_words = True


def _metaspace(stages: Stages, component: Section) -> None:
    replacement = component.get("replacement", str)
    if len(replacement) != 1:
        raise component.invalid(f"replacement must be one character, not {brief(replacement)}")
    scheme = component.choice("prepend_scheme", ("always", "first", "never"), "always")
    if not component.get("add_prefix_space", bool, True) and scheme != "never":
        raise component.invalid("add_prefix_space is false, but prepend_scheme is not never")
    stages.replace(
        component.path,
        " ",
        replacement,
        prefix="" if scheme == "never" else replacement,
        prefix_unless=" " + replacement,
        prefix_first_only=scheme == "first",
    )
    if component.get("split", bool, True):
        stages.split(component.path, literal(replacement), "MergedWithNext")
        stages.splits_words = True


def _digits(stages: Stages, component: Section) -> None:
    behavior = "Isolated" if component.get("individual_digits", bool) else "Contiguous"
    stages.split(component.path, Chars(unicode.char_class("numeric", stages.format_2)), behavior)


def _punctuation(stages: Stages, component: Section) -> None:
    behavior = component.choice("behavior", BEHAVIORS, "Isolated")
    # tokenizers 1.0 has kept the older table for the other behaviours.
    is_newer = stages.format_2 and behavior in ("Isolated", "Removed")
    stages.split(component.path, Chars(unicode.char_class("punctuation", is_newer)), behavior)


def _whitespace(stages: Stages, component: Section) -> None:
    word = unicode.char_class("word")
    other = charset.complement(charset.union(word, unicode.char_class("space")))
    runs = Choice((Repeat(Chars(word), 1, None), Repeat(Chars(other), 1, None)))
    stages.split(component.path, runs, "Removed", invert=True)
    stages.splits_words = True


def _whitespace_split(stages: Stages, component: Section) -> None:
    stages.split(component.path, Repeat(Chars(unicode.char_class("space")), 1, None), "Removed")
    stages.splits_words = True


def _bert(stages: Stages, component: Section) -> None:
    mark = unicode.char_class("punctuation", stages.format_2)
    word = charset.complement(charset.union(mark, unicode.char_class("space")))
    pieces = Choice((Chars(mark), Repeat(Chars(word), 1, None)))
    stages.split(component.path, pieces, "Removed", invert=True)
    stages.splits_words = True


_COMPILERS = {
    "BertPreTokenizer": _bert,
    "ByteLevel": _byte_level,
    "Split": _split,
    "Metaspace": _metaspace,
    "Digits": _digits,
    "Punctuation": _punctuation,
    "Whitespace": _whitespace,
    "WhitespaceSplit": _whitespace_split,
}


def add_pre_tokenizers(stages: Stages, root: Section) -> None:
    for component in root.components("pre_tokenizer", "pretokenizers"):
        kind = component.get("type", str)
        if kind not in _COMPILERS:
            raise component.unsupported(f"the pre-tokenizer {brief(kind)}")
        _COMPILERS[kind](stages, component)
