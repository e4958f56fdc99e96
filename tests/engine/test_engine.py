import itertools
import random

import pytest
import reachable_family
from offline import offline_bpe
from support import reference
from support.effort import rounds

from cwbpe_hf.engine import Engine

SEARCHES = ["weighted", "binary", "hybrid"]


def random_merges(rng, alphabet, shuffled):
    tokens, merges = [bytes([byte]) for byte in alphabet], []
    for _ in range(rng.randint(1, 40)):
        pair = rng.choice(tokens), rng.choice(tokens)
        if len(b"".join(pair)) <= 12:
            merges.append(pair)
            tokens.append(b"".join(pair))
    if shuffled:
        rng.shuffle(merges)
    return merges, tokens


def last_probes(merges, text, search):
    stream = Engine(merges, search=search).stream(count_probes=True)
    stream.append(text)
    return stream.probes


def test_every_search_equals_hugging_face_at_every_prefix_of_random_merge_lists():
    for seed in range(rounds(3000)):
        rng = random.Random(seed)
        merges, tokens = random_merges(rng, b"abcd"[: rng.randint(1, 4)], shuffled=seed % 3)
        text, oracle = b"".join(rng.choices(tokens, k=10))[:40], offline_bpe(merges)
        expected = [oracle(text[:end]) for end in range(len(text) + 1)]
        for search in SEARCHES:
            stream = Engine(merges, search=search).stream()
            stream.append(text)
            assert list(map(stream.tokens, range(len(text) + 1))) == expected, (
                search,
                merges,
                text,
            )


@pytest.mark.parametrize("search", SEARCHES)
def test_every_short_string_equals_the_plain_reference(search):
    for seed in range(25):
        merges, _ = random_merges(random.Random(seed), b"ab", shuffled=seed % 2)
        stream = Engine(merges, search=search).stream()
        for text in map(bytes, itertools.product(b"ab", repeat=8)):
            stream.truncate(0)
            stream.append(text)
            assert stream.tokens() == reference.encode(merges, text), (merges, text)


@pytest.mark.parametrize("k", range(4, 10))
def test_the_reachable_family_takes_the_papers_probes(k):
    merges, text, _ = reachable_family.direct(k)
    assert last_probes(merges, text, "weighted") == k
    assert last_probes(merges, text, "binary") == k * (k + 1) // 2 + 1


@pytest.mark.parametrize("k", range(2, 7))
def test_the_fixed_alphabet_family_separates_the_searches_too(k):
    merges, text, suffixes = reachable_family.fixed_alphabet(k)
    assert set(text) <= set(b"01#$!@")
    assert len(suffixes[0]) == (2**k - 1) * (k + 2) + 1
    assert last_probes(merges, text, "weighted") == k
    assert last_probes(merges, text, "binary") == k * (k + 1) // 2 + 1


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("form", [reachable_family.direct, reachable_family.fixed_alphabet])
def test_the_family_is_exact_at_every_prefix(form, search):
    merges, text, suffixes = form(6)
    stream, oracle = Engine(merges, search=search).stream(), offline_bpe(merges)
    for end in range(1, len(text) + 1):
        stream.append(text[end - 1 : end])
        assert stream.tokens() == oracle(text[:end])
    assert stream.last_token == suffixes[1]


def test_a_stream_keeps_every_prefix():
    stream = Engine([(b"a", b"b"), (b"ab", b"c")]).stream()
    assert (stream.last_token, stream.tokens()) == (None, [])
    stream.append(bytearray(b"xabc"))
    assert (stream.last_token, stream.tokens(3), stream.probes) == (b"abc", [b"x", b"ab"], 0)
    stream.truncate(2)
    stream.append(memoryview(b"\xff"))
    assert stream.tokens() == [b"x", b"a", b"\xff"]


def test_misuse_raises_built_in_errors():
    stream = Engine([]).stream()
    for call in (stream.truncate, stream.tokens):
        for length in (-1, 1, 10**30):
            with pytest.raises(ValueError, match="num_bytes"):
                call(length)
    with pytest.raises(TypeError, match="bytes-like"):
        stream.append("text")
    with pytest.raises(TypeError, match="pair of bytes"):
        Engine([("a", "b")])
    with pytest.raises(ValueError, match="empty"):
        Engine([(b"", b"b")])
    with pytest.raises(ValueError, match="search"):
        Engine([], search="linear")
    with pytest.raises(ValueError, match="token length limit"):
        Engine([(b"a" * 20000, b"b")])
