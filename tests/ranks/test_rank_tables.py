"""Sessions on an encoding of tiktoken, which is the oracle."""

import pickle
import random
import subprocess
import sys
from pathlib import Path

import pytest
import tiktoken
from support import effort, ranks, texts
from support.mirror import edit_at_random
from support.random_regex import TEXT, random_regex
from support.random_tokenizers import FRAGMENTS
from support.ranks import BYTES, RANKS, small_encoding

from cwbpe_hf import (
    CwbpeError,
    IncrementalSession,
    IncrementalTokenizer,
    MismatchError,
    UnsupportedTokenizerError,
    patch_tokenizer,
)
from cwbpe_hf._tiktoken import reading

PROPERTIES = ["L", "Lu", "Ll", "Lt", "Lm", "Lo", "M", "N", "P", "S", "Han"]
SCALARS = [chr(code) for code in range(0x110000) if not 0xD800 <= code < 0xE000]


@pytest.fixture(scope="module", params=["small", *ranks.REAL])
def pair(request):
    oracle = ranks.encoding(request.param)
    return IncrementalTokenizer.from_tokenizer(oracle), oracle


@pytest.mark.parametrize("splits", [False, True])
def test_every_append(pair, splits):
    special = min(pair[1].special_tokens_set, default="")
    extra_case = ["1812", " 1234567 shouldn't", "HE'LL  \n\n", f"a  {special} {special}b"]
    for case in (extra_case, *texts.cases()):
        mirror = ranks.mirror(*pair, splits)
        mirror.append_bytewise("".join(case).encode()[:200])
    mirror.session.verify()


def test_edits_and_whole_texts(pair):
    (tokenizer, oracle), rng = pair, random.Random(0)
    fragments = [*FRAGMENTS, *sorted(oracle.special_tokens_set)[:9]]
    mirror = ranks.mirror(*pair)
    edit_at_random(mirror, rng, lambda: "".join(rng.choices(fragments, k=6)).encode(), 200)
    for corpus in texts.corpora():
        text = corpus[: effort.rounds(50_000)]
        assert tokenizer.encode(text) == oracle.encode(text, allowed_special="all")


def test_every_special_id(pair):
    tokenizer, oracle = pair
    for name in oracle.special_tokens_set:
        [id] = oracle.encode(name, allowed_special="all")
        session = tokenizer.session(name)
        session.append_ids([id])
        assert session.ids == [id, id]
        assert tokenizer.token_bytes(id) == oracle.decode_single_token_bytes(id)


def test_budgets_and_offsets(pair):
    tokenizer, oracle = pair
    text = texts.corpora()[2][:1500] + "=" * 3000
    chunks = tokenizer.split(text, 40, separators=[" "])
    assert "".join(chunks) == text
    assert max(len(oracle.encode(chunk)) for chunk in chunks) <= 40
    head, tail = tokenizer.head(text, 30), tokenizer.tail(text[:1500], 30)
    assert len(oracle.encode(head)) <= 30 < len(oracle.encode(text[: len(head) + 1]))
    assert len(oracle.encode(tail)) <= 30 < len(oracle.encode(text[1499 - len(tail) : 1500]))
    starts = [start for start, _ in tokenizer.session(text).offsets()]
    assert starts == oracle.decode_with_offsets(oracle.encode(text))[1]


@pytest.mark.exhaustive
def test_every_scalar_value(pair):
    """Its neighbours show whether it is a letter, of which case, a digit or a space."""
    tokenizer, oracle = pair
    for start in range(0, len(SCALARS), 1 << 14):
        text = "".join(f"a{c}Ab{c}'s 1{c}23  {c}\n" for c in SCALARS[start : start + (1 << 14)])
        assert tokenizer.encode(text) == oracle.encode_ordinary(text), hex(start)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [r"\s", r"\w", r"\d", *(rf"\p{{{name}}}" for name in PROPERTIES)])
def test_the_classes_of_patterns(name):
    """What does not match is dropped, so the ids show the whole class."""
    oracle, text = small_encoding(name, BYTES, {}), "".join(SCALARS)
    assert IncrementalTokenizer.from_tokenizer(oracle).encode(text) == oracle.encode_ordinary(text)


def random_ranks(rng):
    """Unlike a trained table, it has gaps, tokens that no merge makes, and any order."""
    alphabet = rng.choice([b"ab", b"abc ", b"a\xc3\xa9 "])
    tokens = {bytes(rng.choices(alphabet, k=rng.randint(2, 7))) for _ in range(rng.randint(1, 90))}
    tokens = [*BYTES, *sorted(tokens), *[b""] * (rng.random() < 0.1)]
    ids = rng.sample(range(2 * len(tokens)), len(tokens))
    if rng.random() < 0.5:
        ids.sort()
        tokens.sort(key=len)
    return dict(zip(tokens, ids, strict=True))


def test_random_rank_tables():
    for seed in range(effort.rounds(100)):
        rng = random.Random(seed)
        table = random_ranks(rng)
        oracle = small_encoding(rng.choice([r"(?s).+", r" ?\S+|\s", r"[ab]{1,9}"]), table, {})
        mirror = ranks.mirror(IncrementalTokenizer.from_tokenizer(oracle), oracle)
        words = [*(token.decode(errors="ignore") for token in table if len(token) > 1), *"abcé "]
        mirror.history.append(("seed", seed))
        for _ in range(6):
            mirror.truncate(0)
            mirror.append_bytewise("".join(rng.choices(words, k=rng.randint(1, 6))).encode())
        mirror.append("".join(rng.choices(words, k=150)).encode())


