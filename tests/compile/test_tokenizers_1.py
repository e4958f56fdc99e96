"""Files that `tokenizers` 1.0 has saved, against that library. CWBPE_TEST_ROUNDS and
CWBPE_TEST_SEED choose the random ones, and with CWBPE_TEST_WHOLE=1 every corpus is read whole."""

import json
import os
import random
import re
import subprocess
import sys
from itertools import chain
from pathlib import Path

import make_format_2_tables
import pytest
from charsmap_builder import build_charsmap
from make_format_2_tables import BYTE_MODEL
from make_unicode_tables import SCALARS
from support import crossing, families, random_regex, small, texts, tokenizers_1
from support.effort import rounds
from support.mirror import NoAnswer, edit_at_random
from support.random_tokenizers import (
    BEHAVIORS,
    coin,
    precompiled,
    random_definition,
    random_text,
)
from support.tokenizers_1 import Saved, Unloadable

import cwbpe_hf
from cwbpe_hf import UnsupportedTokenizerError
from cwbpe_hf._compile import charset, format_2, unicode

pytestmark = tokenizers_1.needed
ROUNDS = int(os.environ.get("CWBPE_TEST_ROUNDS", rounds(400)))
SEEDS = range(first := int(os.environ.get("CWBPE_TEST_SEED", "0")), first + ROUNDS)
BERT = {
    "type": "BertNormalizer",
    "clean_text": True,
    "handle_chinese_chars": True,
    "strip_accents": None,
}
WHOLE = bool(os.environ.get("CWBPE_TEST_WHOLE"))


def check_cases_and_corpora(saved, sample_chars):
    for case in texts.cases():
        saved.mirror().append_bytewise("".join(case).encode())
    rng = random.Random(0)
    for corpus in texts.corpora():
        text = corpus if WHOLE else texts.sample(rng, corpus, sample_chars)
        expected, session, data = saved.encode(text).ids, saved.tokenizer.session(), text.encode()
        for start in range(0, len(data), 997):
            session.append(data[start : start + 997])
        same = session.ids == expected == saved.tokenizer.encode(text)
        assert same, text[:50]


@pytest.mark.parametrize("source", families.SOURCES)
def test_real_tokenizer(source):
    saved = Saved(Path(families.tokenizer_file(source)).read_text(encoding="utf-8"))
    assert '"version":"2.0"' in saved.text
    check_cases_and_corpora(saved, 100_000)
    mirror = saved.mirror(special=False)
    text = texts.sample(random.Random(1), texts.corpora()[0], 2000).strip()
    mirror.session.append_ids(saved.encode(text, add_special_tokens=False).ids)
    assert mirror.session.text == text


@pytest.mark.parametrize(
    "pipeline", texts.listed_in("pipelines.json"), ids=lambda pipeline: pipeline["family"][:30]
)
def test_real_pipeline(pipeline):
    parts = {name: pipeline[name] for name in ("normalizer", "pre_tokenizer", "post_processor")}
    whole = crossing.definition(pipeline["base"] == "byte-level", pipeline["model"], **parts)
    try:
        saved = Saved(whole)
    except Unloadable:
        # It loads Digits after ByteLevel only if no token joins a byte that is spelled as a number.
        model, joins = whole["model"], re.compile(".[²³¹¼½¾]|[²³¹¼½¾].").search
        model["vocab"] = {token: id for token, id in model["vocab"].items() if not joins(token)}
        model["merges"] = [pair for pair in model["merges"] if not joins("".join(pair))]
        saved = Saved(whole)
    check_cases_and_corpora(saved, 5000)
    rng = random.Random(pipeline["family"])
    edit_at_random(saved.mirror(), rng, lambda: crossing.random_text(rng).encode(), 100)


def split(regex, syntax, behavior="Isolated", invert=False):
    return small.split({"pattern": regex, "syntax": syntax}, behavior, invert)


def splitting(*pre_tokenizers):
    """Its merges cross every boundary, so a wrong cut changes the ids."""
    whole = crossing.definition(byte_level=True, model={"byte_level": True})
    sequence = {"type": "Sequence", "pretokenizers": list(pre_tokenizers)}
    return Saved(whole | {"version": "2.0", "pre_tokenizer": sequence})


