"""Ways to load, files as people save them, and everything that is refused."""

import json
import shutil
import subprocess
import sys

import pytest
from support import families, small
from support.small import added, definition
from tokenizers import AddedToken, Tokenizer, models, pre_tokenizers

from cwbpe_hf import (
    IncrementalSession,
    IncrementalTokenizer,
    InvalidTokenizerError,
    UnsupportedTokenizerError,
)

CLEAN = json.dumps(definition(), ensure_ascii=False)
PRETTY = json.dumps(definition(), indent=2, sort_keys=True)
SAVED_FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "crlf": PRETTY.replace("\n", "\r\n").encode(),
}
BROKEN_FILES = {
    "empty": b"",
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n",
    "truncated": CLEAN.encode()[:300],
    "not valid JSON": b"<html>",
    "not utf-8": b'{"a": "\xe9"}',
    "must be an object": b"[]",
    "model is missing": b"{}",
}
TEMPLATE = {"type": "TemplateProcessing", "special_tokens": {}}
TEXT_A = {"Sequence": {"id": "A"}}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_load_as_the_clean_file(tmp_path, form):
    (tmp_path / "tokenizer.json").write_bytes(SAVED_FORMS[form])
    (tmp_path / "tokenizer_config.json").write_text(
        '{"tokenizer_class": "PreTrainedTokenizerFast"}'
    )
    for tokenizer in (
        IncrementalTokenizer.from_file(tmp_path / "tokenizer.json"),
        IncrementalTokenizer.from_pretrained(tmp_path),
    ):
        session = tokenizer.session("abc é ab")
        assert session.ids == Tokenizer.from_str(CLEAN).encode("abc é ab").ids
        session.verify()


@pytest.mark.parametrize("cause", BROKEN_FILES)
def test_broken_files_name_the_cause(tmp_path, cause):
    (tmp_path / "tokenizer.json").write_bytes(BROKEN_FILES[cause])
    with pytest.raises(InvalidTokenizerError, match=f"tokenizer.json: .*{cause}"):
        IncrementalTokenizer.from_file(tmp_path / "tokenizer.json")
    with pytest.raises(InvalidTokenizerError, match=f"tokenizer.json: .*{cause}"):
        IncrementalTokenizer.from_pretrained(tmp_path)


def test_a_folder_without_a_tokenizer_says_what_is_missing(tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "gpt2"}')
    with pytest.raises(InvalidTokenizerError, match=r"no tokenizer\.json"):
        IncrementalTokenizer.from_pretrained(tmp_path)
    with pytest.raises(FileNotFoundError):
        IncrementalTokenizer.from_file(tmp_path / "tokenizer.json")


@pytest.mark.parametrize(
    ("cause", "parts"),
    [
        ("vocab must be an object", {"model": {"vocab": 3}}),
        ("merges must be a list", {"model": {"merges": "a b"}}),
        ("fuse_unk must be true or false", {"model": {"fuse_unk": 1}}),
        ("id -1 is out of range", {"model": {"vocab": {"a": -1}}}),
        ("id 4294967296 is out of range", {"model": {"vocab": {"a": 2**32}}}),
        ("id '0' is out of range", {"model": {"vocab": {"a": "0"}}}),
        ("lone surrogate", {"model": {"vocab": {"\ud800": 0}}}),
        (r"merges\[1\] needs the token 'zz'", {"model": {"merges": ["a b", "zz a"]}}),
        (r"merges\[0\] needs the token 'ba'", {"model": {"merges": [["b", "a"]]}}),
        (r"merges\[0\] must be two tokens", {"model": {"merges": ["a b c"]}}),
        (r"merges\[1\] must be two tokens", {"model": {"merges": [["a", "b"], ["a", 1]]}}),
        (r"merges\[1\] must be a string", {"model": {"merges": ["a b", ["a", "b"]]}}),
        ("unk_token '<u>'", {"model": {"unk_token": "<u>"}, "pre_tokenizer": None}),
        ("normalizer must be an object", {"normalizer": "NFC"}),
        (r"added_tokens\[0\].content", {"added_tokens": [added(7)]}),
        ("behavior must be one of", {"pre_tokenizer": small.split("a", "Sideways")}),
        (
            "'x' is missing",
            {"post_processor": TEMPLATE | {"single": [{"SpecialToken": {"id": "x"}}]}},
        ),
    ],
)
def test_broken_fields_name_the_cause(cause, parts):
    with pytest.raises(InvalidTokenizerError, match=cause):
        small.compile_definition(**parts)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("WordPiece", {"model": {"type": "WordPiece"}}),
        ("Unigram", {"model": {"type": "Unigram"}}),
        ("dropout", {"model": {"dropout": 0.1}}),
        ("id 0 of another token", {"model": {"vocab": {"a": 0, "b": 0}, "merges": []}}),
        ("Nmt", {"normalizer": {"type": "Sequence", "normalizers": [{"type": "Nmt"}]}}),
        ("back-reference", {"normalizer": {"pattern": {"Regex": r"(a)\1"}, "content": ""}}),
        ("Prepend of the empty", {"normalizer": {"type": "Prepend", "prepend": ""}}),
        ("UnicodeScripts", {"pre_tokenizer": {"type": "UnicodeScripts"}}),
        ("Novel", {"post_processor": {"type": "Novel"}}),
        ("exactly once", {"post_processor": TEMPLATE | {"single": [TEXT_A, TEXT_A]}}),
        (
            "normalized to the same text",
            {
                "normalizer": {"type": "Lowercase"},
                "added_tokens": [added("Hi", normalized=True), added("hi", normalized=True)],
            },
        ),
    ],
)
def test_refusals_name_the_component(name, parts):
    with pytest.raises(UnsupportedTokenizerError, match=name):
        small.compile_definition(**parts)


