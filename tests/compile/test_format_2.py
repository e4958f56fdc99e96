"""Format 2.0 with the installed library alone, which is the oracle for the same tokenizer in format
1.0. test_tokenizers_1.py compares with the library that saves these files."""

import json
import pickle
import random

import pytest
from support import crossing, small
from support.families import Family
from support.mirror import edit_at_random

from cwbpe_hf import (
    CwbpeError,
    IncrementalTokenizer,
    InvalidTokenizerError,
    MismatchError,
    UnsupportedTokenizerError,
)
from cwbpe_hf._cli.inspecting import describe

WORDS = r" ?\p{L}+| ?\p{N}{1,3}|\s+(?!\S)|\s+"
GPT2 = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"
BYTES = small.BYTE_LEVEL | {"use_regex": False}
BEFORE_MARK = {"type": "Split", "pattern": {"String": "▁"}, "behavior": "MergedWithNext"}


def regex(pattern, syntax="oniguruma"):
    return {"type": "Split", "pattern": {"Regex": {"pattern": pattern, "syntax": syntax}}}


def metaspace(prepend="always", match="only_space"):
    return {"type": "Metaspace", "replacement": "▁", "prepend": prepend, "whitespace_match": match}


def sequence(*members):
    return {"type": "Sequence", "pretokenizers": list(members)}


def text_of(model=None, **parts):
    parts = {"version": "2.0", "pre_tokenizer": None} | parts
    return json.dumps(small.definition(model={"byte_level": True} | (model or {}), **parts))


OLD_METASPACE = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "always"}
EQUIVALENTS = {
    "split": (True, {"pre_tokenizer": regex(WORDS)}, sequence(small.split(WORDS), BYTES)),
    "prefix space": (
        True,
        {"pre_tokenizer": regex(GPT2, "fancy_regex"), "piece_normalizer": {"type": "PrefixSpace"}},
        small.BYTE_LEVEL | {"add_prefix_space": True},
    ),
    "whole prefix space": (
        True,
        {"piece_normalizer": {"type": "PrefixSpace"}},
        BYTES | {"add_prefix_space": True},
    ),
    "metaspace": (
        False,
        {"piece_normalizer": metaspace("first")},
        OLD_METASPACE | {"prepend_scheme": "first", "split": False},
    ),
    "any whitespace": (
        False,
        {"piece_normalizer": metaspace(match="any_unicode"), "pre_tokenizer": BEFORE_MARK},
        sequence({"type": "WhitespaceSplit"}, OLD_METASPACE),
    ),
}


@pytest.mark.parametrize(("byte_level", "parts", "old"), EQUIVALENTS.values(), ids=EQUIVALENTS)
def test_it_equals_the_same_tokenizer_in_format_1(byte_level, parts, old):
    model = {"byte_fallback": not byte_level}
    ends = {"type": "BertProcessing", "cls": ["a", 5], "sep": ["b", 6]}
    before = crossing.family(byte_level, model, pre_tokenizer=old, post_processor=ends)
    single = [{"ids": [5]}, {"seq": "A", "type_id": 1}, {"ids": [6]}]
    whole = crossing.definition(byte_level, model | {"byte_level": byte_level}, **parts) | {
        "version": "2.0",
        "role_to_token": {"eos": "</s>"},
        "post_processor": {"type": "TemplateProcessing", "single": single, "pair": []},
    }
    tokenizer = pickle.loads(pickle.dumps(IncrementalTokenizer.from_str(json.dumps(whole))))
    rng = random.Random(0)
    mirror = Family(tokenizer, before.hf).mirror()
    edit_at_random(mirror, rng, lambda: crossing.random_text(rng).encode(), 150)
    for _ in range(50):
        ids = before.tokenizer.encode(crossing.random_text(rng), add_special_tokens=False)
        sessions = [side.session() for side in (tokenizer, before.tokenizer)]
        for session in sessions:
            session.append_ids(ids)
        assert sessions[0].text == sessions[1].text, ids