def test_random_patterns():
    """Every pair of bytes of the text is a token, so the ids show where it is cut."""
    data, compared = "".join(TEXT).encode(), 0
    pairs = sorted({bytes([first, second]) for first in data for second in data})
    table = BYTES | {bigram: id for id, bigram in enumerate(pairs, 256)}
    for seed in range(effort.rounds(400)):
        rng = random.Random(seed)
        pattern = random_regex(rng)
        try:
            oracle = small_encoding(pattern, table, {})
            tokenizer = IncrementalTokenizer.from_tokenizer(oracle)
        except ValueError as error:  # tiktoken's refusal, or ours
            assert "does not encode as" not in str(error), pattern  # noqa: PT017
            continue
        compared += 1
        for _ in range(20):
            text = "".join(rng.choices(TEXT, k=rng.randint(1, 12)))
            assert tokenizer.encode(text) == oracle.encode(text), (pattern, text)
    assert compared > effort.rounds(80)


def changed_afterwards(change):
    table, special = dict(RANKS), {"<s>": 300}
    encoding = small_encoding(ranks=table, special=special)
    change(encoding, table, special)
    return encoding


REFUSED = {
    "can match the empty string": lambda: small_encoding(r"\w*"),
    "back-reference": lambda: small_encoding(r"(\w)\1|."),
    "lacks a token for some single byte": lambda: small_encoding(ranks={b"a": 0}),
    "'<s', which begins '<s>'": lambda: small_encoding(special={"<s": 300, "<s>": 301}),
    "empty special token": lambda: small_encoding(special={"": 300}),
    "whose id 5 is also a rank": lambda: small_encoding(special={"<s>": 5}),
    "over the id range limit": lambda: small_encoding(ranks=BYTES | {b"ab": 1 << 30}),
    "over the token length limit": lambda: small_encoding(ranks=BYTES | {b"a" * 20_000: 256}),
    "were changed": lambda: changed_afterwards(lambda _, table, __: table.update({b"zz": 290})),
    "changed after": lambda: changed_afterwards(
        lambda _, __, special: special.update({"<t>": 301})
    ),
    "does not encode as": lambda: changed_afterwards(
        lambda encoding, *_: setattr(encoding, "_pat_str", "a")
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
@pytest.mark.parametrize("load", [IncrementalTokenizer.from_tokenizer, patch_tokenizer])
def test_what_cannot_be_exact_is_refused_by_name(cause, load):
    encoding = REFUSED[cause]()
    before = dict(vars(encoding))
    with pytest.raises(UnsupportedTokenizerError, match=cause):
        load(encoding)
    vars(encoding).pop("special_tokens_set", None)  # which tiktoken works out on first use
    assert (type(encoding), vars(encoding)) == (tiktoken.Encoding, before)


def test_a_tiktoken_with_other_unicode_tables_is_refused(monkeypatch):
    monkeypatch.setattr(reading, "_LATER_LETTER", "a")
    reading._check_unicode.cache_clear()
    with pytest.raises(UnsupportedTokenizerError, match="upgrade cwbpe-hf"):
        IncrementalSession(small_encoding())


def test_verify_finds_a_difference(monkeypatch):
    session = IncrementalSession(small_encoding(), "abc ab")
    monkeypatch.setattr(tiktoken.Encoding, "encode", lambda *_, **__: [258, 97])
    with pytest.raises(MismatchError, match=r"(?s)index 1, near character 3.*tiktoken: .*97:b'a'"):
        session.verify()


def test_format_5_opens():
    fixture = Path(__file__).parents[1] / "fixtures/format-5.pickle"
    session, tokenizer, patched = pickle.loads(fixture.read_bytes())
    text = "abc <|a|>1812é"
    expected = small_encoding().encode(text, allowed_special="all")
    assert (session.text, session.ids, tokenizer.encode(text)) == (text, expected, expected)
    assert patched.encode(text, allowed_special="all") == expected
    assert patched.cache_info().delegated == 0


def test_without_tiktoken_a_pickle_opens_and_only_verify_misses_it(monkeypatch):
    session = IncrementalSession(small_encoding(), "abc <|a|>")
    script = """
import pickle, sys
sys.modules["tiktoken"] = None
session = pickle.load(sys.stdin.buffer)
session.append("ab")
print(session.ids)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(session))
    assert printed.decode().strip() == str(
        small_encoding().encode("abc <|a|>ab", allowed_special="all")
    )
    monkeypatch.setitem(sys.modules, "tiktoken", None)
    with pytest.raises(CwbpeError, match="pip install tiktoken"):
        session.verify()
    with pytest.raises(TypeError, match="expected a"):
        patch_tokenizer(object())


def test_counts_can_read_special_tokens_as_text(pair):
    tokenizer, oracle = pair
    text = f"x {min(oracle.special_tokens_set, default='')} y"
    expected = oracle.encode_ordinary(text)
    assert tokenizer.encode(text, split_special_tokens=True) == expected
    assert tokenizer.count(text, split_special_tokens=True) == len(expected)
