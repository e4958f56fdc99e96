"""The normalizer `Precompiled`, with SentencePiece's real table and with made-up ones."""

import base64
import json
import random

import pytest
from charsmap_builder import build_charsmap
from make_unicode_tables import SCALARS
from support import small
from support.affixed import real_charsmap
from support.effort import rounds
from support.mirror import NoAnswer, edit_at_random
from support.random_tokenizers import precompiled
from support.versions import IN_0_22
from tokenizers import normalizers

from cwbpe_hf import InvalidTokenizerError, UnsupportedTokenizerError
from cwbpe_hf._compile.specs import compile_specs, read_root
from cwbpe_hf._compile.stages import rewrite

# One or two of each class that Unicode's rules for graphemes tell apart.
KINDS = (
    "ae\r\n\0\x01\u0301\u0300\u200d\u200c\u0903\u0600\u0d4e©™🙂🇦\u1100\u1161\u11a8가각क\u094d\u093c"
)


def normalize(table, text):
    definition = json.dumps(small.definition(normalizer=precompiled(table), pre_tokenizer=None))
    stages = compile_specs(read_root(definition.encode()), literally=True).tokenizer["stages"]
    return rewrite([text.encode()], stages[:2])[0].decode()


def each_character_a_token(table, **parts):
    metaspace = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "first"}
    splits = [small.split("(?m:.)"), metaspace, small.BYTE_LEVEL]
    sequence = {"type": "Sequence", "pretokenizers": splits}
    return small.definition(normalizer=precompiled(table), pre_tokenizer=sequence, **parts)


@pytest.mark.parametrize("between", ["", "\n", "\u0301\n", "e\u0301ª", "\u0301²\u0301"], ids=ascii)
@pytest.mark.exhaustive
def test_every_character_with_the_real_table(between):
    if IN_0_22 and "ª" in between:
        pytest.skip("tokenizers 0.22 has the graphemes of Unicode 16, and so fewer marks")
    text = between.join(SCALARS)
    same = normalize(real_charsmap(), text) == normalizers.Precompiled(
        real_charsmap()
    ).normalize_str(text)
    assert same


def test_graphemes_are_those_of_hugging_face():
    """Every character is a key, so each short grapheme loses all but its first."""
    table, rng = (
        build_charsmap({char.encode(): char + "." for char in KINDS if char != "\0"}),
        random.Random(0),
    )
    for _ in range(rounds(40)):
        kinds = [*rng.sample(KINDS, 5), "\u0301"]
        text = "".join(rng.choices(kinds, k=5000))
        same = normalize(table, text) == normalizers.Precompiled(table).normalize_str(text)
        assert same, kinds


def test_offsets_after_deletions_and_expansions():
    rng = random.Random(0)
    for _ in range(rounds(60)):
        kinds = [*rng.sample(KINDS.replace("\0", ""), 4), "a", "\u0301"]
        keys = ("".join(rng.choices(kinds, k=rng.choice([1, 1, 2]))).encode() for _ in range(5))
        replacements = {key: rng.choice(["", "", "x", "é ", "x中z"]) for key in keys}
        whole = each_character_a_token(
            build_charsmap(replacements), added_tokens=[small.added("<s>")]
        )
        print(replacements)

        def text(kinds=kinds):
            parts = rng.choices([*kinds, "<s>"], k=6)
            return "".join(part * rng.choice([1] * 30 + [300]) for part in parts).encode()

        edit_at_random(small.family_of(whole).mirror(), rng, text, 40)


TABLE = build_charsmap({b"a": "xy", "é".encode(): "", "e\u0301".encode(): "é"})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (b"", "empty or cut short"),
        (TABLE[:100], "empty or cut short"),
        (TABLE[:4] + b"\0\0\0\x10" + TABLE[8:], "points outside itself"),
        (TABLE[:1028], "points outside itself"),
        (TABLE + b"\xff", "not UTF-8"),
        (build_charsmap({b"a": "x" * 257}), "replacement length limit"),
        (TABLE + bytes(1 << 22), "table size limit"),
    ],
    ids=range(7),
)
def test_refusals(table, message):
    with pytest.raises((InvalidTokenizerError, UnsupportedTokenizerError), match=message):
        small.compile_definition(normalizer=precompiled(table))


def test_a_table_must_be_base64():
    with pytest.raises(InvalidTokenizerError, match="not Base64"):
        small.compile_definition(normalizer={"type": "Precompiled", "precompiled_charsmap": "é"})


def test_a_damaged_table_is_refused_or_exact():
    rng, outcomes = random.Random(0), set()
    used = [place for place, byte in enumerate(TABLE) if byte]
    for _ in range(rounds(200)):
        table = bytearray(TABLE)
        table[min(rng.choice(used) ^ rng.randrange(4), len(table) - 1)] ^= 1 << rng.randrange(8)
        print(base64.b64encode(table))
        try:
            small.compile_definition(normalizer=precompiled(table))
            family = small.family_of(each_character_a_token(table))
            family.mirror().append("aée\u0301 `cqè".encode())
            outcomes.add("exact")
        except (InvalidTokenizerError, NoAnswer):
            outcomes.add("refused")
    assert outcomes == {"exact", "refused"}
