"""A vocabulary trained with no splitting, so that its merges cross every boundary and a wrong cut
changes the ids, and the texts that it was trained for."""

import json
import random
from functools import cache

from tokenizers import Tokenizer, models, pre_tokenizers, trainers

from . import small
from .mirror import edit_at_random

FRAGMENTS = [
    *"0123456789" * 2,
    *"    \n\n\t.,:'(<\"-_=/▁▁",
    *["\r\n", "  ", "\n\n", "the", " the", "The", "A", "x", "'s", "'LL", "U.S.", "1e-5", "3.14"],
    *["http", "https://", "www.", "ab.org", "/p?q=1", "@me", "<s>", "</s>", "[C]", "\u00a0"],
    *["٣", "²", "é", "e\u0301", "ﬁ", "中文", "か", "한", "ก", "আ", "—", "“", "。", "🙂", "\u3000"],
]
RUNS = ["7", "12", "٣", " ", "\n", "\r\n", "▁", "a", "ab."]


def random_text(rng, most=14):
    parts = rng.choices(FRAGMENTS, k=rng.randint(1, most))
    for _ in range(rng.choice([0, 1, 1, 2])):
        parts.insert(rng.randint(0, len(parts)), rng.choice(RUNS) * rng.randint(2, 8))
    return "".join(parts)


@cache
def _trained(byte_level):
    hf, rng = Tokenizer(models.BPE()), random.Random(0)
    texts = [random_text(rng, 40) for _ in range(1500)]
    if byte_level:
        hf.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    else:
        texts += [text.replace(" ", "▁") for text in texts]
    alphabet = pre_tokenizers.ByteLevel.alphabet() if byte_level else []
    specials = [f"<0x{byte:02X}>" for byte in range(256)] + ["<unk>", "<|unknown|>"]
    trainer = trainers.BpeTrainer(
        vocab_size=2500, initial_alphabet=alphabet, special_tokens=specials, show_progress=False
    )
    hf.train_from_iterator(texts, trainer)
    model = json.loads(hf.to_str())["model"]
    return {"type": "BPE", "vocab": model["vocab"], "merges": model["merges"]}


def definition(byte_level=False, model=None, **parts):
    tokens = [small.added(content, special=True) for content in ("<s>", "</s>")]
    model = _trained(byte_level) | (model or {})
    return {"added_tokens": tokens, "model": model, **parts}


def family(byte_level=False, model=None, **parts):
    return small.family_of(definition(byte_level, model, **parts))


def check(family, seed, rounds=3):
    """After every byte, after every kind of edit, and with runs longer than any counted repeat."""
    rng = random.Random(seed)
    for _ in range(rounds):
        family.mirror().append_bytewise(random_text(rng).encode())
    edit_at_random(family.mirror(), rng, lambda: random_text(rng).encode(), 15 * rounds)

    runs = [rng.choice(RUNS) * rng.randint(300, 700), "7" * rng.choice([509, 1019, 1529])]
    long_text = (random_text(rng, 400) + random_text(rng).join(runs)).encode()
    mirror = family.mirror()
    mirror.checks_offsets = False
    mirror.append(long_text)
    mirror.append_bytewise(b"123 4")
    assert family.tokenizer.encode(mirror.raw.decode()) == mirror.ids, mirror
    mirror.checks_offsets = True
    for _ in range(rounds):
        mirror.truncate(rng.randint(len(mirror.raw) // 2, len(mirror.raw)))
