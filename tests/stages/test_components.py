"""Single components and their quirks, on small tokenizers."""

import json
import random

import pytest
from support import small, texts
from support.families import Family
from support.random_tokenizers import BEHAVIORS, WORD_PATTERNS
from support.small import added, definition, family_of
from tokenizers import AddedToken, Regex, Tokenizer, normalizers, pre_tokenizers

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._compile.specs import compile_pipeline
from cwbpe_hf._text.compiled import Compiled

BYTES = pre_tokenizers.ByteLevel.alphabet()
TRAINED = {
    "prefix space": lambda: small.train(None, pre_tokenizers.ByteLevel(), BYTES),
    "bytes, unsplit": lambda: small.train(None, pre_tokenizers.ByteLevel(use_regex=False), BYTES),
    "missing bytes": lambda: small.train(None, pre_tokenizers.ByteLevel()),
    "from tiktoken": lambda: small.train(
        None,
        pre_tokenizers.Sequence(
            [
                pre_tokenizers.Split(Regex(WORD_PATTERNS[0]), "removed", invert=True),
                pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False),
            ]
        ),
        BYTES,
    ),
    "splits after ByteLevel": lambda: small.train(
        None,
        pre_tokenizers.Sequence(
            [
                pre_tokenizers.Punctuation("contiguous"),
                pre_tokenizers.ByteLevel(add_prefix_space=False),
                pre_tokenizers.Digits(),
                pre_tokenizers.Split(Regex("[0-9][0-9][0-9]"), "isolated"),
            ]
        ),
        BYTES,
    ),
    "metaspace": lambda: small.train(
        normalizers.NFKC(), pre_tokenizers.Metaspace(), unk_token="<unk>", fuse_unk=True
    ),
    "words": lambda: small.train(
        normalizers.Sequence([normalizers.NFD(), normalizers.Lowercase()]),
        pre_tokenizers.Whitespace(),
        unk_token="<unk>",
    ),
    "no pipeline": lambda: small.train(unk_token="<unk>"),
}


def check(whole, *samples):
    family = family_of(whole)
    for text in samples:
        family.mirror().append_bytewise(text.encode())


@pytest.mark.parametrize("kind", TRAINED)
def test_trained_tokenizers(kind):
    hf, rng = TRAINED[kind](), random.Random(kind)
    hf.add_tokens([AddedToken("<mask>", lstrip=True), AddedToken("the", single_word=True)])
    family = Family(IncrementalTokenizer.from_tokenizer(hf), hf)
    for case in texts.cases():
        family.mirror().append_bytewise("".join(case).encode())
    for corpus in texts.corpora():
        family.mirror().append_bytewise(texts.sample(rng, corpus, 100).encode())
        family.mirror().append(texts.sample(rng, corpus, 20_000).encode())


@pytest.mark.parametrize("kind", TRAINED)
def test_portable_scanning_equals_vector_scanning(kind):
    hf = TRAINED[kind]()
    portable = IncrementalTokenizer.from_tokenizer(hf)
    portable._take(Compiled(compile_pipeline(hf.to_str().encode(), portable=True)))
    text = "<s>".join(corpus[:30_000] for corpus in texts.corpora())
    assert portable.encode(text) == IncrementalTokenizer.from_tokenizer(hf).encode(text)
    assert portable.encode(text) == hf.encode(text).ids


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("behavior", BEHAVIORS)
@pytest.mark.parametrize("regex", ["-", "-+", "-*", "--|a-"])
def test_split_behaviors(regex, behavior, invert):
    check(small.piece_revealing(small.split(regex, behavior, invert)), "-a--bc---a-", "ab-")


@pytest.mark.parametrize("dropped", ["[¸Ń]", "ä", "[¡-¿]+"])
def test_part_of_a_character_is_dropped_before_a_rewrite(dropped):
    steps = [
        small.BYTE_LEVEL | {"use_regex": False},
        small.split(dropped, "Removed"),
        {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "never", "split": False},
        small.split(r"\w\w(?!\w)|."),
        small.split(r"\b.(?=..)"),
    ]
    family = family_of(small.piece_revealing({"type": "Sequence", "pretokenizers": steps}))
    text = "".join(random.Random(0).choices("中é a文", k=4000))
    family.mirror().append(text.encode())
    assert family.tokenizer.encode(text) == family.hf.encode(text).ids


@pytest.mark.parametrize("content", ["", "_", "é", "▁", "😀", "wider"])
def test_one_byte_is_replaced_throughout_a_long_text(content):
    rng = random.Random(content)
    replace = {"type": "Replace", "pattern": {"String": " "}, "content": content}
    family = family_of(definition(normalizer=replace))
    for spaces in (0.01, 1, 1000):
        text = "".join(rng.choices("abcé高😀 ", [1] * 6 + [spaces], k=rng.randint(2000, 3000)))
        family.mirror().append(text.encode())
        assert family.tokenizer.encode(text) == family.hf.encode(text).ids, ascii(text)


def test_a_token_is_matched_inside_the_whitespace_that_rstrip_took():
    tokens = [added("<e>", rstrip=True), added("\n"), added("\t", lstrip=True, rstrip=True)]
    check(definition(added_tokens=tokens), "a<e> \n  b", "<e>\n\n", "<e> \t \tb")


def test_a_token_becomes_a_longer_one_behind_a_normalizer():
    tokens = [added("<s"), added("<s>")]
    check(definition(added_tokens=tokens, normalizer={"type": "Lowercase"}), "A<s><s>")


def test_a_normalized_token_is_matched_with_its_prefix():
    prepend = {"type": "Prepend", "prepend": " "}
    check(definition(added_tokens=[added("ab", normalized=True)], normalizer=prepend), "abab ab")


def test_thousands_of_added_tokens():
    tokens = [added(f"<t{number}" + ">" * (number % 2)) for number in range(5000)]
    check(definition(added_tokens=tokens), "<t4999><t49><t1234<t12345><t")


def test_neighbours_merge_across_a_dropped_character():
    model = {"vocab": {"a": 0, "b": 1, "ab": 2}, "merges": ["a b"]}
    check({"model": model}, "a中bab中中a")
    assert family_of({"model": model}).tokenizer.encode("a中b") == [2]


def test_an_unknown_token_that_merges_also_make_and_use():
    merges = [["<", "u"], ["<u", ">"], ["a", "<u>"]]
    vocab = {token: i for i, token in enumerate(["<", "u", ">", "a", "<u", "<u>", "a<u>"])}
    check({"model": {"vocab": vocab, "merges": merges, "unk_token": "<u>"}}, "a<u>a中a<u中")


def test_old_files_that_omit_fields():
    whole = definition(post_processor={"sep": ["b", 1], "cls": ["a", 0]})
    whole["model"] = {"vocab": whole["model"]["vocab"], "merges": ["#version: 0.2", "a b"]}
    check(whole, "ab abc")


def test_stored_truncation_and_padding_do_not_clip():
    hf = Tokenizer.from_str(json.dumps(definition()))
    expected = hf.encode("x y z w").ids
    hf.enable_truncation(2)
    hf.enable_padding(length=30)
    session = IncrementalTokenizer.from_str(hf.to_str()).session("x y z w")
    assert session.ids == expected
    session.verify()
