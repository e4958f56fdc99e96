"""The way from ids into a session, and back to the model. `verify` cannot see a fault here, so the
expected values are Hugging Face's ids and the texts that they came from."""

import json
import pickle
import random

import numpy
import pytest
from support import families, small, texts
from support.effort import rounds
from support.families import Family
from support.mirror import NoAnswer, panic_as_no_answer
from support.random_tokenizers import lossless_definition, random_text
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer, UnsupportedTokenizerError

# Like Llama 2: the normalizer puts a space before each segment.
TOKENS = [*(f"<0x{byte:02X}>" for byte in range(256)), *"▁abcdeghilmnoprsuwyAIO7", "▁A", "▁O", "▁▁"]
PREPENDING = {
    "normalizer": {
        "type": "Sequence",
        "normalizers": [
            {"type": "Prepend", "prepend": "▁"},
            {"type": "Replace", "pattern": {"String": " "}, "content": "▁"},
        ],
    },
    "added_tokens": [small.added("</s>", special=True)],
    "model": {
        "vocab": {token: index for index, token in enumerate(TOKENS)},
        "merges": [["▁", "A"], ["▁", "O"], ["▁", "▁"]],
        "byte_fallback": True,
    },
}
PREPENDERS = ["small", *(["mistral"] if "mistral" in families.SOURCES else [])]


def with_tokens(name, *added):
    if name == "small":
        hf = Tokenizer.from_str(json.dumps(PREPENDING))
    else:
        hf = Tokenizer.from_file(families.tokenizer_file(name))
    hf.add_tokens(list(added))
    return Family(IncrementalTokenizer.from_tokenizer(hf), hf)


def round_trip(family, text):
    """Gives a session the ids of the text in several ways, and returns the text that it made."""
    ids = family.hf.encode(text, add_special_tokens=False).ids
    whole, single = (family.tokenizer.session(add_special_tokens=False) for _ in "ab")
    whole.append_ids(ids)
    followed = []
    for id in ids:
        single = single.fork()
        keep = single.append_ids([id])
        followed[keep:] = single[keep:]
    assert whole.ids == single.ids == followed == ids, (text, whole.text, single.text)
    assert whole.text == single.text, text
    return whole.text


@pytest.mark.parametrize("name", PREPENDERS)
@pytest.mark.parametrize(
    ("added", "text"),
    [
        ([], "Once more</s>Again"),
        ([], "7 up"),
        ([], " 7</s> </s>🌍</s>  7"),
        (["cwbpe"], "I use cwbpe daily"),
        (["cwbpe"], "cwbpes</s>cwbpe cwbpe7"),
        (["<0x0A>"], "a\nb"),
        (["<0xE9>", "<0xAB>", "<0x98>"], "a\u9ab9\u9ad8"),
    ],
)
def test_a_prepended_space_is_not_text(name, added, text):
    assert round_trip(with_tokens(name, *added), text) == text


@pytest.mark.parametrize("added", [["é"], ["é", "«"], ["«", "Ġthe", "ß"]])
def test_an_id_that_is_both_an_added_token_and_a_byte(added):
    family = with_tokens("gpt2", *added)
    for text in (
        "高",
        "café",
        "é高é«高«",
        "«ß« 髙 the é\u9aab" * ("é" not in added or "«" not in added),
    ):
        assert round_trip(family, text) == text


def test_a_space_that_would_join_an_added_token():
    spaces = [small.added(" " * count, normalized=True) for count in (2, 3)]
    level = small.BYTE_LEVEL | {"add_prefix_space": True}
    family = small.family_of(small.definition(pre_tokenizer=level, added_tokens=spaces))
    for text in ("a  a", "a  7", "a    ", "a    7", "7"):
        round_trip(family, text)


def test_the_ids_of_any_text_come_back(family):
    """But for a literal ▁, which has the ids of a space."""
    rng, added = random.Random(0), family.hf.get_added_tokens_decoder().values()
    fragments = [fragment for case in texts.cases() for fragment in case]
    fragments += [token.content for token in rng.choices(list(added), k=12)]
    samples = [texts.sample(rng, corpus, 300) for corpus in texts.corpora() * 3]
    samples += ["".join(rng.choices(fragments, k=rng.randint(1, 8))) for _ in range(300)]
    for text in samples:
        round_trip(family, text if "▁of▁" in text else text.replace("▁", "_"))


