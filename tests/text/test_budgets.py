"""Counts and budgets against Hugging Face, which encodes every prefix."""

import random

import pytest
from support import small, texts
from support.budgets import Oracle, for_random_tokenizers
from support.effort import rounds
from support.random_tokenizers import (
    BEHAVIORS,
    coin,
    random_definition,
    random_text,
    shortcut_definition,
)
from support.twins import small_tokenizer

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._text import budgets
from cwbpe_hf._text.compiled import Compiled

SEPARATORS = [(), ["\n\n", "\n", ". ", " "], [" "], ["e", "。", "\u0301"], ["\n", "", " "]]


def test_every_budget_on_short_texts(family):
    rng = random.Random(0)
    samples = ["".join(case) for case in texts.cases() if all(type(part) is str for part in case)]
    samples = rng.sample(samples, min(len(samples), rounds(60)))
    samples += [
        texts.sample(rng, corpus, 60) for corpus in texts.corpora() for _ in range(rounds(4))
    ]
    for text in ["", *samples]:
        Oracle(family, text[:80], coin(rng)).check_every_budget(rng.choice(SEPARATORS))


@pytest.mark.exhaustive
def test_every_budget_on_random_tokenizers():
    def check(family, rng):
        for _ in range(3):
            text = random_text(rng, 30)[:60]
            separators = [text[at : at + rng.randint(1, 2)] for at in range(0, len(text), 25)]
            Oracle(family, text, coin(rng)).check_every_budget(separators)

    for_random_tokenizers(check, rounds(240))


def test_documents(family):
    """Budgets at which the search leaps, and goes from separator to separator."""
    rng = random.Random(1)
    for index in range(rounds(8)):
        text = texts.sample(rng, rng.choice(texts.corpora()), 400)
        oracle = Oracle(family, text, coin(rng), reach=200)
        oracle.check(rng.randint(16, 24), SEPARATORS[(index + 1) % len(SEPARATORS)])


