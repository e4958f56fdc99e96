"""A transformers tokenizer whose Python class holds an `Encoding`, as Kimi's does."""

import copy
import json
import pickle
import random
import sys
import unicodedata
import warnings
from pathlib import Path

import cloudpickle
import dill
import pytest
import rank_tokenizer
from rank_tokenizer import NAMED, RankTokenizer
from support import effort, ranks, texts
from tokenizers import AddedToken
from transformers import AutoTokenizer, PreTrainedTokenizerFast

from cwbpe_hf import (
    GenerationLoop,
    IncrementalSession,
    IncrementalTokenizer,
    Trajectory,
    UnsupportedTokenizerError,
    patch_tokenizer,
)

CHAT = [{"role": "user", "content": "abc 1812?"}]


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """transformers copies remote code to a folder, and imports it from there."""
    monkeypatch.setattr(
        "transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "code")
    )
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield rank_tokenizer.write_model("model", ranks.RANKS, ranks.PATTERN)
    for name in [name for name in sys.modules if name.startswith("transformers_modules")]:
        del sys.modules[name]


def load(folder):
    return AutoTokenizer.from_pretrained(folder, trust_remote_code=True)


def test_a_session_and_its_chat(folder):
    hf = load(folder)
    session = IncrementalSession.from_pretrained(
        folder, trust_remote_code=True, add_special_tokens=False
    )
    tools = [{"type": "function", "function": {"name": "look"}}]
    session.apply_chat_template(CHAT, tools=tools)
    assert "1 tools" in session.text  # which only the class's own code writes
    assert session.ids == hf.apply_chat_template(CHAT, tools=tools, return_dict=False)
    session.append("<|spare_3|><think>é")
    assert pickle.loads(pickle.dumps(session)).ids == hf.encode(session.text)
    session.verify()


def test_a_trajectory_and_the_loop(folder):
    import torch
    from support.tiny_models import tiny_model

    hf, model = load(folder), tiny_model("llama")
    trajectory = Trajectory(
        IncrementalTokenizer.from_pretrained(folder, trust_remote_code=True), CHAT
    )
    trajectory.append_sampled(hf.encode("abc<|end|>"))
    trajectory.append_messages(CHAT)
    whole = [*CHAT, {"role": "assistant", "content": "abc"}, *CHAT]
    prompt = hf.apply_chat_template(whole, add_generation_prompt=True, return_dict=False)
    assert trajectory.ids == prompt
    options = {
        "max_new_tokens": 5,
        "do_sample": False,
        "prefix_allowed_tokens_fn": lambda *_: [97, 98],
    }
    expected = model.generate(torch.tensor([prompt]), **options)[0].tolist()
    GenerationLoop(model, trajectory).generate(**options)
    assert trajectory.ids == expected


class Normalizing(RankTokenizer):
    def _tokenize(self, text):
        return super()._tokenize(unicodedata.normalize("NFC", text))


class WithPrefix(RankTokenizer):
    def build_inputs_with_special_tokens(self, first, second=None):
        return [self.bos_token_id, *first]


class CutsOtherwise(RankTokenizer):
    @staticmethod
    def _split_whitespaces_or_nonwhitespaces(text, longest):
        return list(text)


@pytest.mark.parametrize("kind", [Normalizing, WithPrefix, CutsOtherwise])
def test_a_class_that_changes_the_ids_gets_no_session_but_can_be_patched(folder, kind):
    stock, text = kind.from_pretrained(folder), "abc e\u0301"
    with pytest.raises(UnsupportedTokenizerError, match=f"{kind.__name__} gives other ids"):
        IncrementalTokenizer.from_tokenizer(stock)
    assert patch_tokenizer(kind.from_pretrained(folder))(text) == stock(text)


def test_a_token_that_only_the_class_knows_is_warned_of(folder):
    hf = load(folder)
    hf.add_tokens(["<new>"])
    with pytest.warns(UserWarning, match="around an added token, as in 'a <new> b<new>'"):
        IncrementalTokenizer.from_tokenizer(hf)


