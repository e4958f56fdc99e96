"""Counts and budgets against Hugging Face, which encodes every prefix."""

import random

import pytest
from support import texts

from cwbpe_hf._text import budgets


def test_leading_ids_begin_the_whole_encoding(family):
    rng = random.Random(0)
    samples = [texts.sample(rng, corpus, 3000) for corpus in texts.corpora()]
    for text in [*samples, "", "a" + "\u0301" * 900 + "\u0323", " " * 2000 + "<mask>"]:
        expected = family.hf.encode(text, add_special_tokens=False).ids
        for count in (0, 1, 7, 100, len(expected), 10**30):
            found = budgets.leading_ids(family.tokenizer._compiled, text, count, False)
            assert found == expected[:count], (text, count)


def test_leading_ids_read_only_the_start(gpt2):
    text = "word " * 1000 + "\ud800"
    assert len(budgets.leading_ids(gpt2._compiled, text, 10, False)) == 10
    with pytest.raises(UnicodeEncodeError, match="position 5000"):
        budgets.leading_ids(gpt2._compiled, text, 1001, False)


def test_count(family):
    rng = random.Random(0)
    for text in ["", "é", *(texts.sample(rng, corpus, 5000) for corpus in texts.corpora())]:
        for special in (True, False):
            expected = len(family.hf.encode(text, add_special_tokens=special))
            for given in (text, text.encode(), memoryview(text.encode())):
                assert family.tokenizer.count(given, add_special_tokens=special) == expected, text


@pytest.mark.parametrize(
    ("text", "error"),
    [("a\ud800", UnicodeEncodeError), (b"a\xc3", UnicodeDecodeError), ([1], TypeError)],
)
def test_count_refuses_what_encode_does(gpt2, text, error):
    with pytest.raises(error):
        gpt2.count(text)