@pytest.mark.parametrize("separators", SEPARATORS)
def test_chunks_do_not_depend_on_how_much_is_converted_at_once(roberta, monkeypatch, separators):
    text = "".join(corpus[:40_000] for corpus in texts.corpora()[:3])
    expected, rest = [], text
    while rest:
        chunk = roberta.head(rest, 200)
        for separator in separators if chunk != rest else ():
            place = chunk.rfind(separator, len(chunk) // 2)
            if place >= 0 and roberta.count(chunk[: place + len(separator)]) <= 200:
                chunk = chunk[: place + len(separator)]
                break
        expected.append(chunk)
        rest = rest[len(chunk) :]
    assert roberta.split(text, 200, separators=separators) == expected
    overlapping = roberta.split(text, 200, separators=separators, overlap=70)
    for window, room in [(1, 9), (1000, 9), (1 << 20, 2)]:
        monkeypatch.setattr(budgets, "_SPLIT_WINDOW", window)
        monkeypatch.setattr(budgets, "_CHUNKS_PER_CALL", room)
        assert roberta.split(text, 200, separators=iter(separators)) == expected
        assert roberta.split(text, 200, separators=separators, overlap=70) == overlapping


def check_tails(family, rng, text):
    oracle = Oracle(family, text, coin(rng))
    for _ in range(4):
        budget = rng.randint(oracle.count(""), max(oracle.count(""), oracle.count(text)))
        found = family.tokenizer.tail(text, budget, add_special_tokens=oracle.special)
        assert found == oracle.tail(budget), (text, budget, oracle.special)


def test_long_tails(family):
    """Most of the suffixes that are tried for these meet one that was encoded before."""
    rng = random.Random(3)
    for _ in range(rounds(24)):
        check_tails(family, rng, texts.sample(rng, rng.choice(texts.corpora()), 1000))
    for unit in ("1", "12 ", " ", "a", "'s", "\n "):
        check_tails(family, rng, unit * 300)


@pytest.mark.parametrize("define", [random_definition, shortcut_definition])
def test_long_tails_on_random_tokenizers(define):
    def check(family, rng):
        check_tails(family, rng, "".join(random_text(rng, 30) for _ in range(6)))

    for_random_tokenizers(check, rounds(240), define=define)


@pytest.mark.parametrize("behavior", BEHAVIORS)
def test_tails_where_a_cut_depends_on_the_text_before(behavior):
    rng = random.Random(behavior)
    merges = [(a, b) for a in "abc" for b in "abc"]
    for pattern in [r"a+|b", r"..?", r"\A..|.", r"\Gab?|c", r"(?<=a).b?|.", r"(?<=ab)c|a|b*"]:
        split = small.split(pattern, behavior)
        family = small.family_of(small.definition(merges=merges, pre_tokenizer=split))
        for _ in range(rounds(40)):
            check_tails(family, rng, "".join(rng.choices("abc", k=120)))


def test_overlap(family):
    rng, overlapping = random.Random(2), 0
    for _ in range(rounds(40)):
        text, budget = texts.sample(rng, rng.choice(texts.corpora()), 150), rng.randint(4, 24)
        overlap = rng.choice([budget // 2, rng.randint(0, budget // 2)])
        oracle = Oracle(family, text, coin(rng))
        overlapping += oracle.check_overlap(budget, overlap, rng.choice(SEPARATORS))
    assert overlapping > rounds(40)


def test_overlap_on_random_tokenizers():
    def check(family, rng):
        text = random_text(rng, 30)[:60]
        oracle = Oracle(family, text, coin(rng))
        for spare in (2, 4, 7, 12):
            separators = [text[at : at + rng.randint(0, 2)] for at in range(0, len(text), 25)]
            budget = oracle.count("") + spare
            oracle.check_overlap(budget, rng.randint(1, budget // 2), separators)

    for_random_tokenizers(check, rounds(240))


def test_a_longer_prefix_that_fits_is_found(gpt2, roberta):
    assert gpt2.count(" unbelieva") > 1
    assert gpt2.head(" unbelievable!", 1) == " unbelievable"
    text = "a" + " " * 5000 + "<mask>"
    assert roberta.head(text + " b", 4) == text


def test_a_text_that_fits_is_left_whole(gpt2):
    assert gpt2.count("nbelievable") > 1
    assert gpt2.tail(" unbelievable", 1) == " unbelievable"
    for budget in (9, 10**30):
        assert gpt2.split("a b c d", budget, separators=[" "]) == ["a b c d"]
        assert gpt2.head("a b c d", budget) == gpt2.tail("a b c d", budget) == "a b c d"


def test_a_separator_after_which_the_chunk_would_not_fit_is_passed_over():
    merges = [("c", "d"), ("b", "cd"), ("a", "bcd"), ("abcd", "e")]
    tokenizer = small.compile_definition(merges=merges)
    assert tokenizer.split("abcdeabcde", 1, separators=["c"]) == ["abcde", "abcde"]
    assert tokenizer.split("abcdeabcde", 1, separators=["c", "d"]) == ["abcd", "e", "abcde"]


def test_the_tokenizer_s_own_split_special_tokens_holds(gpt2):
    splitting = type(gpt2)._holding(Compiled(gpt2._compiled.pipeline, split_special_tokens=True))
    text = "<|endoftext|>"
    assert gpt2.head(text, 2) == gpt2.tail(text, 2) == text
    assert (splitting.head(text, 2), splitting.tail(text, 2)) == ("<|", "|>")
    assert splitting.count(text) == len(splitting.encode(text)) > 1


@pytest.mark.parametrize("method", ["head", "tail", "split"])
def test_bad_input(roberta, method):
    call = getattr(roberta, method)
    for text in ("", "abc"):
        with pytest.raises(ValueError, match="negative"):
            call(text, -1)
        with pytest.raises(ValueError, match="special tokens, which take 2"):
            call(text, 1)
    with pytest.raises(TypeError, match="max_tokens must be an integer, not float"):
        call("abc", 5.0)
    with pytest.raises(TypeError, match="expected str, not bytes"):
        call(b"abc", 5)
    with pytest.raises(UnicodeEncodeError, match="position 100000: surrogates"):
        call("word " * 20_000 + "\ud800" + "word " * 20_000, 30_000)


def test_bad_input_to_split(gpt2):
    with pytest.raises(ValueError, match="overlap=3 is more than half of max_tokens=5"):
        gpt2.split("", 5, overlap=3)
    with pytest.raises(ValueError, match="overlap must not be negative"):
        gpt2.split_spans("abc", 5, overlap=-1)
    with pytest.raises(TypeError, match="overlap must be an integer, not float"):
        gpt2.split("abc", 5, overlap=0.25)
    with pytest.raises(TypeError, match="sequence of str"):
        gpt2.split("abc", 5, separators="ab")
    with pytest.raises(TypeError, match="separator must be str, not bytes"):
        gpt2.split("abc", 5, separators=[b"a"])
    with pytest.raises(ValueError, match="character '🌍' at position 2, which needs 3"):
        gpt2.split("ab🌍", 2)


def test_only_the_end_that_is_asked_for_is_read(gpt2):
    words = " word" * 1000
    assert gpt2.head(words + "\ud800", 10) == gpt2.tail("\ud800" + words, 10) == words[:50]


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


@pytest.mark.parametrize("default", [False, True])
@pytest.mark.parametrize("splits", [None, False, True])
def test_special_tokens_as_text(default, splits):
    hf, text = small_tokenizer(split_special_tokens=default), "abc<e> a<p><e>bc " * 3
    tokenizer, option = IncrementalTokenizer.from_tokenizer(hf), {"split_special_tokens": splits}
    hf.split_special_tokens = default if splits is None else splits
    expected = hf.encode(text)
    assert tokenizer.encode(text, **option) == expected
    assert tokenizer.encode_batch([text], **option) == [expected]
    assert tokenizer.encode_flat([text], **option)[0].tolist() == expected
    assert tokenizer.count(text, **option) == len(expected)
    oracle = Oracle((tokenizer, hf.backend_tokenizer), text)
    for budget in range(3, 12):
        head = oracle.head(text, budget)
        assert tokenizer.head(text, budget, **option) == head
        assert tokenizer.tail(text, budget, **option) == oracle.tail(budget)
        assert tokenizer.split(text, budget, **option)[0] == head
        assert tokenizer.split_spans(text, budget, **option)[0] == (0, len(head))
