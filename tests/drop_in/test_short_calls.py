"""`encode` and `tokenize` skip transformers' Python only where nobody could tell."""

import inspect

import pytest
from support import small
from support.twins import Twins, small_tokenizer
from support.versions import IN_4
from transformers import PreTrainedTokenizerBase, PreTrainedTokenizerFast

from cwbpe_hf._drop_in.patching import patched_class

TEXT = "abc <m> é<e>"
STEPS = ["encode", "tokenize", "_encode_plus", "_get_padding_truncation_strategies"]
STEPS += ["_eventual_warn_about_too_long_sequence", *["encode_plus", "_batch_encode_plus"] * IN_4]


class Later(PreTrainedTokenizerBase):
    pass


class Own(PreTrainedTokenizerFast, Later):
    pass


def both(hf, text=TEXT):
    return hf.encode(text), hf.tokenize(text), hf.encode(text=text, add_special_tokens=False)


@pytest.fixture
def twins():
    added = [small.added("<m>", lstrip=True, rstrip=True)]
    twins = Twins(small_tokenizer(Own, small.definition(added_tokens=added)))
    assert twins.check(both)
    return twins


def test_plain_calls_make_no_batch(twins, monkeypatch):
    monkeypatch.setattr(patched_class, "_last_step", None)
    for text in (TEXT, "", "ab c", "a" * 5000):
        assert twins.check(lambda hf, text=text: both(hf, text))


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("place", ["tokenizer", "class", "base"])
def test_code_in_the_place_of_a_step_still_runs(twins, monkeypatch, name, place):
    if place == "base" and name in vars(PreTrainedTokenizerFast):
        place = "common" if name == "tokenize" else "class"
    callers = []

    def recording(method, hf=None):
        return lambda *a, **k: callers.append(hf or a[0]) or method(*a, **k)

    if place == "tokenizer":
        twins.change(lambda hf: setattr(hf, name, recording(getattr(hf, name), hf)))
    else:
        holder = {"class": Own, "base": Later, "common": PreTrainedTokenizerFast}[place]
        monkeypatch.setattr(holder, name, recording(getattr(holder, name)), raising=False)
    twins.check(both)
    assert twins.stock in callers
    assert callers.count(twins.patched) >= (1 if name == "tokenize" else 2)


@pytest.mark.parametrize(
    "change",
    [
        lambda hf: setattr(hf, "model_max_length", 2),
        lambda hf: setattr(hf, "split_special_tokens", True),
        lambda hf: setattr(hf, "split_special_tokens", 1),
        lambda hf: hf.backend_tokenizer.enable_truncation(2),
        lambda hf: hf.backend_tokenizer.enable_padding(length=30),
        lambda hf: setattr(hf.backend_tokenizer.pre_tokenizer, "add_prefix_space", True),
        lambda hf: hf.add_tokens(["bc"]),
    ],
)
@pytest.mark.parametrize("name", ["encode", "tokenize"])
def test_a_change_takes_effect(twins, change, name):
    twins.change(change)
    for _ in range(2):
        twins.check(lambda hf: (getattr(hf, name)(TEXT), hf.backend_tokenizer.to_str()))


@pytest.mark.parametrize("name", ["encode", "tokenize"])
def test_errors_and_signatures_are_the_stock_ones(twins, name):
    for text in ("a\ud800", "a" * 5000 + "\ud800", None, b"a"):
        assert twins.check(lambda hf, text=text: getattr(hf, name)(text)) is None
    twins.check(lambda hf: getattr(hf, name)("a", add_special_tokens=1))
    assert twins.check(lambda hf: str(inspect.signature(getattr(hf, name))))