def check_texts(saved, make_text, count):
    for _ in range(count):
        text = make_text()
        assert saved.tokenizer.encode(text) == saved.encode(text).ids, text


@pytest.mark.parametrize("syntax", ["oniguruma", "fancy_regex"])
def test_real_regexes(syntax):
    rng = random.Random(syntax)
    for regex in texts.listed_in("hub-regexes.json") or [r"\w+|\s+$"]:
        if "\\1" not in regex:
            print(regex)
            try:
                saved = splitting(split(regex, syntax))
            except Unloadable:
                continue
            check_texts(saved, lambda: crossing.random_text(rng), 30)


@pytest.mark.parametrize("regex", format_2._READ_AS)
@pytest.mark.parametrize("behavior", BEHAVIORS)
@pytest.mark.parametrize("invert", [False, True])
def test_patterns_that_it_knows_by_their_text(regex, behavior, invert):
    rng = random.Random(0)
    saved = splitting(split(regex, "oniguruma", behavior, invert))
    check_texts(saved, lambda: crossing.random_text(rng), 100)


@pytest.mark.parametrize("first", [0, 1])
def test_a_sequence_that_it_knows(first):
    rng = random.Random(0)
    known = [split(regex, "oniguruma") for regex in format_2._CLOSING_SPLITS]
    saved = splitting(*known[first:], {"type": "Digits", "individual_digits": True})
    check_texts(saved, lambda: crossing.random_text(rng), 100)


def test_its_own_code_for_real_patterns_cuts_as_we_do():
    """On each kind of character, in runs that cross its blocks of 64 bytes. The vocabulary is our
    pieces, so any other cut gives other ids."""
    kinds = [
        *"aAsStT'  \t\n\r/!$_1٣²Ⅷ〇々中かー・ʰǅſⒶ⺀🙂\0\x85\xa0\u0301\u200d\u3040\u3099",
        "'re",
        "'LL",
    ]
    sequences = [[small.split(regex) for regex in format_2._CLOSING_SPLITS], [small.BYTE_LEVEL]]
    for pipeline in texts.listed_in("pipelines.json"):
        members = (pipeline["pre_tokenizer"] or {}).get("pretokenizers", [])
        splits = [member for member in members if member["type"] == "Split"]
        sequences += [splits] * (splits not in sequences)
    rng = random.Random(0)
    for members in sequences:
        sequence = {"type": "Sequence", "pretokenizers": members}
        saved = Saved(small.definition(pre_tokenizer=sequence))
        whole = json.loads(saved.text)
        whole["model"] = small.piece_revealing(None)["model"]
        ours = cwbpe_hf.IncrementalTokenizer.from_str(json.dumps(whole))
        pieces = {}
        for _ in range(rounds(400)):
            chars = rng.choices(rng.sample(kinds, 6), k=rng.choice([4, 30]))
            text = "".join(char * rng.choice([1] * 12 + [2, 3, 70]) for char in chars)
            pieces[text] = [text[start:end] for start, end in ours.session(text).offsets()]
        vocab = {
            piece: id for id, piece in enumerate({"??", *chain.from_iterable(pieces.values())})
        }
        whole["model"] = {"type": "WordLevel", "vocab": vocab, "unk_token": "??"}
        theirs = tokenizers_1.library().Tokenizer.from_str(json.dumps(whole)).compile()
        for text, expected in pieces.items():
            assert theirs.tokenize(text) == expected, (members, text)


def check_random(make, check, least_exact):
    exact = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        definition = make(rng)
        try:
            check(rng, definition)
            exact += 1
        except (Unloadable, UnsupportedTokenizerError, NoAnswer):
            pass
        except BaseException:
            print(f"CWBPE_TEST_SEED={seed}", json.dumps(definition, ensure_ascii=False))
            raise
    print(f"{exact} of {ROUNDS} are exact, and the others refused by either side")
    assert exact >= least_exact * ROUNDS


