"""Budgets on runs in which no id becomes stable: the answers are exact, and the work is linear."""

import itertools
import random
import time

import pytest
from support import small
from support.budgets import Oracle, for_random_tokenizers
from support.effort import rounds
from support.random_tokenizers import FRAGMENTS, coin, random_text

from cwbpe_hf._compile import charset, floors, unicode
from cwbpe_hf._text import budgets, long_runs

UNITS = ["a", "A", "1", "12", " ", "\n", " \n", "中", "\u0301", "\u0301\u0323", "\u0344\u0316"]
FORMAT_2 = {
    "version": "2.0",
    "normalizer": {"type": "NFC"},
    "pre_tokenizer": None,
    "model": {"byte_level": True},
}
DROPPING = [{"type": "NFC"}, small.replace(r"^x+", ""), small.replace(r"\s+(?=ab)", "")]


@pytest.fixture(autouse=True)
def _study_at_once(monkeypatch):
    """Otherwise the clock would decide what these tests reach."""
    monkeypatch.setattr(long_runs, "_STUDY_SECONDS", 0)


def runs(length):
    marks = "".join(map(chr, random.Random(0).choices(range(0x300, 0x34F), k=length)))
    plain = [unit * (length // len(unit)) for unit in UNITS]
    return [*plain, *(f"Hi e\n{run}<p>" for run in plain), f"e{marks}", " " * length + "<mask>."]


@pytest.mark.parametrize("format_2", [False, True])
def test_the_marks_are_those_of_either_version_of_unicode(format_2):
    classes = charset.union(*unicode.combining_classes(format_2))
    codes = {code for start, end in charset.ranges(classes) for code in range(start, end)}
    assert set(map(chr, codes)) < floors.marks()


def test_a_run_has_at_least_the_ids_of_its_floor(monkeypatch):
    monkeypatch.setattr(long_runs, "_SHORTEST_RUN", 1)
    limits = []

    def check(family, rng):
        for _ in range(6):
            units = rng.sample(UNITS + FRAGMENTS, 2) if coin(rng, 0.2) else [rng.choice(UNITS)]
            before = random_text(rng, 3)[:9] * coin(rng)
            text = before + "".join(rng.choices(units, k=50)) + random_text(rng, 3)[:9]
            count = Oracle(family, text, special=False).count
            counts = [count(text[:end]) for end in range(len(text) + 1)]
            run = long_runs.find_run(family.tokenizer._compiled.pipeline, text, len(before) + 25, 0)
            stable = family.tokenizer.session(
                text[: run.start], add_special_tokens=False
            ).num_stable
            for budget in range(0, 60, 3):
                limit = run.limit(text, 0, budget)
                assert all(later_count > stable + budget for later_count in counts[limit:]), (
                    text,
                    budget,
                )
                limits.append(limit <= len(text))

    for_random_tokenizers(check, rounds(240))
    assert sum(limits) > len(limits) / 20


def test_random_tokenizers_with_a_floor_at_every_chance(monkeypatch):
    monkeypatch.setattr(long_runs, "_SHORTEST_RUN", 1)
    monkeypatch.setattr(budgets, "_LONG_OVERRUN", 0)

    def check(family, rng):
        parts = (random_text(rng, 2)[:5] + rng.choice(UNITS) * 30 for _ in range(2))
        oracle = Oracle(family, "".join(parts) + random_text(rng, 2)[:5], coin(rng))
        for spare in rng.sample(range(30), 3):
            oracle.check(oracle.count("") + spare, [" "] * coin(rng))
        oracle.check_overlap(oracle.count("") + 12, rng.randint(1, 6), [" "] * coin(rng))

    for_random_tokenizers(check, rounds(240))


def test_families(family):
    rng = random.Random(0)
    for text in rng.sample(runs(200), rounds(24)):
        oracle, budget = Oracle(family, text), rng.randint(6, 40)
        oracle.check(budget)
        oracle.check_overlap(budget, budget // rng.choice([2, 4]), [" "] * coin(rng))


@pytest.mark.parametrize(("seconds_a_look", "is_studied"), [(1e-9, False), (0.03, True)])
def test_the_vocabulary_is_studied_once_reading_has_cost_as_much(
    monkeypatch, seconds_a_look, is_studied
):
    monkeypatch.setattr(long_runs, "_STUDY_SECONDS", 0.1)
    monkeypatch.setattr(time, "thread_time", itertools.count(1, seconds_a_look).__next__)
    family = small.family_of(small.definition(normalizer={"type": "NFC"}))
    Oracle(family, "\u0301\u0323" * 100).check(20)
    assert (family.tokenizer._compiled.pipeline in long_runs._floors) == is_studied


def bytes_read(monkeypatch, tokenizer, text, overlap=0):
    """By `split`. That stands for its time, which a test cannot measure reliably."""
    total, search = 0, budgets._Chunker._search

    def counting(self, start, *rest):
        nonlocal total
        count = search(self, start, *rest)
        total += self._session.num_bytes * max(count, 1)
        return count

    with monkeypatch.context() as patch:
        patch.setattr(budgets._Chunker, "_search", counting)
        spans = tokenizer.split_spans(text, 64, overlap=overlap)
    assert (spans[0][0], spans[-1][1]) == (0, len(text))
    assert all(
        a < c <= b < d and (overlap or b == c) for (a, b), (c, d) in itertools.pairwise(spans)
    )
    assert max(tokenizer.count(text[start:end]) for start, end in spans) <= 64
    return total


def test_no_chunk_reads_the_rest_of_a_run(family, monkeypatch):
    for text, overlap in itertools.product(runs(30_000), (0, 8)):
        read = bytes_read(monkeypatch, family.tokenizer, text, overlap)
        assert read < (8 + overlap / 4) * len(text.encode()), (text[:9], overlap)


@pytest.mark.parametrize(
    ("parts", "text"),
    [
        ({"pre_tokenizer": small.split(r"\d{1,3}(?=(?:\d{3})*(?!\d))")}, "1234567" * 4000),
        ({"pre_tokenizer": small.split(r"a+b|.")}, "a" * 30_000),
        (FORMAT_2, "\u1dfa\u0301\u1ac3" * 6000),
        ({"normalizer": {"type": "NFKD"}}, "\uff9e\u0344\u0323" * 9000),
        ({"normalizer": {"type": "Sequence", "normalizers": DROPPING}}, "\u0301\u0323" * 9000),
    ],
    ids=[
        "digits grouped from the right",
        "an attempt that stays alive",
        "format 2.0",
        "marks that expand",
        "drops",
    ],
)
def test_nor_of_one_that_another_stage_holds_open(monkeypatch, parts, text):
    if parts.get("pre_tokenizer"):
        steps = [parts["pre_tokenizer"], small.BYTE_LEVEL | {"use_regex": False}]
        parts = {"pre_tokenizer": {"type": "Sequence", "pretokenizers": steps}}
    tokenizer = small.compile_definition(**parts)
    assert bytes_read(monkeypatch, tokenizer, text) < 8 * len(text.encode())
