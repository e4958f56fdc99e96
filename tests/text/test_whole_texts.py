"""`encode` and `encode_batch`. Also run under the sanitizers."""

import json
import multiprocessing
import os
import random
import sys
import threading
from functools import partial

import numpy
import pytest
from support import small
from support.systems import needs_fork, signals
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._compile.specs import compile_pipeline
from cwbpe_hf._core.objects import encode_texts, to_utf8
from cwbpe_hf._text.compiled import Compiled

DEFINITION = json.dumps(small.definition(added_tokens=[small.added("<s>", special=True)]))
HF = Tokenizer.from_str(DEFINITION)
UNEVEN = ["abc é " * 30_000, "", *(f"ab {n} <s>" * n for n in range(200)), "🌍" * 20_000]


@pytest.fixture(scope="module")
def tokenizer():
    return IncrementalTokenizer.from_str(DEFINITION)


def expected(texts):
    return [encoding.ids for encoding in HF.encode_batch(texts)]


@pytest.mark.parametrize("portable", [False, True])
def test_every_width_of_character_at_every_place(portable):
    tokenizer = IncrementalTokenizer.from_str(DEFINITION)
    tokenizer._take(Compiled(compile_pipeline(DEFINITION.encode(), portable=portable)))
    rng = random.Random(0)
    wide = "\x7f\x80\xff\u0100\u07ff\u0800\u7fff\u8000\ud7ff\ue000\uffff\U00010000\U0010ffff"
    for _ in range(300):
        weights = [rng.choice([0, 1, 30, 1000]) + 1e-9, *(rng.choice([0, 0, 1]) for _ in wide)]
        text = "".join(rng.choices("a" + wide, weights, k=rng.choice([1, 15, 33, 300, 5000])))
        assert tokenizer.session("ab" + text).text == "ab" + text
        assert tokenizer.encode(text) == HF.encode(text).ids, ascii(text)
        assert tokenizer.encode_batch([text[:40], text]) == expected([text[:40], text]), ascii(text)
        assert to_utf8(text) == text.encode()


@pytest.mark.parametrize("place", [0, 17, 40, 2047, 5000])
@pytest.mark.parametrize("around", ["a", "é"])
def test_a_lone_surrogate_is_found_anywhere(tokenizer, place, around):
    text, session = around * place + "\udc80" + around * 300, tokenizer.session("ab")
    for call in (tokenizer.encode, session.append):
        with pytest.raises(UnicodeEncodeError, match=f"position {place}"):
            call(text)
    session.append("c")
    assert session.ids == tokenizer.encode("abc") == HF.encode("abc").ids


def test_no_copy_stays_on_a_text(tokenizer):
    text = "".join(["é"] * 5000)
    size = sys.getsizeof(text)
    tokenizer.encode(text), tokenizer.encode_batch([text]), tokenizer.session(text)
    assert sys.getsizeof(text) == size


def test_unusual_arguments(tokenizer):
    ids = HF.encode("abc").ids
    assert tokenizer.encode(text="abc") == tokenizer.encode("abc", add_special_tokens=0) == ids
    for args, kwargs in [((), {}), (("a", True), {}), (("a",), {"special": True}), ((5,), {})]:
        with pytest.raises(TypeError):
            tokenizer.encode(*args, **kwargs)


def test_ids_beyond_those_whose_objects_are_kept():
    family = small.family_of({"model": {"vocab": {"a": 300, "b": 9_000_000}, "merges": []}})
    for text in ("ab" * 50, "a" * 100):
        assert family.tokenizer.encode(text) == family.hf.encode(text).ids


@pytest.mark.parametrize("num_threads", [None, 1, 2, 5, 10**30])
def test_a_batch_keeps_its_order(tokenizer, num_threads):
    assert tokenizer.encode_batch(UNEVEN, num_threads=num_threads) == expected(UNEVEN)


def test_a_batch_takes_what_encode_takes(tokenizer):
    texts = ["é", "é".encode(), bytearray("é".encode()), memoryview("é".encode()), numpy.str_("é")]
    assert tokenizer.encode_batch(iter(texts)) == expected(["é"] * 5)
    assert tokenizer.encode_batch([]) == []


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (None, TypeError),
        ("\ud800", UnicodeEncodeError),
        (b"\xff", UnicodeDecodeError),
        (b"a\xc3", UnicodeDecodeError),
        (bytearray(b"\xff"), UnicodeDecodeError),
    ],
)
def test_a_bad_text_is_named_by_its_index(tokenizer, bad, error):
    with pytest.raises(error, match=r"texts\[150\]"):
        tokenizer.encode_batch([*UNEVEN[:150], bad, *UNEVEN[150:]], num_threads=2)