def test_random_calls_on_a_patched_one(folder):
    twins, rng = (load(folder), patch_tokenizer(load(folder))), random.Random(0)
    words = [*NAMED, "<|spare_1|>", "<|end", "[", "x<y>", "<y", "<y>", " ", "\n", "é", "abc " * 90]
    added = [AddedToken("<y>", lstrip=True, rstrip=True), "\né", "x<y>z", "<y"]
    calls = [
        lambda hf, text: hf(text),
        lambda hf, text: hf([text, "a"], padding=True, truncation=True, max_length=300),
        lambda hf, text: hf(text, text, split_special_tokens=True),
        lambda hf, text: (hf.encode(text), hf.encode(text, False)),
        lambda hf, text: hf.encode(text, add_special_tokens=False),
        lambda hf, text: hf.tokenize(text),
        lambda hf, text: hf.apply_chat_template([{"role": "user", "content": text}]),
    ]
    for token in (None, *added):
        for hf in twins * bool(token):
            hf.add_tokens([token])
        for _ in range(effort.rounds(100)):
            call, text = rng.choice(calls), "".join(rng.choices(words, k=rng.randint(0, 8)))
            assert call(twins[0], text) == call(twins[1], text), (token, text)
    assert twins[1].cache_info().delegated == 0


def test_the_classes_own_cuts_stay(folder):
    stock, patched = load(folder), patch_tokenizer(load(folder))
    for text in ("x " + "abc" * 20_000, "a " + "a" + "ab" * 30_000, "abc " * 99_999 + "  abc" * 9):
        assert patched.encode(text) == stock.encode(text) != stock.model.encode(text)
        assert patched(text) == stock(text)


def test_the_prefix_cache_serves_it(folder):
    stock, patched = load(folder), patch_tokenizer(load(folder))
    for length in (20_000, 21_000):
        assert patched(texts.corpora()[0][:length]) == stock(texts.corpora()[0][:length])
    assert patch_tokenizer(patched).cache_info()[:3] == (1, 1, 0)
    patched.cache_clear()
    assert patched.cache_info().size_bytes == 0


def test_copies_pickles_and_saving(folder):
    stock, patched, text = load(folder), patch_tokenizer(load(folder)), "abc<|end|> a" * 2000
    before = pickle.dumps(patched)
    assert patched(text) == stock(text)
    assert pickle.dumps(patched) == before
    copies = [pickler.loads(pickler.dumps(patched)) for pickler in (pickle, dill, cloudpickle)]
    for again in (copy.copy(patched), copy.deepcopy(patched), *copies):
        again.cache_clear()
        assert (again(text), again.encode(text)) == (stock(text), stock.encode(text))
        assert again.cache_info().misses == 1
    for name, hf in (("stock", stock), ("patched", patched)):
        hf.save_pretrained(name)
    for file in Path("stock").iterdir():
        assert Path("patched", file.name).read_bytes() == file.read_bytes()
    assert IncrementalSession(patched, text).ids == stock.encode(text)


def test_a_rank_file_that_transformers_converts_is_warned_of(folder, monkeypatch):
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", "")
    # tiktoken 0.8 would need another package to read a file.
    monkeypatch.setattr("tiktoken.load.read_file", lambda path: Path(path).read_bytes())
    Path("bare").mkdir()
    rank_tokenizer.write_ranks("bare/tokenizer.model", ranks.RANKS)
    configuration = {"tokenizer_class": "PreTrainedTokenizerFast"}
    Path("bare/tokenizer_config.json").write_text(json.dumps(configuration))
    hf = AutoTokenizer.from_pretrained("bare")
    assert isinstance(hf, PreTrainedTokenizerFast)
    expected = hf.encode("abc shouldn't")
    for load_ours in (
        *[lambda: IncrementalTokenizer.from_pretrained("bare")] * 2,
        lambda: patch_tokenizer(hf),
    ):
        with pytest.warns(UserWarning, match="guessed the pattern.*trust_remote_code=True"):
            assert load_ours().encode("abc shouldn't") == expected
    hf.save_pretrained("bare")  # and so with a tokenizer.json, which has a pattern
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "transformers has converted")
        IncrementalTokenizer.from_pretrained("bare")


def test_the_loops_over_characters_are_spared(folder):
    patched, text, entered = patch_tokenizer(load(folder)), "abc [EOS] <| " * 9, set()
    patched(text)
    sys.setprofile(lambda frame, *_: entered.add((frame.f_code.co_name, frame.f_code.co_filename)))
    try:
        patched(text)
    finally:
        sys.setprofile(None)
    assert any(name == "_tokenize" for name, _ in entered)
    assert all("cwbpe_hf" in file for name, file in entered if "split" in name)


def test_a_holder_keeps_its_own_cache_clear(folder):
    holder = load(folder)
    holder.cache_clear = own_clear = [1].clear
    assert patch_tokenizer(patch_tokenizer(holder)).cache_clear is own_clear
    assert holder.cache_info() == holder.model.cache_info()
