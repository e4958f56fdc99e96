"""A patched `Encoding` gives what a stock one does, errors included."""

import copy
import pickle
import random
from types import SimpleNamespace

import cloudpickle
import dill
import numpy
import pytest
import tiktoken
from support import effort, ranks, texts
from support.ranks import small_encoding

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer
from cwbpe_hf._drop_in.ranked.runs import may_have_run_over
from cwbpe_hf._tiktoken import reading

COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    **{
        pickler.__name__: lambda it, by=pickler: by.loads(by.dumps(it))
        for pickler in (pickle, dill, cloudpickle)
    },
}


def outcome(call, *args, **options):
    try:
        result = call(*args, **options)
    except BaseException as error:  # An earlier tiktoken panics, which is not an Exception.
        return type(error), str(error)
    if isinstance(result, numpy.ndarray):
        return result.tolist(), result.dtype, result.flags.writeable
    return (result[0], sorted(result[1])) if type(result) is tuple else result


def random_call(rng, special):
    words = [*special, *special[:1] * 3, "<|a|>x", "<|", "ab", " ", "1812", "é\n", "abc " * 1100]
    odd_texts = [None, b"ab", "a\ud800", "\ud83c\udf0d", numpy.str_("ab"), ""]

    def text():
        return rng.choice(odd_texts) if rng.random() < 0.08 else "".join(rng.choices(words, k=3))

    def names():
        chosen = rng.sample(special, rng.randint(0, min(3, len(special))))
        if rng.random() < 0.15:
            return rng.choice([None, "ab", {"ab"}, {1}, chosen, dict.fromkeys(chosen), ("",), 0])
        return rng.choice(["all", set(chosen), frozenset(chosen), ()])

    methods = "encode encode encode_ordinary encode_batch encode_ordinary_batch encode_to_numpy"
    method = rng.choice(methods.split())
    rules = () if "ordinary" in method else ("allowed_special", "disallowed_special")
    options = {name: names() for name in rules if rng.random() < 0.6}
    if "batch" not in method:
        return method, text(), options
    if rng.random() < 0.3:
        options["num_threads"] = rng.choice([0, 1, 3, None, "2"])
    batch = [text() for _ in range(rng.randint(0, 3))]
    return method, rng.choice([batch, batch, tuple(batch), "ab"]), options


@pytest.mark.parametrize("name", ["small", *ranks.REAL[2:3], *ranks.REAL[-1:]])
def test_random_calls(name):
    stock, patched, rng = ranks.encoding(name), ranks.encoding(name), random.Random(0)
    assert patch_tokenizer(patched) is patched
    special, rounds = sorted(stock.special_tokens_set)[:4], effort.rounds(600)
    for _ in range(rounds):
        method, text, options = call = random_call(rng, special)
        if hasattr(stock, method):
            ours, theirs = (
                outcome(getattr(encoding, method), text, **options) for encoding in (patched, stock)
            )
            assert ours == theirs, call
    assert 0 < patched.cache_info().delegated < rounds


def test_ordinary_calls_are_ours_and_rare_ones_are_counted():
    stock, patched = small_encoding(), patch_tokenizer(small_encoding())

    def delegated(method, *args, **options):
        patched.cache_clear()
        ours, theirs = (
            outcome(getattr(encoding, method), *args, **options) for encoding in (patched, stock)
        )
        assert ours == theirs
        return patched.cache_info().delegated

    assert delegated("encode", "abc <| 1") == delegated("encode_ordinary", "<|a|>") == 0
    assert delegated("encode", "<|a|>", allowed_special="all") == 0
    assert delegated("encode", "<|a|>", allowed_special={"<|a|>"}) == 0
    assert delegated("encode", "<|a|>", allowed_special=set(), disallowed_special=()) == 0
    assert delegated("encode_batch", ["a", "b"]) == delegated("encode_ordinary_batch", ["a"]) == 0
    assert delegated("encode", "<|a|>") == delegated("encode", "\ud800") == 1
    assert delegated("encode", "<|a|><|b|>", allowed_special={"<|a|>"}, disallowed_special=()) == 1
    assert delegated("encode_with_unstable", "abc a") == 1
    assert delegated("encode", " " * 1_100_000 + "a") == 1  # on which tiktoken raises


