"""Pickles of a patched tokenizer, of its class and of its results."""

import abc
import copy
import pickle
import subprocess
import sys
from pathlib import Path

import dill
import pytest
from support.twins import describe
from support.versions import IN_4, STOPS_EARLY, only_in_5
from tokenizers import Tokenizer, models, processors
from transformers import GPT2TokenizerFast, PreTrainedTokenizerFast

from cwbpe_hf import patch_tokenizer

FIXTURES = Path(__file__).parents[1] / "fixtures"
LONG = "abba" * 2000
OPEN_IN_ANOTHER_PROCESS = """
import pickle, sys

for kind, hf in pickle.load(sys.stdin.buffer):
    print(type(hf) is kind, hf.cache_info().delegated, hf.encode("abba"))
"""


def backend():
    """That of the stored pickles."""
    return Tokenizer(models.BPE({"a": 0, "b": 1, "ab": 2}, [("a", "b")]))


def stock(kind=PreTrainedTokenizerFast):
    return kind(tokenizer_object=backend())


class OwnType(type):
    pass


class WithOwnType(PreTrainedTokenizerFast, metaclass=OwnType):
    pass


class Subclass(type(patch_tokenizer(stock())), abc.ABC):
    pass


def wrapped(hf):
    """As vLLM wraps a tokenizer: in a local subclass, which a pickle leaves out."""

    class Wrapper(type(hf)):
        def __reduce__(self):
            return wrapped, (hf,)

    wrapper = copy.copy(hf)
    wrapper.__class__ = Wrapper
    return wrapper


@pytest.fixture(params=["pickle", "dill", "cloudpickle"])
def pickler(request):
    return pytest.importorskip(request.param)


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
    for result, fresh in zip(stored("format-2-results.pickle"), expected, strict=True):
        assert describe(result["input_ids"]) == describe(fresh["input_ids"])
        assert (result.tokens(), result.word_ids()) == (fresh.tokens(), fresh.word_ids())


def overflowing_pairs(hf):
    hf.backend_tokenizer.post_processor = processors.RobertaProcessing(("b", 1), ("a", 0))
    hf.pad_token, hf.padding_side = "a", "left"
    options = {"max_length": 9, "stride": 1, "return_overflowing_tokens": True, "padding": True}
    return hf(["abbaab", "a"], ["baabba", "b"], truncation=True, **options)


@pytest.mark.skipif(STOPS_EARLY, reason="these versions of tokenizers lose the overflow")
@pytest.mark.parametrize("name", ["format-3-results.pickle", "format-6.pickle"])
def test_stored_encodings_of_ours_open(name):
    result, expected = stored(name), overflowing_pairs(stock())
    assert result["input_ids"] == expected["input_ids"]
    assert describe(tuple(result[:])) == describe(tuple(expected[:]))


@pytest.mark.parametrize(
    "base", [PreTrainedTokenizerFast, GPT2TokenizerFast, WithOwnType, Subclass]
)
def test_the_class_comes_back_as_itself(pickler, base):
    kind = type(patch_tokenizer(stock(base)))
    assert issubclass(kind, base)
    assert isinstance(kind, type(base))
    for protocol in (2, pickle.HIGHEST_PROTOCOL):
        assert pickler.loads(pickler.dumps(kind, protocol)) is kind
    assert copy.deepcopy(kind) is kind


@pytest.mark.exhaustive
def test_the_class_opens_in_another_process(pickler):
    kinds = PreTrainedTokenizerFast, GPT2TokenizerFast
    data = pickler.dumps(
        [(type(hf), hf) for hf in (patch_tokenizer(stock(kind)) for kind in kinds)]
    )
    command = [sys.executable, "-c", OPEN_IN_ANOTHER_PROCESS]
    output = subprocess.run(command, input=data, check=True, stdout=subprocess.PIPE).stdout
    assert output.decode().splitlines() == [
        f"True 0 {stock(kind).encode('abba')}" for kind in kinds
    ]


@pytest.mark.parametrize("patches_first", [True, False])
def test_a_wrappers_class_pickles_where_a_stock_ones_does(pickler, patches_first):
    hf = wrapped(patch_tokenizer(stock())) if patches_first else patch_tokenizer(wrapped(stock()))
    assert pickler.loads(pickler.dumps(hf)).encode(LONG) == stock().encode(LONG)
    if pickler is pickle:
        for instance in (wrapped(stock()), hf):
            with pytest.raises((AttributeError, pickle.PicklingError), match="local object"):
                pickle.dumps(type(instance))
    else:
        again = stock(pickler.loads(pickler.dumps(type(hf))))
        assert (again.encode(LONG), again.cache_info().delegated) == (stock().encode(LONG), 0)


@pytest.mark.parametrize("name", ["pickle", "dill", "deepcopy", "copy"])
def test_large_attributes_come_back_as_they_were(name):
    hf, numbers = patch_tokenizer(stock()), range(5000)
    hf.table = {str(-number): (number, [number]) for number in numbers}
    hf.mixed = [*numbers, hf, OwnType]  # Only the outer pickler knows that `hf` is the same.
    pickler = {"pickle": pickle, "dill": dill}.get(name)
    again = pickler.loads(pickler.dumps(hf)) if pickler else getattr(copy, name)(hf)
    assert list(vars(again)) == list(vars(hf))
    assert (type(again.table), list(again.table.items())) == (dict, list(hf.table.items()))
    assert (again.table is hf.table) == (name == "copy")
    assert again.mixed == [*numbers, hf if name == "copy" else again, OwnType]


def with_tables(order=1, merges=4500, shared=True):
    """transformers 5 keeps the tables that such a class is given."""
    letters = [chr(0x4E00 + index) for index in range(4500)]
    pairs = [(letter, letter if shared else letter.encode().decode()) for letter in letters]
    vocab = {token: id for id, token in enumerate([*letters, *map("".join, pairs)])}
    hf = GPT2TokenizerFast(vocab=dict(list(vocab.items())[::order]), merges=pairs[:merges])
    return patch_tokenizer(hf)


@only_in_5("keeps no tables beside the backend")
def test_the_hash_follows_the_tables_and_not_their_order():
    from datasets.fingerprint import Hasher

    hf = with_tables()
    again = pickle.loads(pickle.dumps(hf))
    assert (again._vocab, again._merges) == (hf._vocab, hf._merges)
    assert type(again._vocab) is type(hf._vocab) is not dict
    first = Hasher.hash(hf)
    assert Hasher.hash(with_tables(order=-1, shared=False)) == first
    hf.add_tokens(["new"])
    assert len({first, Hasher.hash(hf), Hasher.hash(with_tables(merges=4499))}) == 3


def test_torch_opens_the_columns_of_a_result_as_weights(tmp_path):
    import torch

    result = patch_tokenizer(stock())("abba", return_tensors="pt")
    torch.save(result.data, tmp_path / "result")
    again = torch.load(tmp_path / "result", weights_only=True)
    assert describe(again["input_ids"]) == describe(stock()("abba", return_tensors="pt").input_ids)
