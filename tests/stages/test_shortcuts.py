"""Fused splits and spaces that stay in the text change nothing that Hugging Face shows."""

import json
import random

import pytest
from support import families, small
from support.effort import rounds
from support.mirror import NoAnswer
from support.random_regex import TEXT, one_char, random_regex
from support.random_tokenizers import shortcut_definition
from test_random_pipelines import FIRST_SEED, ROUNDS, check_tokenizer

from cwbpe_hf import UnsupportedTokenizerError
from cwbpe_hf._compile.specs import compile_specs, read_root
from cwbpe_hf._core.native import lib


def shortcuts(definition):
    """How many splits were fused away, and whether spaces stay."""
    fast, literal = (
        compile_specs(read_root(definition.encode()), literally=literally)
        for literally in (False, True)
    )
    splits = [
        sum(stage["kind"] == lib.CWBPE_STAGE_SPLIT for stage in specs.tokenizer["stages"])
        for specs in (literal, fast)
    ]
    return splits[0] - splits[1], "space_as" in fast.model


def test_random_tokenizers():
    found = []
    for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS // 2):
        rng = random.Random(seed)
        definition = json.dumps(shortcut_definition(rng))
        try:
            check_tokenizer(rng, definition)
            found.append(shortcuts(definition))
        except (UnsupportedTokenizerError, NoAnswer):
            continue
        except BaseException:
            print(f"CWBPE_TEST_SEED={seed}", definition)
            raise
    assert all(sum(map(bool, column)) > ROUNDS // 40 for column in zip(*found, strict=True))


@pytest.mark.exhaustive
def test_fused_splits_cut_where_the_chain_does():
    fused = 0
    for seed in range(FIRST_SEED, FIRST_SEED + rounds(1200)):
        rng = random.Random(seed)
        runs = [
            one_char(rng) + rng.choice(["+", "+", "", "{1,3}"]) for _ in range(rng.randint(1, 2))
        ]
        patterns = [*runs, random_regex(rng) + rng.choice(["", "| ?\\w+", "|[ e]"])]
        chain = {"type": "Sequence", "pretokenizers": list(map(small.split, patterns))}
        whole = small.piece_revealing(chain)
        try:
            if not shortcuts(json.dumps(whole))[0]:
                continue
        except UnsupportedTokenizerError:
            continue
        fused, family = fused + 1, small.family_of(whole)
        for length in (1, 2, 3, 5, 8, 30, 700):
            text = "".join(rng.choices(TEXT, k=length))
            assert family.tokenizer.session(text).offsets() == family.hf.encode(text).offsets, (
                patterns,
                text,
            )
    assert fused > rounds(1200) // 8


@pytest.mark.parametrize(
    ("name", "expected"),
    [("deepseek-v3", (2, False)), ("gemma3", (0, True)), ("mistral", (0, True))],
)
def test_the_real_ones_take_them(name, expected):
    if name not in families.SOURCES:
        pytest.skip(f"set CWBPE_TEST_TOKENIZERS to a folder with {name}")
    family, rng = families.load(name), random.Random(0)
    assert shortcuts(family.hf.to_str()) == expected
    # The kana that are no letters, or unassigned, and all that can stand beside them.
    fragments = [*"\u3040\u3097\u3099\u309b\u30a0\u30fbあー中龦1²a!\0 \n▁", "▁▁", "  ", "> </"]
    for _ in range(rounds(400)):
        mirror = family.mirror()
        mirror.append("".join(rng.choices(fragments, k=rng.choice([3, 9, 400]))).encode())
        mirror.append_bytewise(
            "".join(rng.choices(fragments, k=2)).encode()[: 9 * (len(mirror.raw) < 99)]
        )