def test_ids_come_back_on_random_tokenizers_that_lose_no_text():
    checked = 0
    for seed in range(rounds(600)):
        rng = random.Random(seed)
        definition = lossless_definition(rng)
        marked = definition["model"] | {"unk_token": "?!"}
        marked["vocab"] = marked["vocab"] | {"?!": 99_999}
        shows_unknowns = Tokenizer.from_str(json.dumps(definition | {"model": marked}))
        try:
            family = small.family_of(definition)
            for _ in range(12):
                text = random_text(rng)[:80].replace("▁", " ").replace("<0x0A>", "\n")
                with panic_as_no_answer():
                    if 99_999 not in shows_unknowns.encode(text).ids:
                        round_trip(family, text)
                        checked += 1
        except (NoAnswer, UnsupportedTokenizerError):
            continue
        except BaseException:
            print(f"seed {seed}", json.dumps(definition, ensure_ascii=False))
            raise
    assert checked > rounds(3000)


def test_a_space_that_a_normalizer_doubles_at_the_start():
    """So transformers converts a SentencePiece model: Metaspace then adds to every segment."""
    underline = PREPENDING["normalizer"]["normalizers"][1]
    doubling = small.replace(r"\A▁", "▁▁")
    parts = {
        "normalizer": {"type": "Sequence", "normalizers": [underline, doubling]},
        "pre_tokenizer": {"type": "Metaspace", "replacement": "▁", "split": False},
    }
    family = small.family_of(PREPENDING | parts)
    for text in ("Once more</s>Again", " Once</s> more", "7 up", "  7"):
        assert round_trip(family, text) == text


def test_a_lone_prefix_lasts_until_the_next_edit():
    family = with_tokens("small")
    space, seven = map(family.hf.token_to_id, "▁7")

    def text_after(edit):
        session = family.tokenizer.session()
        session.append_ids([space])
        session = edit(session) or session
        session.append_ids([space, seven])
        return session.text

    assert text_after(lambda s: None) == " 7"
    assert text_after(lambda s: s.fork()) == " 7"
    assert text_after(lambda s: pickle.loads(pickle.dumps(s))) == " 7"
    assert text_after(lambda s: s.truncate(0)) == text_after(lambda s: s.update("")) == "7"
    assert text_after(lambda s: s.append("</s>")) == "</s>7"


def test_text_that_was_typed_is_never_taken_back():
    session = with_tokens("gpt2", "é").tokenizer.session("é", errors="replace")
    session.append_ids([45865])
    assert session.text == "é\ufffd\ufffd"


def test_an_id_without_a_token_adds_nothing_where_errors_are_replaced(gpt2):
    ids = [15496, 50300, 12520, 1 << 31, 234, 235]
    session = gpt2.session(errors="replace")
    session.append_ids(ids)
    assert session.text == families.load("gpt2").hf.decode(ids) == "Hello 🌍"
    with pytest.raises(ValueError, match="-100"):
        session.append_ids([-100])
    with pytest.raises(ValueError, match="50300"):
        gpt2.session().append_ids(ids)


def test_model_inputs_stand_for_every_byte(family):
    """After any number of a text's ids, a model that goes on from the inputs gives that text."""
    text = "7 🜁 𓀀龘" + family.hf.id_to_token(min(family.hf.get_added_tokens_decoder())) + "𓀀"
    ids = family.hf.encode(text, add_special_tokens=False).ids
    for count in range(len(ids) + 1):
        session = family.tokenizer.session(add_special_tokens=False)
        session.append_ids(ids[:count])
        [inputs] = session.model_inputs(None).input_ids
        assert family.hf.decode(inputs + ids[count:], False) == family.hf.decode(ids, False)
        assert inputs[: len(session)] == session.ids


def test_pending_bytes_come_before_the_closing_token(roberta):
    [inputs] = roberta.session(b"a\xe9").model_inputs(None).input_ids
    tokens = families.auto_tokenizer("roberta").convert_ids_to_tokens(inputs)
    assert tokens == ["<s>", "a", "é", "</s>"]


def test_pending_bytes_without_tokens_are_warned_of():
    family = small.family_of({"model": {"vocab": {"a": 0, "é": 1}, "merges": []}})
    with pytest.warns(UserWarning, match="unfinished character"):
        assert family.tokenizer.session(b"a\xc3").model_inputs(None).input_ids == [[0]]


@pytest.mark.parametrize("kind", [list, iter, numpy.array])
def test_many_ids(gpt2, kind):
    text = " ".join(map(str, range(40_000)))
    ids, session = families.load("gpt2").hf.encode(text).ids, gpt2.session()
    for bad in (50257, -1):
        with pytest.raises(ValueError, match=f"no token has the id {bad}"):
            session.append_ids(kind([*ids, bad]))
    assert (session.append_ids(kind(ids)), session.text, session.ids) == (0, text, ids)
