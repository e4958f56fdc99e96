"""Look-around, anchors, and the normalizers that are built on a regex."""

import pytest
from support import crossing, small
from support.random_tokenizers import LOOKING_PATTERNS, REPLACED_PATTERNS
from support.small import replace

from cwbpe_hf import UnsupportedTokenizerError

BYTES = small.BYTE_LEVEL | {"use_regex": False}
PATTERNS = [
    *LOOKING_PATTERNS,
    r"\d{1,40}(?=(?>\d{40})*(?:\D|$))|\G\d{40}",
    r"\A\d\d?(?=\d{3}+\z)",
    r"\w(?=\w(?!\w\w)(?<=\d))",
    r"(?<=^|\s)\S|(?<!\A)\n",
    r"(?<=\b\d+\.)\d|(?<![a-z]{2,3})e",
    r"\B\d|\b",
    r"^",
    r"\s\Z|\Z",
    r"\G",
    r"(?:\d\d)++\d?|(?>th|Th)e",
    r"^.*\d",
]
METASPACE = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "first"}


def strip(left, right):
    return {"type": "Strip", "strip_left": left, "strip_right": right}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_splits(pattern):
    for behavior in ("Isolated", "MergedWithNext", "Removed"):
        crossing.check(crossing.family(pre_tokenizer=small.split(pattern, behavior)), pattern)
    after_bytes = {"type": "Sequence", "pretokenizers": [BYTES, small.split(pattern)]}
    crossing.check(crossing.family(True, pre_tokenizer=after_bytes), pattern)


@pytest.mark.parametrize(
    "normalizer",
    [
        *(strip(left, right) for left in (False, True) for right in (False, True)),
        {"strip_left": True, "strip_right": True},
        *(replace(regex, "") for regex in [*REPLACED_PATTERNS, r"\s*$"]),
        *(replace(regex, "▁x") for regex in REPLACED_PATTERNS if regex != "a*"),
        replace(r"(?<=\d)(?=(?:\d{3})+\b)", ","),
    ],
    ids=str,
)
def test_normalizers(normalizer):
    crossing.check(crossing.family(normalizer=normalizer, pre_tokenizer=METASPACE), str(normalizer))


@pytest.mark.parametrize("regex", ["", "^", "a*", r"\b", r"(?<=a)\z", r"(?=\d)"])
def test_text_is_not_put_at_an_empty_match_on_the_edge(regex):
    with pytest.raises(UnsupportedTokenizerError, match="empty string at the start or end"):
        small.compile_definition(normalizer=replace(regex, "x"))


def test_a_number_is_stable_only_once_it_has_ended():
    mirror = crossing.family(pre_tokenizer=small.split(r"\d\d?(?=(?:\d\d)*\b)|\D")).mirror()
    mirror.append(b"the ")
    before_number = len(mirror.ids)
    mirror.append_bytewise(b"1234567890123")
    assert mirror.stable <= before_number
    mirror.append(b" ")
    assert mirror.stable >= len(mirror.ids) - 2 > before_number + 4


def test_stripped_space_comes_back_with_the_next_word():
    mirror = crossing.family(normalizer=strip(True, True)).mirror()
    mirror.append(b"  the")
    word = mirror.ids
    mirror.append(b" " * 2000)
    assert mirror.ids == word
    mirror.append(b"x")
    assert len(mirror.ids) > len(word) + 10
    mirror.truncate(1000)
    assert mirror.ids == word
