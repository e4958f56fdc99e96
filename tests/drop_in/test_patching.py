"""A patched tokenizer as an object, and inside the libraries that take one."""

import copy
import gc
import pickle
import subprocess
import sys

import pytest
from support import families, small
from support.twins import Twins, describe, small_tokenizer, with_encodings
from support.versions import IN_4
from tokenizers import normalizers
from transformers import (
    AutoTokenizer,
    CodeLlamaTokenizerFast,
    DataCollatorWithPadding,
    PreTrainedTokenizerFast,
    pipeline,
)

from cwbpe_hf import IncrementalSession, UnsupportedTokenizerError, patch_tokenizer
from cwbpe_hf._text import whole_texts

LONG = "abc ab é " * 1000
MAP_SCRIPT = """
import sys, datasets, multiprocess
from transformers import AutoTokenizer
from cwbpe_hf import patch_tokenizer

def tokenize(rows, tokenizer):
    encoded = tokenizer(rows["text"])
    assert tokenizer.cache_info().delegated == 0
    return encoded

if __name__ == "__main__":
    multiprocess.set_start_method("spawn")
    tokenizer = patch_tokenizer(AutoTokenizer.from_pretrained(sys.argv[1]))
    tokenizer("used before " * int(sys.argv[3]), truncation=True, max_length=9)
    rows = datasets.load_from_disk(sys.argv[2])
    mapped = rows.map(tokenize, fn_kwargs={"tokenizer": tokenizer}, batched=True, num_proc=2)
    print(list(mapped["input_ids"]))
"""


@pytest.fixture(scope="module")
def gpt2_twins():
    return Twins(AutoTokenizer.from_pretrained(families.GPT2, pad_token="<|endoftext|>"))


def test_it_stays_a_tokenizer_of_its_class(gpt2_twins, tmp_path):
    stock, patched = gpt2_twins.stock, gpt2_twins.patched
    assert isinstance(patched, type(stock))
    assert (repr(type(patched)), repr(patched)) == (repr(type(stock)), repr(stock))
    assert gpt2_twins.check(
        lambda hf: hf(["a b c", "d"], truncation=True, max_length=2, padding=True)
    )
    saved = []
    for hf, folder in ((stock, tmp_path / "stock"), (patched, tmp_path / "patched")):
        hf.save_pretrained(folder)
        saved.append({file.name: file.read_bytes() for file in folder.iterdir()})
    assert saved[0] == saved[1]


def test_patching_twice_is_harmless():
    hf = small_tokenizer()
    assert patch_tokenizer(hf, cache_bytes=0) is hf
    kind = type(hf)
    assert (patch_tokenizer(hf) is hf, type(hf)) == (True, kind)
    hf(LONG)
    assert hf.cache_info().size_bytes == 0
    patch_tokenizer(hf, cache_bytes=1 << 20)(LONG)
    assert hf.cache_info().size_bytes > 0


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_share_one_compiled_tokenizer_and_one_cache(duplicate):
    twins = Twins(small_tokenizer())
    twins.patched(LONG, truncation=True, max_length=5)
    original, twins.patched = twins.patched, duplicate(twins.patched)
    twins.change(lambda hf: setattr(hf, "padding_side", "left"))
    assert twins.check(lambda hf: hf([LONG, "a"], padding=True))
    assert (original.cache_info().hits, original.padding_side) == (1, "right")


def test_a_deep_copy_changes_alone():
    twins = Twins(small_tokenizer())
    other = copy.deepcopy(twins.patched)
    other.add_tokens(["c a"])
    assert other(LONG).input_ids != twins.stock(LONG).input_ids
    assert twins.check(lambda hf: hf(LONG))


def test_a_copy_can_get_a_cache_of_its_own():
    hf = patch_tokenizer(small_tokenizer())
    patch_tokenizer(copy.copy(hf), cache_bytes=0)(LONG)
    assert hf.cache_info().misses == 0
    hf(LONG)
    assert hf.cache_info().size_bytes > 0


def test_the_cache_keeps_no_tokenizer_that_is_gone():
    hf = patch_tokenizer(small_tokenizer())
    hf(LONG)
    size, changed = hf.cache_info().size_bytes, copy.deepcopy(hf)
    changed("a")
    changed.add_tokens(["zq"])
    changed(LONG)
    assert hf.cache_info().size_bytes > size
    del changed
    gc.collect()
    hf(LONG)
    assert hf.cache_info().hits == 1
    assert len(hf._cwbpe_cache._groups) == 1


def test_a_call_leaves_on_the_backend_what_a_stock_one_does():
    twins = Twins(small_tokenizer())
    backends = twins.stock.backend_tokenizer, twins.patched.backend_tokenizer
    for options in (
        {"truncation": True, "max_length": 3, "padding": True},
        {"text_pair": "a"},
        {"max_length": 2},
        {},
    ):
        twins.check(lambda hf: hf("abc a b c", **options))  # noqa: B023
        assert backends[0].to_str() == backends[1].to_str()


def test_a_pickle_is_patched_and_holds_no_text():
    twins = Twins(small_tokenizer(), cache_bytes=1 << 20)
    before = pickle.dumps(twins.patched)
    twins.patched(LONG)
    assert pickle.dumps(twins.patched) == before
    twins.patched = pickle.loads(before)
    assert twins.check(lambda hf: hf(LONG))
    assert twins.patched.cache_info()[:3] == (0, 1, 0)
    assert type(pickle.loads(pickle.dumps(twins.patched("a"))).encodings) is list


