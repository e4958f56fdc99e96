"""Full-size tokenizers against Hugging Face."""

import random
import statistics

import pytest
from support import families, texts
from support.effort import rounds
from support.mirror import edit_at_random

FRAGMENTS = [fragment for case in texts.cases() for fragment in case]
RUNS = ["a", " ", "\n ", "7", "中", "!", "<|endoftext", "<", "\u0301", "\u0301\u0323", "Ab"]


def random_join(rng):
    return "".join(rng.choices(FRAGMENTS, k=rng.randint(1, 10))).encode()


@pytest.mark.parametrize("special", [True, False])
def test_every_byte_of_the_hard_cases(family, special):
    for case in texts.cases():
        family.mirror(special).append_bytewise("".join(case).encode())
        mirror = family.mirror(special)
        for fragment in case:
            mirror.append(fragment.encode())


@pytest.mark.parametrize("special", [True, False])
def test_every_byte_of_random_joins_and_real_text(family, special):
    rng = random.Random(special)
    for _ in range(rounds(40)):
        family.mirror(special).append_bytewise(random_join(rng))
    for corpus in texts.corpora() * rounds(2):
        family.mirror(special).append_bytewise(texts.sample(rng, corpus, 150).encode())


@pytest.mark.parametrize("errors", ["strict", "replace"])
def test_random_edits(family, errors):
    rng = random.Random(errors)

    def next_text():
        text = texts.sample(rng, rng.choice(texts.corpora()), 80).encode()
        noise = rng.randbytes(2) if errors == "replace" else b""
        return (text if rng.random() < 0.3 else random_join(rng)) + noise

    for _ in range(rounds(4)):
        edit_at_random(family.mirror(errors=errors), rng, next_text, 150)


def test_whole_texts_of_every_size(family):
    rng = random.Random(0)
    samples = [random_join(rng).decode() for _ in range(rounds(400))]
    for corpus in texts.corpora():
        samples += [texts.sample(rng, corpus, size) for size in (1, 64, 200, 2049, 4100, 40_000)]
    expected = [encoding.ids for encoding in family.hf.encode_batch(samples)]
    assert [
        text
        for text, ids in zip(samples, expected, strict=True)
        if family.tokenizer.encode(text) != ids
    ] == []
    assert family.tokenizer.encode_batch(samples, num_threads=3) == expected


def test_large_appends_and_long_rewinds(family):
    rng = random.Random(0)
    for corpus in texts.corpora():
        text = texts.sample(rng, corpus, 40_000).encode()
        mirror = family.mirror()
        mirror.append(text)
        mirror.truncate(len(text) // 3)
        mirror.update(text[: len(text) // 2])


@pytest.mark.parametrize("unit", RUNS, ids=ascii)
def test_long_runs(family, unit):
    mirror = family.mirror()
    mirror.append(f"x\n{unit * 700}".encode())
    mirror.append_bytewise(f"{unit * 2}\nb".encode())
    mirror.truncate(len(mirror.raw) - 17)
    mirror.truncate(len(mirror.raw) // 2)


def test_few_ids_are_unstable_in_english(family):
    session, unstable = family.tokenizer.session(), []
    text = " ".join(texts.corpora()[0][:20_000].split())
    for start in range(0, len(text), 4):
        session.append(text[start : start + 4])
        unstable.append(len(session) - session.num_stable)
    assert statistics.median(unstable) <= 4


def test_a_long_piece_becomes_stable_as_it_grows(family):
    session = family.tokenizer.session("ab" * 5000)
    assert len(session) - session.num_stable < 20


def test_token_bytes_rebuild_the_text(family):
    text = " def f():\n        return '  naïve 🜁 ' \t\n"
    ids = family.tokenizer.encode(text, add_special_tokens=False)
    rebuilt = b"".join(map(family.tokenizer.token_bytes, ids))
    assert rebuilt.removeprefix(b" ") in (text.encode(), text[1:].encode())


def test_split_special_tokens_equals_transformers(name):
    auto = families.auto_tokenizer(name)
    text = "a <mask>".join(auto.all_special_tokens[:5]) + "<think>  b"
    for split in (True, False):  # False comes last: transformers leaves the setting in its backend
        session = families.load(name, "from_pretrained").tokenizer.session(
            text, split_special_tokens=split
        )
        assert session.ids == auto(text, split_special_tokens=split).input_ids
        session.verify()
