"""A tokenizer that is mapped from its compiled file equals Hugging Face."""

import copy
import gc
import json
import pickle
import random
import shutil

import pytest
from support import families, small
from support.families import Family
from support.random_tokenizers import FRAGMENTS, random_definition
from support.texts import corpora
from support.twins import small_tokenizer
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer, UnsupportedTokenizerError, patch_tokenizer
from cwbpe_hf._files import digests, pipelines

TEXT = "".join(FRAGMENTS)


@pytest.mark.parametrize("source", families.SOURCES)
def test_real_tokenizers(source, compilations):
    path = families.tokenizer_file(source)
    first = IncrementalTokenizer.from_file(path)
    mapped = IncrementalTokenizer.from_file(path)
    assert len(compilations) == 1
    assert pickle.dumps(mapped) == pickle.dumps(first)
    mirror = Family(mapped, families.load(source).hf).mirror()
    for text in corpora():
        mirror.append(text[:3000].encode())
    mirror.append_bytewise(TEXT[:60].encode())
    mirror.session.verify()


def test_random_tokenizers(compilations):
    for seed in range(60):
        definition = json.dumps(random_definition(random.Random(seed)))
        try:  # tests/stages compares such tokenizers, as compiled, with Hugging Face.
            first = IncrementalTokenizer.from_str(definition).session(TEXT)
        except UnsupportedTokenizerError:
            continue
        compilations.clear()
        mapped = IncrementalTokenizer.from_str(definition).session(TEXT)
        assert not compilations, seed
        assert (mapped.ids, mapped.offsets()) == (first.ids, first.offsets()), seed


@pytest.mark.parametrize(
    "load",
    [
        lambda hf: IncrementalTokenizer.from_tokenizer(hf),
        lambda hf: pickle.loads(pickle.dumps(IncrementalTokenizer.from_tokenizer(hf))),
        lambda hf: patch_tokenizer(copy.deepcopy(hf)),
        lambda hf: pickle.loads(pickle.dumps(patch_tokenizer(copy.deepcopy(hf)))),
    ],
    ids=["from_tokenizer", "unpickled", "patched", "patched and unpickled"],
)
def test_every_way_of_loading_maps_the_file(load, compilations, tmp_path):
    hf = small_tokenizer(pad_token=f"<{tmp_path.name}>")
    assert load(hf).encode(TEXT) == hf.encode(TEXT)
    assert compilations
    gc.collect()
    compilations.clear()
    assert load(hf).encode(TEXT) == hf.encode(TEXT)
    assert not compilations


def test_a_session_outlives_its_tokenizer_and_the_folder(compiled):
    definition = json.dumps(small.definition())
    IncrementalTokenizer.from_str(definition)
    session = IncrementalTokenizer.from_str(definition).session()
    shutil.rmtree(compiled)
    gc.collect()
    session.append(TEXT)
    assert session.ids == Tokenizer.from_str(definition).encode(TEXT).ids
    assert pickle.loads(pickle.dumps(session)).ids == session.ids


def test_two_tokenizers_with_one_sum_are_told_apart(monkeypatch, compiled):
    monkeypatch.setattr(pipelines, "digest_stream", lambda file: 0)
    one, other = (json.dumps(small.definition([pair])) for pair in (("a", "b"), ("b", "c")))
    link = pipelines.link_to(pipelines.load_pipeline(one.encode()))
    for definition in (one + " ", one, other):
        ids = IncrementalTokenizer.from_str(definition).encode("abc")
        assert ids == Tokenizer.from_str(definition).encode("abc").ids
    assert len(list(compiled.iterdir())) == 1
    assert pipelines.follow(link) is None


def test_parts_of_another_size_or_alignment_are_refused():
    name, *_ = pipelines.link_to(pipelines.load_pipeline(json.dumps(small.definition()).encode()))
    parts = pipelines.folder.read(name)["model"]
    assert pipelines._model_from(parts)
    for index, part in enumerate(parts):
        assert not pipelines._model_from([*parts[:index], part[:-1], *parts[index + 1 :]])
    assert not pipelines._model_from([*parts[:-1], memoryview(b"\0" + parts[-1])[1:]])


def test_the_sum_depends_on_every_bit_and_on_the_length():
    data = random.Random(0).randbytes(150)
    number = int.from_bytes(data, "little")
    texts = [(number ^ 1 << bit).to_bytes(150, "little") for bit in range(8 * 150)]
    texts += [data, *(bytes(length) for length in range(200))]
    assert len({digests.digest(text) for text in texts}) == len(texts)