@pytest.mark.parametrize("bad", ["\ud800", "🌍\ud800", b"\xff", b"a\xc3"])
def test_the_first_bad_one_among_short_texts_is_named(tokenizer, bad):
    with pytest.raises(UnicodeError, match=r"texts\[700\]"):
        tokenizer.encode_batch([*["ab"] * 700, bad, b"\xa9", *["é"] * 9000, bad], num_threads=2)


def test_short_texts_do_not_run_into_each_other():
    tokens = [small.added("a\nb"), small.added("<l>", lstrip=True, rstrip=True)]
    texts = ["", "", "a", "b", "a\nb", "e", "\u0301", " ", "<l>", " ", "<", "l>", "\n", ""] * 50
    first = {"type": "Metaspace", "replacement": "Ġ", "prepend_scheme": "first"}
    highest = {"vocab": {"a": 0, "b": (1 << 24) - 1, "e": 1}, "merges": []}
    for parts in (
        {"added_tokens": tokens, "normalizer": {"type": "NFC"}},
        {"pre_tokenizer": first},
        {"model": highest},
    ):
        family = small.family_of(small.definition(**parts))
        assert family.tokenizer.encode_batch(texts) == [family.hf.encode(t).ids for t in texts]


@pytest.mark.parametrize("form", ["NFC", "NFD", "NFKC", "Lowercase"])
def test_a_normal_form_is_passed_by_only_where_it_changes_nothing(form):
    """The first five marks never compose, so only their order calls for the stage."""
    family, rng = small.family_of(small.definition(normalizer={"type": form})), random.Random(0)
    chars = "\u0315\u0316\u094d\u05b0\u05b4\u0301aA é“क\u2000"
    for _ in range(300):
        texts = ["".join(rng.choices(chars, k=rng.randint(1, 3))) for _ in range(2)]
        ids = [family.hf.encode(text).ids for text in texts]
        assert list(map(family.tokenizer.encode, texts)) == ids, ascii(texts)
        assert family.tokenizer.encode_batch(texts) == ids, ascii(texts)


def test_misuse_of_a_batch(tokenizer):
    with pytest.raises(TypeError, match="use encode"):
        tokenizer.encode_batch("one text")
    with pytest.raises(ValueError, match="num_threads"):
        tokenizer.encode_batch(["a"], num_threads=0)


def most_threads_during(work):
    counts, done = [], threading.Event()

    def watch():
        while not done.is_set():
            counts.append(len(os.listdir("/proc/self/task")))

    watcher = threading.Thread(target=watch)
    watcher.start()
    before = len(os.listdir("/proc/self/task"))
    for _ in range(20):
        work()
    done.set()
    watcher.join()
    return max(counts) - before


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_threads_are_started_only_for_a_large_batch(tokenizer):
    assert most_threads_during(lambda: tokenizer.encode_batch(["a"], num_threads=4)) <= 0
    assert most_threads_during(lambda: tokenizer.encode_batch(UNEVEN * 3, num_threads=4)) > 0


@needs_fork
def test_a_batch_in_a_forked_child_on_one_core(tokenizer):
    ids = expected(UNEVEN)
    assert tokenizer.encode_batch(UNEVEN, num_threads=2) == ids

    def child():
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        assert (
            tokenizer.encode_batch(UNEVEN) == tokenizer.encode_batch(UNEVEN, num_threads=3) == ids
        )

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0


def test_a_signal_is_answered_during_a_batch(tokenizer):
    """A handler that ran only once the call had ended would find its result stored."""

    def interrupt(*_):
        raise KeyboardInterrupt

    texts, results = [b"abc " * 25_000] * 3000, []
    handle = tokenizer._compiled.pipeline.handle
    with pytest.raises(KeyboardInterrupt), signals(interrupt, 0.05):
        results.extend(map(partial(encode_texts, handle, tuple(texts), 0), [2]))
    assert results == []
    assert tokenizer.encode_batch(["abc"]) == expected(["abc"])
