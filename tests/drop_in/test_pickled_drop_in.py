"""Pickles of a patched tokenizer, of its class and of its results."""

import pickle
from pathlib import Path

import dill
from support.twins import describe
from support.versions import IN_4, only_in_5
from tokenizers import Tokenizer, models
from transformers import PreTrainedTokenizerFast

FIXTURES = Path(__file__).parents[1] / "fixtures"
LONG = "abba" * 2000


def backend():
    """That of the stored pickles."""
    return Tokenizer(models.BPE({"a": 0, "b": 1, "ab": 2}, [("a", "b")]))


def stock():
    return PreTrainedTokenizerFast(tokenizer_object=backend())


def stored(name):
    return (dill if name.endswith(".dill.pickle") else pickle).loads((FIXTURES / name).read_bytes())


@only_in_5("lacks the class that this pickle names")
def test_a_stored_tokenizer_opens():
    hf = stored("format-2-patched.pickle")
    assert hf(LONG).input_ids == stock()(LONG).input_ids
    assert hf.cache_info()[:3] == (0, 1, 0)


def test_a_tokenizer_stored_with_transformers_4_and_a_used_cache_opens():
    hf = stored("format-2-patched-4.pickle")
    assert (hf.cache_info(), hf._cwbpe_cache.limit) == ((0, 0, 0, 0, 0), 1 << 20)
    assert hf(LONG).input_ids == stock()(LONG).input_ids
    assert hf.cache_info()[:3] == (0, 1, 0)


def test_a_stored_class_and_stored_methods_open():
    parts = stored(f"format-2-patched-class-{4 if IN_4 else 5}.dill.pickle")
    hf = parts["kind"](tokenizer_object=backend())
    assert describe(hf(LONG)) == describe(stock()(LONG))
    assert hf.cache_info().delegated == 0
    parts["cache_info"].__self__(LONG)
    assert parts["cache_info"]().misses == 1
    parts["cache_clear"]()
    assert parts["cache_info"]().misses == 0


def test_stored_results_open():
    hf = stock()
    expected = [hf("abba"), hf(["abba", "a"]), hf(["abba"], return_tensors="np")]
    for result, own in zip(stored("format-2-results.pickle"), expected, strict=True):
        assert describe(result["input_ids"]) == describe(own["input_ids"])
        assert (result.tokens(), result.word_ids()) == (own.tokens(), own.word_ids())
