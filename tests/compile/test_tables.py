"""C's reading of the vocabulary and the merges must be Python's. Also run under the sanitizers."""

import json
import random

import pytest
from support import small
from support.effort import rounds
from tokenizers import Tokenizer

from cwbpe_hf._compile import fields, specs, tables
from cwbpe_hf._core.objects import encode_text

ATOMS = ["a", "b", '"', "\\", "/", "\0", "\n", "\t", "\b", "\x7f", "é", "€", "🌍", "]", "}", ","]
PAIRS = [("a", "b"), ('"', "\\"), ("\0", "🌍"), ("ab", "ab"), ("abab", "abab"), ("]", "}")]
TOKENS = ATOMS + ["".join(pair) for pair in PAIRS]
TEXT = "".join(TOKENS)
VOCAB = {token: 7 * index for index, token in enumerate(TOKENS)}
PLAIN = '{"model": {"vocab": {"a": 0, "b": 1, "ab": 2}, "merges": ["a b"]}}'
SPLINTERS = [*b'"\\{}[],:-.0e u\0\n\x80\xc3'.decode("latin-1"), "\\u0061", "\\ud83c", "null"]


def written(spaced, **options):
    merges = [" ".join(pair) for pair in PAIRS] if spaced else PAIRS
    whole = {
        "version": "1.0",
        "decoder": {"type": "Replace", "pattern": {"String": '"model":{"vocab":'}, "content": "\\"},
        "model": {"type": "BPE", "vocab": VOCAB, "merges": merges},
    }
    return json.dumps(whole, **options).encode()


FILES = [
    written(spaced, ensure_ascii=ensure_ascii, **layout)
    for spaced in (False, True)
    for ensure_ascii in (False, True)
    for layout in ({"separators": (",", ":")}, {"indent": "\t", "sort_keys": True})
]


def is_read_in_c(data):
    return isinstance(tables.parse(data).fields["model"]["vocab"], tables.Vocabulary)


def outcome(data):
    try:
        compiled = specs.compile_pipeline(data)
    except ValueError as error:
        return type(error), str(error)
    return compiled.vocabulary_size, compiled.id_limit, encode_text(compiled.handle, TEXT, 0)


def check_both_ways(data, monkeypatch):
    found = outcome(data)
    with monkeypatch.context() as patch:
        patch.setattr(specs, "parse", fields.parse)
        assert found == outcome(data), data


@pytest.mark.parametrize("data", FILES, ids=range(len(FILES)))
def test_ordinary_files_are_read_in_c(data):
    assert is_read_in_c(data)
    assert dict(tables.parse(data).fields["model"]["vocab"]) == VOCAB
    assert outcome(data)[2] == Tokenizer.from_buffer(data).encode(TEXT).ids


def test_what_tokenizers_writes_is_read_in_c():
    hf = Tokenizer.from_str(json.dumps(small.definition()))
    assert is_read_in_c(hf.to_str().encode())
    assert is_read_in_c(hf.to_str(pretty=True).encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"b": 1', '"b": 5, "b": 1'),
        ('"b": 1', '"b": 5, "\\u0062": 1'),
        *(('"b": 1', f'"b": {id}') for id in ("01", "-0", "1.0", "1e0", 2**24, 10**8, 2**32 + 1)),
        ('"b": 1', '"b": 1, "\\uD83C\\uDF0D": 3, "\\/": 4, "": 5'),
        ('"b": 1', '"b": 1, "\\udf0d\\ud83c": 3'),
        ('"b": 1', f'"b": 1, "{"c" * 20_000}": 3'),
        ('"a b"', '"#version: 0.2", "a b"'),
        ('"a b"', '"a b", ["a", "b"]'),
        ('"a b"', '"a b",'),
        ('"a b"', ""),
        ('"merges"', '"merges": [], "merges"'),
        ('"a b"]', '"a b"], "m\\u0065rges": []'),
        ("]}}", ']}, "model": {"vocab": {"a": 9}, "merges": []}}'),
        ("]}}", ']}, "version": "0.1"}'),
        ("]}}", "]}} x"),
    ],
    ids=lambda text: text[:40],
)
def test_oddities_mean_what_they_do_to_python(old, new, monkeypatch):
    assert old in PLAIN
    check_both_ways(PLAIN.replace(old, new).encode(), monkeypatch)


def test_damaged_files_mean_what_they_do_to_python(monkeypatch):
    rng = random.Random(0)
    for end in range(len(FILES[2])):
        check_both_ways(FILES[2][:end], monkeypatch)
    for _ in range(rounds(4000)):
        data = rng.choice(FILES)
        start = rng.randrange(len(data))
        splinter = rng.choice(["", *SPLINTERS]).encode("latin-1")
        check_both_ways(data[:start] + splinter + data[start + rng.randint(0, 2) :], monkeypatch)
