"""A program's own code in a method's place either still runs, or is named in the refusal."""

import functools

import pytest
from support.twins import Twins, small_tokenizer
from support.versions import IN_4, only_in_5
from transformers import PreTrainedTokenizerFast

from cwbpe_hf import UnsupportedTokenizerError, patch_tokenizer

LAST_STEP = "_batch_encode_plus" if IN_4 else "_encode_plus"
SKIPPED_STEPS = ["_convert_encoding", "set_truncation_and_padding"]


def bare(method):
    return lambda *args, **kwargs: method(*args, **kwargs)


def disguised(method):
    return functools.wraps(method)(bare(method))


class Proxy:
    """Looks like the method in every way but its type, as those of tracing libraries do."""

    def __init__(self, method):
        self.__wrapped__ = method

    def __getattr__(self, name):
        return getattr(self.__wrapped__, name)

    def __get__(self, instance, owner):
        return Proxy(self.__wrapped__.__get__(instance, owner))

    def __call__(self, *args, **kwargs):
        return self.__wrapped__(*args, **kwargs)


class Own(PreTrainedTokenizerFast):
    pass


def refusal(hf):
    with pytest.raises(UnsupportedTokenizerError) as caught:
        patch_tokenizer(hf)
    assert type(hf) is Own
    return str(caught.value)


@pytest.mark.parametrize("name", [LAST_STEP, *SKIPPED_STEPS])
@pytest.mark.parametrize(
    ("wrap", "code"), [(bare, __name__), (disguised, __name__), (Proxy, "a Proxy")]
)
def test_a_method_wrapped_for_every_tokenizer_is_named(monkeypatch, name, wrap, code):
    common = PreTrainedTokenizerFast
    monkeypatch.setattr(common, name, wrap(getattr(common, name)))
    message = refusal(small_tokenizer(Own))
    assert message.startswith(f"{name} has been replaced on the class {common.__name__} by")
    assert code in message


@pytest.mark.parametrize("name", SKIPPED_STEPS)
def test_the_refusal_says_where_the_method_was_replaced(monkeypatch, name):
    hf = small_tokenizer(Own)
    setattr(hf, name, disguised(getattr(hf, name)))
    assert f"{name} has been replaced on this tokenizer" in refusal(hf)
    monkeypatch.setattr(Own, name, disguised(getattr(Own, name)))
    assert f"{name} has been replaced on the class Own" in refusal(small_tokenizer(Own))


@pytest.mark.parametrize(
    ("holder", "name"), [(Own, "_encode_plus"), (PreTrainedTokenizerFast, "__call__")]
)
def test_a_wrapper_before_the_last_step_still_runs(monkeypatch, holder, name):
    method = getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda hf, text, **more: method(hf, text.lower(), **more))
    twins = Twins(small_tokenizer(Own))
    assert twins.patched("ABC").input_ids == twins.stock("abc").input_ids


@only_in_5("has this method")
def test_a_method_put_back_for_older_programs_changes_nothing(monkeypatch):
    monkeypatch.setattr(PreTrainedTokenizerFast, "_batch_encode_plus", bare(None), raising=False)
    assert Twins(small_tokenizer(Own)).check(lambda hf: hf(["abc", "a"]))


def test_only_transformers_own_signature_is_blamed_on_its_version(monkeypatch):
    common = PreTrainedTokenizerFast
    monkeypatch.setattr(common, LAST_STEP, common._convert_encoding)
    assert "this version of transformers" in refusal(small_tokenizer(Own))
