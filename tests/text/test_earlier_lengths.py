"""`ids_at` and `count_at` far from the end of a session, where they work on an excerpt of it."""

import json
import random

import pytest
from support import small, texts
from support.effort import rounds
from support.mirror import Mirror, NoAnswer
from support.random_tokenizers import coin, random_definition, random_text

from cwbpe_hf import UnsupportedTokenizerError


def fill(mirror, rng, data):
    """In steps of every size, so that the checkpoints lie at every distance."""
    mirror.raw = data
    while (held := mirror.session.num_bytes) < len(data):
        mirror.session.append(data[held : held + rng.choice([1, 5, 80, 900, 20_000])])
    mirror.ids = mirror.encode(data).ids


def test_families(family):
    rng = random.Random(0)
    parts = [texts.sample(rng, corpus, 1500) for corpus in texts.corpora()]
    parts += ["".join(case) for case in texts.cases() if all(type(part) is str for part in case)]
    parts += ["a" * 2500, " " * 1500 + "<mask>", "\n" + " " * 1500, "e" + "\u0301\u0323" * 400]
    rng.shuffle(parts)
    mirror, data = family.mirror(), "".join(parts).encode()
    fill(mirror, rng, data)
    for length in [0, 1, len(data), *rng.sample(range(len(data)), rounds(120))]:
        mirror.check_prefix(length)


def test_random_tokenizers():
    checked = 0
    for seed in range(rounds(240)):
        rng = random.Random(seed)
        definition = random_definition(rng)
        parts = [random_text(rng).encode() * rng.choice([1, 1, 1, 30]) for _ in range(30)]
        errors = rng.choice(["strict", "replace"])
        data = (rng.randbytes(2) if errors == "replace" else b"").join(parts)[:5000]
        try:
            family, special = small.family_of(definition), coin(rng)
            session = family.tokenizer.session(add_special_tokens=special, errors=errors)
            mirror = Mirror(session, family.hf, special=special, errors=errors)
            fill(mirror, rng, data)
            for _ in range(12):
                mirror.check_prefix(rng.randint(0, len(data)))
            checked += 1
        except (UnsupportedTokenizerError, NoAnswer):
            continue
        except BaseException:
            print(seed, json.dumps(definition, ensure_ascii=False))
            raise
    assert checked > rounds(240) / 2


@pytest.mark.parametrize("method", ["ids_at", "count_at"])
def test_a_length_that_the_session_never_had(gpt2, method):
    read = getattr(gpt2.session("abc"), method)
    for length in (-1, 4, 1 << 80):
        with pytest.raises(ValueError, match="between 0 and the number of bytes"):
            read(length)
    with pytest.raises(TypeError):
        read(1.0)
