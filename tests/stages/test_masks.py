"""The common pattern is recognized by what it means, and its vectors cut as Hugging Face does."""

import json
import random
import re

import pytest
from support import families, small
from support.common_patterns import common_split, common_text
from support.effort import rounds
from test_random_pipelines import FIRST_SEED

from cwbpe_hf import InvalidTokenizerError, UnsupportedTokenizerError
from cwbpe_hf._compile.specs import compile_specs, read_root


def has_roles(definition):
    stages = compile_specs(read_root(definition.encode())).tokenizer["stages"]
    return any("roles" in stage.get("split", ()) for stage in stages)


def check(rng, whole, texts):
    family = small.family_of(whole)
    for _ in range(texts):
        text = common_text(rng, rng.choice([5, 40, 200, 3000]))
        for shift in range(64) if len(text) < 100 else [0]:
            shifted = "x" * shift + text
            expected, about = family.hf.encode(shifted), (whole["pre_tokenizer"], shifted)
            assert family.tokenizer.encode(shifted) == expected.ids, about
            assert family.tokenizer.session(shifted).offsets() == expected.offsets, about


@pytest.mark.parametrize("seed", range(6))
def test_common_patterns(seed):
    for number in range(rounds(12)):
        rng = random.Random(f"{FIRST_SEED} {seed} {number}")
        whole = small.piece_revealing(common_split(rng))
        whole["added_tokens"] = [small.added("<s>")] * (number % 2)
        assert has_roles(json.dumps(whole)), whole
        check(rng, whole, 20)


def test_a_pattern_with_one_change_is_still_exact():
    recognized = []
    for seed in range(FIRST_SEED, FIRST_SEED + rounds(300)):
        rng = random.Random(seed)
        splitter = common_split(rng)
        pattern = splitter.get("pretokenizers", [splitter])[-1]["pattern"]
        parts = re.findall(r"\\p\{\w+\}|\\.|.", pattern["Regex"])
        parts[rng.randrange(len(parts))] = rng.choice(["", "", "+", "?", "'", "a", "/", "2", r"\s"])
        pattern["Regex"], whole = "".join(parts), small.piece_revealing(splitter)
        try:
            recognized.append(has_roles(json.dumps(whole)))
        except (InvalidTokenizerError, UnsupportedTokenizerError):
            continue
        if recognized[-1]:
            check(rng, whole, 6)
    assert set(recognized) == {False, True}


@pytest.mark.parametrize("name", ["gpt2", "llama3", "qwen3", "gpt-oss", "deepseek-v3"])
def test_the_real_ones_are_recognized(name):
    if name not in families.SOURCES:
        pytest.skip(f"set CWBPE_TEST_TOKENIZERS to a folder with {name}")
    assert has_roles(families.load(name).hf.to_str())
