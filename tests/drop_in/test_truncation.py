"""Truncation at every size, and of texts so long that only their start is read."""

import itertools

import pytest
from support import small
from support.twins import Twins, small_tokenizer, with_encodings
from support.versions import STOPS_EARLY

from cwbpe_hf._drop_in.calls import fetch_ids
from cwbpe_hf._drop_in.rows import settings

STRATEGIES = ["longest_first", "only_first", "only_second"]
BERT = {"type": "BertProcessing", "cls": ["<c>", 1], "sep": ["<s>", 2]}
LONG = "abc é ab a " * 2000
# Hugging Face makes a row of every two windows of a pair, so these must be short. They differ in
# characters, in tokens, and in how late their ids become stable.
SAMPLE = LONG[:330]
OTHERS = [SAMPLE, SAMPLE + "x", "abc" * 130, "é" * 210, " " * 400 + "a", "<e>" * 70, "a b", ""]


@pytest.fixture
def twins():
    return Twins(small_tokenizer(definition=small.definition(post_processor=BERT)))


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_share_of_a_small_room(twins, strategy, side):
    twins.change(lambda hf: setattr(hf, "truncation_side", side))
    options = {"truncation": strategy, "return_overflowing_tokens": True, "padding": True}
    options["return_token_type_ids"] = True
    answered = 0
    for first, second, room, stride in itertools.product(*[range(6)] * 2, range(1, 7), range(3)):
        pair = [("uvwxy"[:first], "klmno"[:second])]
        call_options = options | {"max_length": room + 3, "stride": stride}
        ours = twins.check(lambda hf: hf(pair, **call_options), (pair, call_options))  # noqa: B023
        assert ours is not False or STOPS_EARLY or stride > room, (pair, call_options)
        answered += ours is not None
    assert answered > 250


@pytest.mark.parametrize("max_length", [20, 21])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_texts_that_are_read_in_part(twins, monkeypatch, strategy, max_length):
    monkeypatch.setattr(fetch_ids, "_SHORTEST_IN_PART", 200)
    monkeypatch.setattr(fetch_ids, "_CHARS_PER_ROOM", 1)
    options = {"truncation": strategy, "max_length": max_length, "return_token_type_ids": True}
    for other in OTHERS:
        for batch in ([other, "a"], [(SAMPLE, other)], [(other, SAMPLE)]):
            ours = twins.check(lambda hf: hf(batch, **options), other[:9])  # noqa: B023
            assert ours is not False or STOPS_EARLY


@pytest.mark.skipif(STOPS_EARLY, reason="these versions of tokenizers truncate themselves")
def test_only_the_start_is_read_until_more_is_asked_for(twins, monkeypatch):
    read, leading_ids = [], fetch_ids.leading_ids
    monkeypatch.setattr(fetch_ids, "leading_ids", lambda *a: read.append(a[2]) or leading_ids(*a))
    twins.check(lambda hf: with_encodings(hf(LONG, max_length=500, return_offsets_mapping=True)))
    assert (read, twins.patched.cache_info().misses) == ([499], 0)


def test_versions_that_drop_words_early_answer_for_all_truncation(twins, monkeypatch):
    monkeypatch.setattr(settings, "_TRUNCATES_OTHERWISE", True)
    assert twins.check(lambda hf: with_encodings(hf(SAMPLE, "a b")))
    for options in ({}, {"text_pair": "a b"}, {"return_overflowing_tokens": True}):
        call_options = options | {"max_length": 20}
        assert (
            twins.check(
                lambda hf, call_options=call_options: with_encodings(hf(SAMPLE, **call_options))
            )
            is False
        )


class Subclass(str):
    """Its characters cannot be read in place."""


@pytest.mark.parametrize("place", [0, 4095, 4096, len(LONG)])
@pytest.mark.parametrize(("kind", "wide"), [(str, ""), (str, "🙂"), (Subclass, "")])
def test_a_lone_surrogate_anywhere_is_the_same_error(twins, place, kind, wide):
    for char in "\ud7ff\ud800\udfff\ue000\U0001d800":
        text = kind(LONG[:place] + char + LONG[place:] + wide)
        ours = twins.check(lambda hf: hf(text, truncation=True, max_length=900))  # noqa: B023
        assert ours is (None if char in "\ud800\udfff" else not STOPS_EARLY)
