"""transformers as a later release might have it: patching changes no result, or is refused."""

import inspect
import os
import pickle
import subprocess
import sys
import textwrap

import pytest
from support.twins import Twins, describe, small_tokenizer
from support.versions import IN_4
from transformers import PreTrainedTokenizerFast

from cwbpe_hf import UnsupportedTokenizerError, patch_tokenizer

LAST_STEP = "_batch_encode_plus" if IN_4 else "_encode_plus"
WARNING = "_eventual_warn_about_too_long_sequence"
TO_THE_BACKEND = "encodings = self._tokenizer.encode_batch("
TEXT = " Ab é "


def holder_of(name):
    return next(base for base in PreTrainedTokenizerFast.__mro__ if name in vars(base))


@pytest.fixture
def rewrite(monkeypatch):
    """Edits a method's source and runs that in its own module, so that it looks like stock code."""

    def edit(name, old, new, new_name=None):
        holder = holder_of(name)
        method, made = inspect.unwrap(vars(holder)[name]), {}
        source = textwrap.dedent(inspect.getsource(method))
        assert old in source
        exec(source.replace(old, new), method.__globals__, made)
        monkeypatch.delattr(holder, name)
        monkeypatch.setattr(holder, new_name or name, *made.values(), raising=False)

    return edit


def change_texts(rewrite, expression):
    samples = "batch_text_or_text_pairs"
    changed = f"{samples} = [{expression} if type(text) is str else text for text in {samples}]"
    rewrite(LAST_STEP, TO_THE_BACKEND, f"{changed}; {TO_THE_BACKEND}")


def rename(rewrite, name):
    """Also in every method that calls it."""
    for holder in PreTrainedTokenizerFast.__mro__[:-1]:
        for caller, method in list(vars(holder).items()):
            if inspect.isfunction(method) and f".{name}(" in inspect.getsource(method):
                rewrite(caller, f".{name}(", ".renamed(")
    while hasattr(PreTrainedTokenizerFast, name):
        rewrite(name, f"def {name}(", "def renamed(", "renamed")


def refusal(hf):
    before = type(hf), pickle.dumps(hf), describe(hf(TEXT))
    with pytest.raises(UnsupportedTokenizerError) as caught:
        patch_tokenizer(hf)
    assert (type(hf), pickle.dumps(hf), describe(hf(TEXT))) == before
    assert not vars(hf.backend_tokenizer)
    return str(caught.value)


@pytest.mark.parametrize(
    "expression",
    [
        "text.strip()",
        "text.rstrip()",
        "text.lower()",
        "text.replace('\\r', '')",
        "__import__('unicodedata').normalize('NFC', text)",
        "(text or ' ')",
        "text[: self.model_max_length]",
    ],
)
def test_it_changes_the_texts(rewrite, expression):
    change_texts(rewrite, expression)
    assert "would change results" in refusal(small_tokenizer())


def test_it_changes_them_only_under_a_new_setting(rewrite):
    change_texts(rewrite, "(text.strip() if getattr(self, 'strips', False) else text)")
    assert Twins(small_tokenizer()).check(lambda hf: hf(TEXT))
    hf = small_tokenizer()
    hf.strips = True
    assert "would change results" in refusal(hf)


ADDING_IDS = 'encoding_dict["input_ids"].append(e.ids)'


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("_convert_encoding", ADDING_IDS, f'{ADDING_IDS}; encoding_dict["n"].append([len(e)])'),
        ("_convert_encoding", "append(e.offsets)", "append(list(map(list, e.offsets)))"),
        ("_convert_encoding", "append(len(e.ids))", "append(sum(e.attention_mask))"),
        ("_convert_encoding", "[encoding] + encoding.overflowing", "[encoding]"),
        ("set_truncation_and_padding", '"stride": stride', '"stride": 0'),
        ("set_truncation_and_padding", '"pad_id": self.pad_token_id', '"pad_id": 0'),
        (LAST_STEP, "add_special_tokens=add_special_tokens", "add_special_tokens=True"),
    ],
)
def test_it_changes_the_columns(rewrite, name, old, new):
    rewrite(name, old, new)
    assert "would change results" in refusal(small_tokenizer())


@pytest.mark.parametrize("name", [LAST_STEP, WARNING])
def test_it_renames_what_we_need(rewrite, name):
    rename(rewrite, name)
    assert f"has no {name}" in refusal(small_tokenizer())


def test_it_gives_the_warning_another_argument(rewrite):
    rewrite(WARNING, "(self, ids", "(self, unit, ids")
    for caller in {LAST_STEP, "_encode_plus"}:
        rewrite(caller, f"{WARNING}(", f"{WARNING}('tokens', ")
    assert "would change results" in refusal(small_tokenizer())


def test_it_renames_a_step_that_we_skip(rewrite):
    rename(rewrite, "_convert_encoding")
    assert Twins(small_tokenizer()).check(lambda hf: (hf(TEXT), hf.encode(TEXT), hf.encode(TEXT)))

    class Own(PreTrainedTokenizerFast):
        def renamed(self, *args, **kwargs):
            return super().renamed(*args, **kwargs)

    with pytest.raises(UnsupportedTokenizerError, match="renamed has been replaced on the class"):
        patch_tokenizer(small_tokenizer(Own))


@pytest.mark.parametrize("name", ["pad", "num_special_tokens_to_add"])
def test_a_class_may_override_what_we_do_not_skip(name):
    subclass = type("Own", (PreTrainedTokenizerFast,), {name: lambda *args, **kwargs: 0})
    assert Twins(small_tokenizer(subclass)).check(lambda hf: hf([TEXT, ""], padding=True))


def test_a_pickle_that_opens_under_it_leaves_every_call_to_hugging_face(rewrite):
    stored = pickle.dumps(patch_tokenizer(small_tokenizer()))
    change_texts(rewrite, "text.strip()")
    hf, stock = pickle.loads(stored), small_tokenizer()
    for _ in range(2):
        assert describe(hf(TEXT)) == describe(stock(TEXT))
        assert hf.encode(TEXT) == stock.encode(TEXT.strip())
    assert hf.cache_info().delegated == 4


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="it counts threads as Linux does")
def test_the_comparison_starts_no_thread():
    code = (
        "import os, cwbpe_hf, support.twins\n"
        "hf, before = support.twins.small_tokenizer(), os.listdir('/proc/self/task')\n"
        "cwbpe_hf.patch_tokenizer(hf)\n"
        "assert os.listdir('/proc/self/task') == before"
    )
    variables = {"TOKENIZERS_PARALLELISM": "true", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | variables)
