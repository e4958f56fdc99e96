"""Models whose tokens have a prefix inside a word, or a suffix at its end."""

import itertools
import pickle
import random

import pytest
from support import small
from support.effort import rounds
from support.mirror import edit_at_random

from cwbpe_hf import InvalidTokenizerError, UnsupportedTokenizerError

AFFIXES = [("##", ""), ("", "</w>"), ("##", "</w>")]


def trained(prefix, suffix, pre_tokenizer="WhitespaceSplit", **model):
    """Its merges make the text of the affixes too, so that tokens can be read in several ways."""
    words = ["##ab", "ab</w>", "a##b", "ab", "abab", "##", "</w>", "a</w>b", "####", "aaaa", "éa"]
    tokens = [
        before + c + after for c in "ab#</w>é " for before in ("", prefix) for after in ("", suffix)
    ]
    merges = []
    for word in words:
        left, *rest = (prefix * (at > 0) + char for at, char in enumerate(word))
        for right in [*rest[:-1], rest[-1] + suffix]:
            merges.append([left, right])
            tokens.append(left := left + right[len(prefix) :])
    tokens += ["<unk>", *(f"<0x{byte:02X}>" for byte in range(0xF0))]
    model |= {"continuing_subword_prefix": prefix, "end_of_word_suffix": suffix}
    vocab = {token: id for id, token in enumerate(dict.fromkeys(tokens))}
    splitter = {"type": pre_tokenizer} if isinstance(pre_tokenizer, str) else pre_tokenizer
    return {"pre_tokenizer": splitter, "model": {"vocab": vocab, "merges": merges} | model}


@pytest.mark.parametrize(("prefix", "suffix"), AFFIXES)
@pytest.mark.parametrize("unk", [None, "<unk>"])
def test_text_that_spells_an_affix(prefix, suffix, unk):
    rng, fragments = random.Random(0), [*"ab# é中🙂", "ab", "##", "</w>", "a" * 300]
    for flags in itertools.product([False, True], repeat=3):
        options = dict(zip(["fuse_unk", "byte_fallback", "ignore_merges"], flags, strict=True))
        family = small.family_of(trained(prefix, suffix, unk_token=unk, **options))

        def text():
            return "".join(rng.choices(fragments, [9] * (len(fragments) - 1) + [1], k=6)).encode()

        for _ in range(rounds(12)):
            edit_at_random(family.mirror(), rng, text, 25)


@pytest.mark.parametrize(
    ("prefix", "suffix", "pre_tokenizer", "expected"),
    [
        ("", "</w>", "WhitespaceSplit", "abab ba a "),
        ("##", "</w>", "WhitespaceSplit", "abab ba a "),
        ("##", "", "WhitespaceSplit", "abab ba a"),
        ("##", "", small.split(" "), "abab  ba a"),
        ("", "</w>", small.split(" "), "abab  ba a"),
    ],
)
def test_ids_end_a_word_with_a_space_if_spaces_are_dropped(prefix, suffix, pre_tokenizer, expected):
    family = small.family_of(trained(prefix, suffix, pre_tokenizer))
    ids, session = family.hf.encode("abab  ba a").ids, family.tokenizer.session()
    for id in ids:
        session.append_ids([id])
    assert (session.text, session.ids) == (expected, ids)
    assert b"".join(map(family.tokenizer.token_bytes, ids)).lstrip() == expected.encode()


@pytest.mark.parametrize(("prefix", "suffix"), AFFIXES)
def test_a_long_word_becomes_stable_as_it_grows(prefix, suffix):
    family = small.family_of(trained(prefix, suffix))
    session = family.tokenizer.session("ab" * 50_000)
    assert session.ids == family.hf.encode("ab" * 50_000).ids
    assert len(session) - session.num_stable < 10


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"merges": [["a", "b"]]}, InvalidTokenizerError, "shorter than continuing_subword_prefix"),
        ({"merges": [["b", "##b"]]}, InvalidTokenizerError, "needs the token 'bb'"),
        ({"unk_token": "a"}, UnsupportedTokenizerError, "no longer than continuing_subword_prefix"),
        ({"continuing_subword_prefix": "#" * 9}, UnsupportedTokenizerError, "prefix length limit"),
        ({"end_of_word_suffix": "#" * 33}, UnsupportedTokenizerError, "suffix length limit"),
    ],
)
def test_refusals(change, error, message):
    whole = trained("##", "")
    with pytest.raises(error, match=message):
        small.family_of(whole | {"model": whole["model"] | change})


def test_an_id_after_text_starts_a_word_and_after_another_id_may_go_on():
    family = small.family_of(trained("", "</w>"))
    ids, session = family.hf.encode("ab ba").ids, family.tokenizer.session("ab")
    for id in ids[1:]:
        session = pickle.loads(pickle.dumps(session))
        session.append_ids([id])
    assert (len(ids), session.text, session.ids) == (3, "ab ba ", ids)