def test_live_tokenizers_that_cannot_be_copied_are_refused():
    class Custom:
        def pre_tokenize(self, text):
            pass

    hf = Tokenizer(models.BPE())
    hf.pre_tokenizer = pre_tokenizers.PreTokenizer.custom(Custom())
    with pytest.raises(UnsupportedTokenizerError, match=r"custom Python.*PreTokenizer"):
        IncrementalTokenizer.from_tokenizer(hf)

    hf = Tokenizer(models.BPE())
    hf.add_tokens(["early"])
    hf.model = models.BPE({"a": 0, "b": 1}, [])
    with pytest.raises(UnsupportedTokenizerError, match="ids would change"):
        IncrementalTokenizer.from_tokenizer(hf)


def test_added_tokens_that_would_swap_ids_are_refused():
    hf = Tokenizer(models.BPE({"a": 0}, []))
    hf.add_tokens(["<x>", "<y>"])
    hf.model = models.BPE({"a": 0, "<y>": 1, "<x>": 2}, [])
    with pytest.raises(UnsupportedTokenizerError, match="ids would change"):
        IncrementalTokenizer.from_tokenizer(hf)


def test_a_token_that_was_once_special_stays_so():
    hf = Tokenizer.from_str(CLEAN)
    hf.add_special_tokens(["<x>"])
    hf.add_tokens([AddedToken("<x>", special=False), "<y>"])
    hf.encode_special_tokens = True
    session = IncrementalSession(hf, "<x><y>")
    assert session.ids == hf.encode("<x><y>").ids
    assert len(session) == 4
    session.verify()


@pytest.mark.parametrize(
    ("cause", "files"),
    [
        ("no merges.txt", {}),
        ("merges.txt: the file is a Git LFS", {"merges.txt": BROKEN_FILES["Git LFS pointer"]}),
        ("transformers cannot load it", {"merges.txt": b"#version: 0.2\nnot a merge at all\n"}),
    ],
)
def test_broken_folders_name_the_cause(tmp_path, cause, files):
    (tmp_path / "tokenizer_config.json").write_text('{"tokenizer_class": "GPT2Tokenizer"}')
    for name, data in {"vocab.json": b'{"a": 0}', **files}.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InvalidTokenizerError, match=cause):
        IncrementalTokenizer.from_pretrained(tmp_path)


def test_a_snapshot_has_the_tokens_added_so_far():
    from transformers import AutoTokenizer

    auto = AutoTokenizer.from_pretrained(families.GPT2)
    auto.add_tokens(["<tool>"])
    session, expected = IncrementalSession(auto), auto("a<tool><late>").input_ids
    auto.add_tokens(["<late>"])
    session.append("a<tool><late>")
    assert session.ids == expected
    session.verify()


def test_from_pretrained_follows_the_config_and_its_arguments(tmp_path):
    from transformers import AutoTokenizer

    shutil.copy(families.tokenizer_file("gpt2"), tmp_path)
    token = {"content": "<only-here>", "special": True}
    config = {"tokenizer_class": "GPT2Tokenizer", "added_tokens_decoder": {"50257": token}}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))
    text, results = "a<only-here>b<|endoftext|>", set()
    for options in ({}, {"add_prefix_space": True}, {"split_special_tokens": True}):
        expected = AutoTokenizer.from_pretrained(tmp_path, **options)(text).input_ids
        assert IncrementalTokenizer.from_pretrained(tmp_path, **options).encode(text) == expected
        assert IncrementalSession.from_pretrained(tmp_path, text=text, **options).ids == expected
        results.add(tuple(expected))
    assert len(results) == 3


def test_from_file_and_appends_import_no_hugging_face_library():
    code = (
        "import sys, cwbpe_hf\n"
        "cwbpe_hf.IncrementalTokenizer.from_file(sys.argv[1]).session('a').append('b')\n"
        "assert not {'transformers', 'tokenizers', 'numpy', 'typer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, families.tokenizer_file("gpt2")], check=True)