REFUSED = {
    "version '2.1'": {"version": "2.1"},
    "version '3.0'": {"version": "3.0"},
    "tokenizer.json: the unknown field 'healing'": {"healing": True},
    "model: the unknown field 'rank_ties'": {"model": {"rank_ties": "left"}},
    r"added_tokens\[0\]: the unknown field 'fuzzy'": {"added_tokens": [small.added("a", fuzzy=1)]},
    r"pretokenizers\[1\]: the unknown field 'limit'": {
        "pre_tokenizer": sequence(regex("a"), regex("b") | {"limit": 2})
    },
    "pre_tokenizer: the unknown field 'reversed'": {"pre_tokenizer": sequence() | {"reversed": 1}},
    "normalizer: the unknown field 'locale'": {"normalizer": {"type": "Lowercase", "locale": "tr"}},
    "piece_normalizer: the unknown field 'n'": {"piece_normalizer": metaspace() | {"n": 2}},
    r"single\[0\]: the unknown field 'times'": {
        "post_processor": {"type": "TemplateProcessing", "single": [{"seq": "A", "times": 2}]}
    },
    "the piece normalizer 'Suffix'": {"piece_normalizer": {"type": "Suffix"}},
    "the pre-tokenizer 'FixedLength'": {"pre_tokenizer": {"type": "FixedLength", "length": 5}},
    "the pre-tokenizer 'ByteLevel' in format 2.0": {"pre_tokenizer": BYTES},
    "the model 'WordPiece'": {"model": {"type": "WordPiece"}},
    "any_unicode": {"piece_normalizer": metaspace(match="any_unicode")},
    r"pre_tokenizer \(Split\).* an option that is not at the start": {
        "piece_normalizer": metaspace(),
        "pre_tokenizer": regex("a(?i)b|c"),
    },
    "one end of a word": {"pre_tokenizer": regex(r"\<a", "fancy_regex")},
    "~~ in a class": {"pre_tokenizer": regex("[a~~b]")},
    "a class that starts with ]": {"pre_tokenizer": regex(r"[]\w]")},
    "a repeat directly after another": {"pre_tokenizer": regex("a{2}{3}")},
    "a look-behind that varies": {"pre_tokenizer": regex(r"(?<!\Ba?c)b")},
    "an atomic group inside a look-behind": {"pre_tokenizer": regex("(?<=(?>a).?)b")},
    "can match the empty string": {"pre_tokenizer": regex(r"\Ga*")},
    "not written in ByteLevel's characters": {"model": {"vocab": {" ": 0, "Ġ": 1}, "merges": []}},
}


@pytest.mark.parametrize(("message", "parts"), REFUSED.items(), ids=range(len(REFUSED)))
def test_what_could_change_the_ids_is_refused_by_name(message, parts):
    with pytest.raises(UnsupportedTokenizerError, match=message):
        IncrementalTokenizer.from_str(text_of(**parts))


def damaged(value, rng):
    """With one value somewhere inside replaced."""
    if not (value and isinstance(value, (dict, list))) or rng.random() < 0.2:
        return rng.choice([None, True, -1, 1 << 40, 1.5, "", "x", "\ud800", [], [[]], {}, {"a": 1}])
    copy = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy[key] = damaged(value[key], rng)
    return copy


def test_a_damaged_file_gives_an_error_of_ours():
    replace = {"type": "Replace", "pattern": regex("a+")["pattern"], "content": "b"}
    whole = json.loads(
        text_of(
            model={"vocab": {"a": 0, "b": 1, "ab": 2, "a b": 3}, "merges": [["a", "b"]]}
            | {"ignore_merges": True},
            normalizer={"type": "Sequence", "normalizers": [replace]},
            piece_normalizer=metaspace(match="any_unicode"),
            pre_tokenizer=sequence(BEFORE_MARK, regex(WORDS), {"type": "Digits"}),
            post_processor={"type": "TemplateProcessing", "single": [{"ids": [1]}, {"seq": "A"}]},
            added_tokens=[small.added("ab"), small.added("<s>")],
        )
    )
    rng, refused = random.Random(0), 0
    for _ in range(1500):
        text = json.dumps(damaged(whole, rng))
        try:
            IncrementalTokenizer.from_str(text)
        except (InvalidTokenizerError, UnsupportedTokenizerError):
            refused += 1
        except Exception:
            print(text)
            raise
    assert 500 < refused < 1500


def test_verify_says_what_to_install():
    session = IncrementalTokenizer.from_str(text_of()).session("abc")
    with pytest.raises(CwbpeError, match=r'format 2\.0.*pip install "tokenizers>=1\.0"') as raised:
        session.verify()
    assert not isinstance(raised.value, MismatchError)


def test_a_folder_that_transformers_cannot_load_points_to_its_file(tmp_path):
    (tmp_path / "tokenizer.json").write_text(text_of())
    (tmp_path / "tokenizer_config.json").write_text('{"tokenizer_class":"PreTrainedTokenizerFast"}')
    with pytest.raises(UnsupportedTokenizerError, match=r"format 2\.0.*from_file"):
        IncrementalTokenizer.from_pretrained(tmp_path)


def test_inspect_shows_the_file_as_it_is(tmp_path):
    file = tmp_path / "tokenizer.json"
    file.write_text(text_of(piece_normalizer={"type": "PrefixSpace"}, pre_tokenizer=regex("a+")))
    lines = dict(describe(str(file)))
    assert (lines["supported"], lines["on each piece"]) == ("yes", "PrefixSpace()")
    assert "'a+'" in lines["pre-tokenizer"]
    assert "byte_level=True" in lines["model"]