def test_random_regexes():
    """What a match is shows in the ids: it is dropped, or replaced by a mark."""

    def make(rng):
        regex = random_regex.random_regex(rng)
        for old, new in [("(?m:", "(?s:"), ("(?-i:", "(?-m:"), (r"\p{Han}", r"\p{word}")]:
            regex = regex.replace(old, new) if coin(rng) else regex
        regex = rng.choice(["", "", "", "(?m)", "(?i)", "(?is)"]) + regex
        stage = split(regex, rng.choice(["oniguruma", "fancy_regex"]), "Removed", coin(rng))
        if coin(rng):
            return {"pre_tokenizer": stage}
        return {"normalizer": {"type": "Replace", "pattern": stage["pattern"], "content": "#"}}

    def check(rng, parts):
        saved, chars = Saved({"version": "2.0", "model": BYTE_MODEL, **parts}), random_regex.TEXT
        check_texts(
            saved, lambda: "".join(rng.choices([*chars, "\u200d"], k=rng.randint(1, 12))), 60
        )

    check_random(make, check, 0.5)


def test_random_tokenizers():
    def make(rng):
        while True:
            definition = random_definition(rng)
            try:
                tokenizers_1.library().Tokenizer.from_str(json.dumps(definition)).compile()
            except ValueError:
                continue
            return definition

    def check(rng, definition):
        saved = Saved(definition, split_special_tokens=coin(rng, 0.2))
        for _ in range(4):
            saved.mirror(coin(rng)).append_bytewise(random_text(rng, 20).encode()[:120])
        edit_at_random(saved.mirror(), rng, lambda: random_text(rng).encode(), 60)
        saved.splits = False
        check_texts(saved, lambda: random_text(rng), 12)

    check_random(make, check, 0.7)


@pytest.mark.parametrize("form", ["NFC", "NFD", "NFKC", "NFKD", "Lowercase"])
def test_normal_forms(form):
    rng, saved = random.Random(form), Saved({"model": BYTE_MODEL, "normalizer": {"type": form}})
    ranges = (
        span for members in unicode.combining_classes(True) for span in charset.ranges(members)
    )
    marks = [chr(code) for span in ranges for code in range(*span)]
    newer = [
        chr(code)
        for composite, pair in unicode.mapping("compositions", True).items()
        if composite not in unicode.mapping("compositions")
        for code in (composite, *pair)
    ]
    for chars in (marks + newer + list("aeo" * 100), *(newer[at : at + 12] for at in range(60))):
        text = "".join(rng.choices(chars, k=20 * len(chars)))
        saved.mirror().append_bytewise(text[:30].encode())
        check_texts(saved, lambda text=text: text, 1)
    same = saved.tokenizer.encode(SCALARS[:0x30000]) == saved.encode(SCALARS[:0x30000]).ids
    assert same


@pytest.mark.parametrize(
    "parts",
    [
        {"normalizer": {"type": "StripAccents"}},
        {"normalizer": BERT | {"lowercase": True}},
        {"normalizer": BERT | {"lowercase": False}},
        {
            "pre_tokenizer": {"type": "BertPreTokenizer"},
            "model": small.piece_revealing(None)["model"],
        },
    ],
    ids=["StripAccents", "uncased", "cased", "BertPreTokenizer"],
)
def test_berts_components_on_every_character(parts):
    saved, text = Saved({"version": "2.0", "model": BYTE_MODEL} | parts), "a".join(SCALARS)
    same = saved.tokenizer.encode(text) == saved.encode(text).ids
    assert same


def test_graphemes_near_every_character():
    """Each key swallows the mark after it, but only if it starts a grapheme."""
    table = build_charsmap({key.encode(): "k" for key in "a©क"})
    saved = Saved({"version": "2.0", "model": BYTE_MODEL, "normalizer": precompiled(table)})
    chars = SCALARS[:0x20000] + SCALARS[0xDF800:0xE0800]
    for between in ("\na", "a\u0301\n", "\u200d©\u0301\n", "\u094dक\u0301\n", "क\u0301\nक"):
        text = between.join(chars)
        same = saved.tokenizer.encode(text) == saved.encode(text).ids
        assert same, between


