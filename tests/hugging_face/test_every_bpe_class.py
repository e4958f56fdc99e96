"""transformers' classes with affixes, BERT's components or SentencePiece's table."""

import importlib
import inspect
import pickle
import random
import re
from functools import cache
from pathlib import Path

import pytest
import transformers
from support import affixed, texts
from support.budgets import Oracle
from support.effort import rounds
from support.families import Family
from support.mirror import edit_at_random
from support.versions import IN_4
from tokenizers import Tokenizer
from typer.testing import CliRunner

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer
from cwbpe_hf._cli.app import app
from cwbpe_hf._files import pipelines

FRAGMENTS = [fragment for case in texts.cases() for fragment in case]
FRAGMENTS += [*"\x01\t\u200b\ufeff\u0301ﬁ½中É▁", "</w>", "##", "\r\n", "  ", "<mask>", "<unk>"]
CAPTIONS = ["A photo of a CAT, on the table.", "", "it's  1 ﬁne Café 中 🙂</w>", "word " * 100]
pytestmark = pytest.mark.filterwarnings("ignore:.*encodes with Python code")
each_class = pytest.mark.parametrize("name", affixed.NAMES)


@cache
def family_of(name):
    stock = affixed.new_tokenizer(name)
    backend = Tokenizer.from_str(stock.backend_tokenizer.to_str())
    return Family(IncrementalTokenizer.from_tokenizer(stock), backend)


@each_class
def test_every_byte_and_random_edits(name):
    family, rng = family_of(name), random.Random(name)

    def text():
        real = texts.sample(rng, rng.choice(texts.corpora()), 60)
        return (real if rng.random() < 0.3 else "".join(rng.choices(FRAGMENTS, k=6))).encode()

    for _ in range(rounds(40)):
        family.mirror().append_bytewise(text())
    for _ in range(rounds(8)):
        edit_at_random(family.mirror(), rng, text, 100)
    for corpus in texts.corpora():
        family.mirror().append(texts.sample(rng, corpus, 30_000).encode())


@each_class
def test_budgets(name):
    rng = random.Random(name)
    for _ in range(rounds(12)):
        oracle = Oracle(family_of(name), "".join(rng.choices(FRAGMENTS, k=12))[:80])
        oracle.check(oracle.count("") + rng.randint(3, 20), [" "])


@each_class
def test_ids_spell_a_text_that_has_them(name):
    family = family_of(name)
    ids = family.hf.encode("the prince  said, well then", add_special_tokens=False).ids
    session = family.tokenizer.session(add_special_tokens=False)
    for id in ids:
        session.append_ids([id])
    assert session.ids == family.hf.encode(session.text, add_special_tokens=False).ids
    assert session.text.split()[:2] == ["the", "prince"]


@each_class
def test_compiled_files_pickles_and_the_command_line(name, monkeypatch):
    monkeypatch.setattr(pipelines, "_SMALLEST_KEPT", 0)
    hf, text = family_of(name).hf, "\n".join(CAPTIONS)
    hf.save("tokenizer.json")
    IncrementalTokenizer.from_file("tokenizer.json")
    session = IncrementalTokenizer.from_file("tokenizer.json").session(text)
    assert isinstance(session._compiled.pipeline.source, memoryview)  # It lies in a compiled file.
    assert pickle.loads(pickle.dumps(session)).ids == session.ids == hf.encode(text).ids
    Path("text.txt").write_text(text, encoding="utf-8")
    assert "equal to" in CliRunner().invoke(app, ["verify", "tokenizer.json", "text.txt"]).output
    assert re.search(
        "supported: +yes", CliRunner().invoke(app, ["inspect", "tokenizer.json"]).output
    )


@each_class
def test_a_patched_tokenizer_answers_ordinary_calls_itself(name):
    stock, patched = affixed.new_tokenizer(name), patch_tokenizer(affixed.new_tokenizer(name))
    padded = {"padding": "max_length" if stock.pad_token else False, "max_length": 77}
    calls = [
        lambda tokenizer: dict(tokenizer(CAPTIONS, truncation=True, **padded)),
        lambda tokenizer: dict(tokenizer(CAPTIONS[2], return_offsets_mapping=True)),
        lambda tokenizer: dict(tokenizer(CAPTIONS[0], CAPTIONS[2])),
        lambda tokenizer: dict(tokenizer(text_target=CAPTIONS)),
        lambda tokenizer: tokenizer(CAPTIONS[2]).word_ids(),
        lambda tokenizer: tokenizer.tokenize(CAPTIONS[2]),
        lambda tokenizer: tokenizer.decode(tokenizer.encode(CAPTIONS[0])),
    ]
    for call in calls * 2:
        assert call(patched) == call(stock)
    assert patched.cache_info().delegated == 0
    assert calls[0](pickle.loads(pickle.dumps(patched))) == calls[0](stock)


def bpe_classes():
    for file in sorted(Path(transformers.__file__).parent.glob("models/*/tokenization_*.py")):
        source = file.read_text(encoding="utf-8")
        if re.search(r"\bBPE\(", source):
            module = f"transformers.models.{file.parent.name}.{file.stem}"
            yield from (
                (module, name) for name in re.findall(r"^class (\w+Tokenizer)\(", source, re.M)
            )


@pytest.mark.skipif(IN_4, reason="the classes of transformers 4 do not build their own pipelines")
def test_no_class_that_uses_bpe_is_refused():
    classes = list(bpe_classes())
    assert len(classes) > 20
    for module, name in classes:
        print(name)
        kind = getattr(importlib.import_module(module), name)
        needed = {"tags_dict": {}} if "tags_dict" in inspect.signature(kind).parameters else {}
        stock = kind(**needed)
        unk = stock.backend_tokenizer.model.unk_token
        if (
            unk and stock.backend_tokenizer.model.token_to_id(unk) is None
        ):  # It could encode nothing.
            stock = kind(vocab={unk: 0}, **needed)
        tokenizer = IncrementalTokenizer.from_tokenizer(stock)
        stock.backend_tokenizer.no_padding()
        assert tokenizer.encode(CAPTIONS[2]) == stock.backend_tokenizer.encode(CAPTIONS[2]).ids
