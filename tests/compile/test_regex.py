"""The regex compiler against Hugging Face's Split."""

import random

import pytest
from support import random_regex, small
from support.effort import rounds
from support.mirror import NoAnswer

from cwbpe_hf import InvalidTokenizerError, UnsupportedTokenizerError


def family_for(pattern, behavior="Isolated"):
    return small.family_of(small.piece_revealing(small.split(pattern, behavior)))


def compile_only(pattern):
    return small.compile_definition(pre_tokenizer=small.split(pattern))


@pytest.mark.parametrize(
    "pattern",
    [
        r"a|ab|abc",
        r"(a|ab)(c|bcd)",
        r"(?i:'s|k+)",
        r"a(?i)b|c",
        r"(?i:[a-z]+)|(?i:[^k])",
        r"a+?b|\s{2,}?",
        r"a{2}?b",
        r"\d{1,2}+",
        r"a++a|b?+b|c*+",
        r"(?>a{1,2})a",
        r"[\p{L}&&[^a-c]]+",
        r"[^\s[\d.]]+",
        r"[]a-]+|[a\-c]",
        r"\p{Han}+|\p{Lowercase Letter}",
        r"\w+|[\w]",
        r"\s+$|\s",
        r"a\z",
        r"\s+(?!\S)|.(?=\n|b)",
        r"(?m:.b)|..",
        r"\x61\u0062\x{63}|\t\e?",
        r"{|}|]",
        r"(?<name>a)b",
        r"",
    ],
)
def test_syntax(pattern):
    for behavior in ("Isolated", "Removed"):
        family = family_for(pattern, behavior)
        for text in ["aaab abcd abc aB C", "'ſ'S \u212aKk 12345 x²", "中文 ]-{}\t \n  \nb  bb a"]:
            family.mirror().append_bytewise(text.encode())


def test_random_regexes():
    compared = 0
    for seed in range(rounds(600)):
        rng = random.Random(seed)
        pattern = random_regex.random_regex(rng)
        try:
            family = family_for(pattern, rng.choice(["Isolated", "Removed"]))
            family.mirror().append_bytewise("".join(rng.choices(random_regex.TEXT, k=25)).encode())
            family.mirror().append("".join(rng.choices(random_regex.TEXT, k=600)).encode())
            compared += 1
        except (UnsupportedTokenizerError, NoAnswer):
            continue
        except AssertionError:
            print(f"seed {seed}: {pattern}")
            raise
    assert compared > rounds(400)


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        (r"(a)\1", "back-reference"),
        (r"(?<n>a)\k<n>", "back-reference"),
        (r"(?<=\G..)", r"\\G inside a look-around"),
        (r"\Gab|(?=a)", "empty string without it"),
        (r"(?:\Ga)++", "with .A or .G in it"),
        (r"(?<=a++)b", "possessive repeat inside a look-behind"),
        (r"(?<!(?<!a?))b", "can be empty inside another"),
        (r"(?<!\B.?)a", "look-behind of varying length"),
        (r"\y", "text segment"),
        (r"\X", r"escape \\X"),
        (r"\pL", r"escape \\p"),
        (r"\xe9", "not a character"),
        (r"\p{InBasicLatin}", "property 'InBasicLatin'"),
        (r"(?x) a", "group option"),
        (r"(?:ab?)++", "possessive"),
        (r"(?>a|ab)", "atomic group"),
        (r"(?:a*)*", "can be empty"),
        (r"(?:a+?)*", "directly nested"),
        (r"(?=b)(?m:.+)", "before a leading"),
        (r"x|(?:$|(?!a))(.*+)c", "before a leading"),
        (r"\b.*x", "before a leading"),
        (r"(?<=a).*x|.*y", "before a leading"),
        (r"^(?m:.+)x", "before a leading"),
        (r"a{3,1}", "reversed"),
        (r"a{1", "malformed"),
        (r"(?i:ss)", "case folding"),
        (r"(?i:ß)", "case folding"),
        (r"(?i:[\p{L}])", "case folding"),
        (r"[\w-a]", "range"),
    ],
)
def test_refusals_name_the_construct(pattern, name):
    with pytest.raises(UnsupportedTokenizerError, match=name):
        compile_only(pattern)


@pytest.mark.parametrize(
    "pattern", ["(a", "a)", "[a", "[z-a]", "*a", "a\\", "(?<=a(?=b))", r"(?<=a\Z)", "(?<=a"]
)
def test_broken_regexes_are_invalid(pattern):
    with pytest.raises(InvalidTokenizerError, match="position"):
        compile_only(pattern)