@pytest.mark.parametrize("char", ["\u061d", "\u166d", "\U00011de0", "\u0558", "\u07fd", "\u200d"])
def test_newer_characters_in_each_class(char):
    word = small.added("<t>", single_word=True)
    punctuation = [{"type": "Punctuation", "behavior": behavior} for behavior in BEHAVIORS]
    for pre_tokenizer in [*punctuation, {"type": "Digits"}, {"type": "Whitespace"}]:
        whole = small.piece_revealing(pre_tokenizer) | {"version": "2.0", "added_tokens": [word]}
        Saved(whole).mirror().append_bytewise(f"a{char}{char}b {char}<t> <t>{char}".encode())


@pytest.mark.parametrize("splits", [False, True])
def test_tokens_outside_the_byte_level_alphabet(splits):
    vocab = BYTE_MODEL["vocab"] | {"a b": 256, "<中>": 257, "éé": 258}
    model = BYTE_MODEL | {"vocab": vocab, "ignore_merges": True}
    tokens = [small.added("<中>", special=True), small.added("<new>")]
    saved = Saved({"version": "2.0", "model": model, "added_tokens": tokens}, splits)
    for text in ("a b", "<中>", "éé", "a b<new><中>"):
        saved.mirror().append_bytewise(text.encode())


@pytest.mark.exhaustive
def test_the_tables_equal_what_it_does():
    stored = json.loads(make_format_2_tables.TARGET.read_bytes())
    probed = make_format_2_tables.make_tables(tokenizers_1.library())
    assert [name for name in stored | probed if stored.get(name) != probed.get(name)] == []


IN_ITS_PLACE = """
import pickle, sys, pytest, tokenizers
from cwbpe_hf import *
from cwbpe_hf._cli import main

assert tokenizers.__version__.startswith("1.")
text = "Fill in<mask>, café <new>!"
hf = tokenizers.Tokenizer.from_file(sys.argv[1])
hf.add_tokens(["<new>"])
hf.truncation, hf.padding = tokenizers.Truncation(3), tokenizers.Padding(length=50)
hf.save("saved.json")
expected = hf.compile().encode(text, truncation=None, padding=None).ids
for source in (hf, hf.compile(), IncrementalTokenizer.from_file("saved.json")):
    session = pickle.loads(pickle.dumps(IncrementalSession(source, text)))
    assert session.ids == expected
    session.verify()
IncrementalSession(hf, text, split_special_tokens=True, add_special_tokens=False).verify()
IncrementalTokenizer.from_file(sys.argv[1]).session(text).verify()
with pytest.raises(MismatchError, match="(?s)index 2.*ill"):
    session._compiled.oracle(False).check(text, [*expected[:2], 7], True)
with pytest.raises(MismatchError, match="format 1.0 gets the ids of tokenizers 0.23"):
    IncrementalTokenizer.from_file(sys.argv[1])._compiled.oracle(False).check(text, [], True)
with pytest.raises(UnsupportedTokenizerError, match="below 1.0"):
    patch_tokenizer(hf)
assert "transformers" not in sys.modules
built = tokenizers.Tokenizer(tokenizers.models.BPE({"a": 0, "▁": 1, "▁a": 2}, [("▁", "a")]))
built.normalizer = tokenizers.normalizers.Replace(tokenizers.Regex("b+$"), "a")
built.piece_normalizer = tokenizers.piece_normalizers.Metaspace()
built.pre_tokenizer = tokenizers.pre_tokenizers.Sequence([tokenizers.pre_tokenizers.Digits()])
built.post_processor = tokenizers.processors.TemplateProcessing()
built.add_special_tokens([tokenizers.AddedToken("<c>", control=True)])
assert IncrementalSession(built, "a<c> bb").ids == built.compile().encode("a<c> bb").ids
open("text.txt", "w", encoding="utf-8").write(text)
sys.argv[1:] = ["verify", "saved.json", "text.txt"]
main()
"""


def test_with_it_installed_in_the_place_of_the_older_one():
    path = os.pathsep.join([tokenizers_1.FOLDER, str(Path(cwbpe_hf.__file__).parents[1])])
    command = [sys.executable, "-c", IN_ITS_PLACE, families.tokenizer_file("roberta")]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("equal to Hugging Face: 1 texts")
