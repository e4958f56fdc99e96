"""Real pipelines and regexes, from pipelines.json and hub-regexes.json in CWBPE_TEST_TEXTS."""

import re

import pytest
from support import crossing, small, texts
from support.effort import rounds
from support.random_tokenizers import BEHAVIORS

from cwbpe_hf import UnsupportedTokenizerError

PARTS = ("normalizer", "pre_tokenizer", "post_processor", "model")


@pytest.mark.parametrize(
    "pipeline", texts.listed_in("pipelines.json"), ids=lambda pipeline: pipeline["family"][:30]
)
def test_pipeline(pipeline):
    parts = {name: pipeline[name] for name in PARTS}
    family = crossing.family(pipeline["base"] == "byte-level", **parts)
    crossing.check(family, pipeline["family"], rounds(12))


@pytest.mark.parametrize("regex", texts.listed_in("hub-regexes.json"), ids=lambda regex: regex[:30])
def test_regex(regex):
    if re.search(r"(?<!\\)\\1", regex):
        with pytest.raises(UnsupportedTokenizerError, match="back-reference"):
            crossing.family(pre_tokenizer=small.split(regex))
        return
    for behavior in ["Isolated", *BEHAVIORS][: rounds(4)]:
        family = crossing.family(pre_tokenizer=small.split(regex, behavior))
        crossing.check(family, regex + behavior)