def test_the_prefix_cache_serves_a_growing_text():
    stock, patched = small_encoding(), patch_tokenizer(small_encoding())
    for length in range(20_000, 25_000, 1000):
        text = texts.corpora()[0][:length] + "<|b|>"
        assert patched.encode(text, allowed_special="all") == stock.encode(
            text, allowed_special="all"
        )
    assert patched.cache_info()[:3] == (4, 1, 0)
    assert patch_tokenizer(patched).cache_info().hits == 4
    patch_tokenizer(patched, cache_bytes=0).encode_ordinary(text)
    assert patched.cache_info() == (0, 0, 0, 0, 0)


@pytest.mark.parametrize("how", COPIES)
def test_copies_are_patched(how):
    stock, again = small_encoding(), COPIES[how](patch_tokenizer(small_encoding()))
    assert (repr(again), again.encode("abc 1812")) == (repr(stock), stock.encode("abc 1812"))
    assert COPIES[how](again.encode)("abc") == stock.encode("abc")
    assert again.cache_info().delegated == 0
    assert IncrementalTokenizer.from_tokenizer(again).encode("abc") == stock.encode("abc")


def test_a_registered_encoding_still_pickles_by_its_name(monkeypatch):
    patched = patch_tokenizer(small_encoding())
    monkeypatch.setitem(tiktoken.registry.ENCODINGS, "small", patched)
    stored = pickle.dumps(patched)
    assert len(stored) < 300
    assert pickle.loads(stored).encode("abc") == small_encoding().encode("abc")


def test_a_program_may_patch_each_encoding_as_it_is_made(monkeypatch):
    start, expected = tiktoken.Encoding.__init__, small_encoding().encode("abc")
    reading._check_unicode.cache_clear()

    def start_and_patch(self, *args, **options):
        start(self, *args, **options)
        patch_tokenizer(self)

    monkeypatch.setattr(tiktoken.Encoding, "__init__", start_and_patch)
    assert small_encoding().encode("abc") == expected
    assert small_encoding().cache_info().delegated == 0


class Shouting(tiktoken.Encoding):
    def encode(self, text, **options):
        return super().encode(text.upper(), **options)


def test_a_subclass_keeps_its_code():
    stock, patched = small_encoding(kind=Shouting), patch_tokenizer(small_encoding(kind=Shouting))
    for encoding in (patched, pickle.loads(pickle.dumps(patched))):
        assert encoding.encode_batch(["abc"]) == stock.encode_batch(["abc"])
    with pytest.raises(ValueError, match="Shouting gives other ids"):
        IncrementalTokenizer.from_tokenizer(stock)


def test_a_core_that_is_replaced_afterwards_is_followed():
    patched, other = patch_tokenizer(small_encoding()), small_encoding(ranks=ranks.BYTES)
    patched._core_bpe = other._core_bpe
    assert patched.encode("abc") == other.encode("abc")


def test_any_object_that_holds_an_encoding():
    """Mistral's lies under several wrappers."""
    encoding = small_encoding()
    holder = patch_tokenizer(SimpleNamespace(inner=SimpleNamespace(model=encoding)))
    for version in (holder, copy.deepcopy(holder), pickle.loads(pickle.dumps(holder))):
        version.cache_clear()
        version.inner.model.encode("abc " * 5000)
        assert version.cache_info().misses == 1
    with pytest.raises(TypeError, match="not SimpleNamespace"):
        patch_tokenizer(SimpleNamespace(one=small_encoding(), other=small_encoding()))


def test_no_long_run_is_overlooked():
    rng, ruled_out = random.Random(0), 0
    for _ in range(5000):
        runs, most = [rng.randint(1, 6) for _ in range(rng.randint(0, 6))], rng.randint(0, 14)
        text = "".join(
            rng.choice(["\x1c \u3000", "a\u200b."][at % 2]) * run for at, run in enumerate(runs)
        )
        if not may_have_run_over(text, most):
            assert max(runs, default=0) <= most, (text, most)
            ruled_out += len(text) > most
    assert ruled_out > 100
