"""Where a pipeline does not split, we cut only where no token could span the cut."""

import random

import pytest
from support.small import family_of

KNOWN = ["a", "é", "高", "7", " ", ".", ",", "<", ">", "\\", "]", "^", "-", "。", "\0"]
FALLBACKS = ["<0x7A>", "<0xC3>", "<0xB1>"]  # of z and ñ
UNKNOWN = ["z", "ñ", "q", "?"]


def unsplit(merges, unk="<unk>", **options):
    tokens = dict.fromkeys([*KNOWN, *FALLBACKS, unk, *map("".join, merges)])
    vocab = {token: index for index, token in enumerate(tokens)}
    model = {"type": "BPE", "vocab": vocab, "merges": merges, "unk_token": unk, **options}
    return family_of({"added_tokens": [], "model": model})


@pytest.mark.parametrize("opener", [" ", ".", "。"])
@pytest.mark.parametrize(
    ("before", "atom"),
    [("a", "a"), ("7", "7"), (",", ","), ("\0", "\0"), ("q", "<unk>"), ("z", "<0x7A>")],
)
def test_a_token_spans_the_place_of_a_cut(before, atom, opener):
    family, text = unsplit([[atom, opener]], byte_fallback=True), f"é{before}{opener}é"
    assert family.hf.encode(text).tokens == ["é", atom + opener, "é"]
    family.mirror().append_bytewise(text.encode())


def test_random_merges():
    for seed in range(150):
        rng = random.Random(seed)
        unk = rng.choice(["<unk>", "..", ".", "a"])
        tokens, merges = [*KNOWN, *FALLBACKS, unk], []
        for _ in range(rng.choice([2, 6, 20])):
            merges.append(rng.choices(tokens, k=2))
            tokens.append("".join(merges[-1]))
        options = {name: rng.random() < 0.5 for name in ("byte_fallback", "fuse_unk")}
        family = unsplit(merges, unk, **options)
        text = "".join(rng.choices(KNOWN + UNKNOWN, k=2000))
        assert family.tokenizer.encode(text) == family.hf.encode(text).ids, (seed, merges, text)
        family.mirror().append_bytewise(text[:40].encode())