def test_what_cannot_be_exact_is_refused_and_left_alone():
    class Converting(PreTrainedTokenizerFast):
        def _convert_encoding(self, *args, **kwargs):
            return super()._convert_encoding(*args, **kwargs)

    bert = small_tokenizer()
    bert.backend_tokenizer.normalizer = normalizers.Nmt()
    wordpiece = small_tokenizer(
        definition={"model": {"type": "WordLevel", "vocab": {"?": 0}, "unk_token": "?"}}
    )
    causes = ("Nmt", "WordLevel", "_convert_encoding")
    for hf, cause in zip((bert, wordpiece, small_tokenizer(Converting)), causes, strict=True):
        before = type(hf), set(vars(hf))
        with pytest.raises(UnsupportedTokenizerError, match=cause):
            patch_tokenizer(hf)
        assert (type(hf), set(vars(hf)), vars(hf.backend_tokenizer)) == (*before, {})
    with pytest.raises(TypeError, match="transformers tokenizer"):
        patch_tokenizer(bert.backend_tokenizer)
    with pytest.raises(ValueError, match="cache_bytes"):
        patch_tokenizer(small_tokenizer(), cache_bytes=-1)


def test_a_class_still_runs_its_own_encoding():
    tokens = ["<unk>", "<s>", "</s>", *"▁def():pas"]
    model = {"vocab": {token: id for id, token in enumerate(tokens)}, "merges": []}
    if IN_4:
        parts = {"normalizer": {"type": "Prepend", "prepend": "▁"}, "model": model}
        twins = Twins(small_tokenizer(CodeLlamaTokenizerFast, parts))
    else:
        twins = Twins(CodeLlamaTokenizerFast(**model))
    for _ in range(2):
        assert twins.check(lambda hf: hf("def f(): pass"))
        assert twins.check(lambda hf: with_encodings(hf("def f(<FILL_ME>): pass")))
        assert twins.check(lambda hf: (hf.encode("f(<FILL_ME>)"), hf.tokenize("f(<FILL_ME>)")))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_session_can_start_from_it():
    twins = Twins(small_tokenizer())
    assert IncrementalSession(twins.patched, "abc<e>").ids == twins.stock.encode("abc<e>")


def test_a_tokenizer_that_it_trains_works():
    hf = small_tokenizer(
        definition=small.definition(decoder=small.BYTE_LEVEL | {"use_regex": True})
    )
    twins = Twins(hf)
    assert twins.check(
        lambda hf: hf.train_new_from_iterator(["xyxy"], 300, show_progress=False)("xyxyx")
    )


@pytest.mark.parametrize(
    ("value", "threads"), [("false", 1), ("0", 1), ("true", None), (None, None)]
)
def test_a_batch_respects_the_switch_for_parallelism(monkeypatch, value, threads):
    hf, asked, encode_batch = patch_tokenizer(small_tokenizer()), [], whole_texts.encode_batch
    monkeypatch.setattr(
        whole_texts, "encode_batch", lambda *a: asked.append(a[-1]) or encode_batch(*a)
    )
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setenv("TOKENIZERS_PARALLELISM", value or "")
    if value is None:
        monkeypatch.delenv("TOKENIZERS_PARALLELISM")
    hf(["a", "b"])
    assert asked == [threads]


def test_tensors_own_their_memory_and_follow_the_default_device():
    import torch

    hf = patch_tokenizer(small_tokenizer())
    array = hf(["ab", "c"], return_tensors="np").input_ids
    assert (array.flags.owndata, array.flags.writeable) == (True, True)
    assert hf(["ab", "c"], return_tensors="pt").input_ids.resize_(9).shape == (9,)
    with torch.device("meta"):
        assert hf("ab", return_tensors="pt").input_ids.is_meta


def test_a_pipeline_and_a_collator(gpt2_twins):
    pytest.importorskip("torch")

    def generate(hf):
        run = pipeline("text-generation", "distilbert/distilgpt2", tokenizer=hf)
        return run(["Hello there", "Once upon"], max_new_tokens=4, do_sample=False)

    stock, patched = gpt2_twins.stock, gpt2_twins.patched
    patched.cache_clear()
    assert generate(patched) == generate(stock)
    batches = [DataCollatorWithPadding(hf)([hf("a b c"), hf("d")]) for hf in (stock, patched)]
    assert describe(batches[0]) == describe(batches[1])
    assert patched.cache_info().delegated == 0


def test_datasets_map_in_two_processes(gpt2_twins):
    from datasets import Dataset
    from datasets.fingerprint import Hasher

    patched, rows = gpt2_twins.patched, Dataset.from_dict({"text": ["Hello world", "é", LONG]})
    patched("")
    before = Hasher.hash(patched)
    patched(LONG, truncation=True, max_length=7)
    if IN_4:  # There a stock tokenizer's hash also follows the last call's truncation.
        patched("")
    assert Hasher.hash(patched) == before
    mapped = rows.map(lambda batch: patched(batch["text"]), batched=True, num_proc=2)
    assert list(mapped["input_ids"]) == gpt2_twins.stock(list(rows["text"])).input_ids


@pytest.mark.exhaustive
def test_datasets_map_under_spawn_reuses_its_cache(tmp_path):
    from datasets import Dataset

    Dataset.from_dict({"text": ["Hello world", "!"]}).save_to_disk(tmp_path / "rows")
    (tmp_path / "script.py").write_text(MAP_SCRIPT)
    command, caches = [sys.executable, tmp_path / "script.py", families.GPT2, tmp_path / "rows"], []
    for length in ("1", "2000"):
        output = subprocess.run([*command, length], check=True, stdout=subprocess.PIPE, text=True)
        assert output.stdout.strip() == "[[15496, 995], [0]]"
        caches.append({file: file.stat().st_mtime_ns for file in tmp_path.glob("rows/cache-*")})
    assert len(caches[0]) == 2
    assert caches[0] == caches[1]
