"""The interface of sessions and tokenizers."""

import array
import codecs
import copy
import gc
import inspect
import json
import pickle
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import families, small
from support.effort import rounds
from support.systems import tensor

import cwbpe_hf
from cwbpe_hf import IncrementalSession, IncrementalTokenizer, MismatchError, engine

TEXT = "The quick brown fox — 🦊 — jumps."
TRICKY_BYTES = st.lists(
    st.sampled_from(b"a\x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xe0\xe1\xed\xf0\xf1\xf4\xf5")
)
CHUNKS = st.lists(TRICKY_BYTES.map(bytes) | st.binary() | st.text().map(str.encode))


def state(session):
    return session.ids, session.text, session.pending, session.num_bytes, session.num_stable


def test_public_names_are_those_promised_and_documented():
    promised = {
        IncrementalTokenizer: "from_pretrained from_file from_str from_tokenizer session encode"
        " encode_batch encode_flat head tail split split_spans token_bytes",
        IncrementalSession: "from_pretrained append append_ids truncate update fork ids ids_at"
        " count_at num_stable offsets text num_bytes pending verify model_inputs streamer"
        " apply_chat_template",
        cwbpe_hf.Trajectory: "append_sampled append_messages update ids loss_mask logprobs"
        " num_canonical fork model_inputs streamer append_forced stop_ids turns row images",
        cwbpe_hf.Recorder: "begin finished rows",
        cwbpe_hf.Turn: "prompt_ids stop_ids parent info finish images",
        cwbpe_hf.Row: "ids loss_mask logprobs turns infos model_inputs images expand",
        cwbpe_hf.GenerationLoop: "generate reused",
        engine.Engine: "stream",
        type(engine.Engine([]).stream()): "append truncate last_token tokens probes",
    }
    for owner, names in promised.items():
        assert {name for name in dir(owner) if name[0] != "_"} - {"count", "index"} == set(
            names.split()
        )
        assert all(inspect.getdoc(getattr(owner, name)) for name in names.split())
    assert {name for name in vars(cwbpe_hf) if name[0] != "_"} == {*cwbpe_hf.__all__, "engine"}
    for name in ("InvalidTokenizerError", "UnsupportedTokenizerError"):
        assert {cwbpe_hf.CwbpeError, ValueError} <= set(getattr(cwbpe_hf, name).__mro__)


def test_it_is_a_read_only_sequence(gpt2):
    session = gpt2.session(TEXT)
    ids = session.ids
    assert isinstance(session, Sequence)
    assert (len(session), list(session), list(reversed(session))) == (len(ids), ids, ids[::-1])
    assert [session[i] for i in range(-len(ids), len(ids))] == ids + ids
    assert (ids[3] in session, session.index(ids[3]), session[numpy.int64(1)]) == (True, 3, ids[1])
    ends = [None, 0, 2, -1, -3, 99, -99, 10**30]
    for start in ends:
        assert session.offsets(start or 0) == session.offsets()[start:]
        for stop in ends:
            for step in (None, 1, 2, -1, -3):
                assert session[start:stop:step] == ids[start:stop:step]
    for index in (len(ids), -len(ids) - 1, 10**30):
        with pytest.raises(IndexError):
            session[index]
    for index in ("0", 0.0, slice(0.0, None)):
        with pytest.raises(TypeError):
            session[index]
    with pytest.raises(TypeError):
        session[0] = 1


def test_short_and_long_calls_agree(gpt2):
    session, text = gpt2.session(), TEXT * 40
    assert session.append(data=text[:9]) == 0
    session.append(text[9:])
    ids = gpt2.encode(text)
    assert [session[-count:] for count in range(200)] == [ids[-count:] for count in range(200)]
    for args, kwargs in [((), {}), (("a", "b"), {}), ((), {"text": "a"}), (("a",), {"data": "b"})]:
        with pytest.raises(TypeError, match="one argument"):
            session.append(*args, **kwargs)
    with pytest.raises(AttributeError):
        IncrementalSession.__new__(IncrementalSession).append("never initialized")


def test_what_is_read_is_a_copy(gpt2):
    session = gpt2.session("Hello")
    keep = session.append(" world")
    as_array = numpy.asarray(session)
    session[keep:].clear()
    session.ids.clear()
    assert session[keep:] == [995]
    session.truncate(0)
    assert (as_array.tolist(), as_array.dtype) == ([15496, 995], numpy.int64)
    assert numpy.asarray(session, dtype=numpy.int32).shape == (0,)


def test_append_takes_any_bytes_like_object(gpt2):
    data = TEXT.encode()
    spread = memoryview(bytes(byte for value in data for byte in (value, 0)))[::2]
    likes = [bytearray(data), memoryview(data), spread, array.array("B", data)]
    for like in [data, *likes, numpy.frombuffer(data, numpy.uint8), numpy.str_(TEXT)]:
        assert gpt2.session(like).ids == gpt2.encode(like) == gpt2.encode(TEXT)


@pytest.mark.parametrize("ids", [numpy.array([11, 13]), array.array("H", [11, 13]), [11, 13]])
def test_ids_are_not_taken_for_bytes(gpt2, ids):
    session = gpt2.session("kept")
    for call in (session.append, session.update, gpt2.encode, gpt2.session):
        with pytest.raises(TypeError, match="one text" if call == gpt2.encode else "append_ids"):
            call(ids)
    with pytest.raises(TypeError, match="bytes-like"):
        engine.Engine([]).stream().append(ids)
    assert session.text == "kept"


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (UnicodeDecodeError, lambda s: s.append(b"\x8c\x8d fine until \xff")),
        (UnicodeDecodeError, lambda s: s.append("text after half a character")),
        (UnicodeDecodeError, lambda s: s.append(bytearray(b"\x8c\x8d\xed\xa0"))),
        (UnicodeDecodeError, lambda s: s.update(b"Hello \xc0\x80")),
        (UnicodeDecodeError, lambda s: s.append_ids([15496])),
        (UnicodeEncodeError, lambda s: s.append("\ud800")),
        (UnicodeEncodeError, lambda s: s.update("\udfff")),
        (TypeError, lambda s: s.append(5)),
        (TypeError, lambda s: s.update(None)),
        (TypeError, lambda s: s.truncate(1.0)),
        (TypeError, lambda s: s.append_ids([1.5])),
        (TypeError, lambda s: s.append_ids(b"ab")),
        (ValueError, lambda s: s.truncate(-1)),
        (ValueError, lambda s: s.truncate(99)),
        (ValueError, lambda s: s.ids_at(10**30)),
        (ValueError, lambda s: s.append_ids([234, 235, 50257])),
        (ValueError, lambda s: s.append_ids([-1])),
        (ValueError, lambda s: s.append_ids(numpy.zeros((2, 2), int))),
    ],
)
def test_a_call_that_raises_changes_nothing(gpt2, error, call):
    session = gpt2.session(b"Hello world \xf0\x9f")
    before = state(session)
    with pytest.raises(error):
        call(session)
    assert state(session) == before
    assert session.append(b"\x8c\x8d") == 2
    assert session.ids == gpt2.encode("Hello world 🌍")


@settings(max_examples=rounds(1500))
@given(CHUNKS, st.integers(0, 30))
def test_replace_equals_pythons_incremental_decoder(chunks, cut):
    session = families.load("gpt2").tokenizer.session(errors="replace")
    decoder, text = codecs.getincrementaldecoder("utf-8")("replace"), ""
    for chunk in chunks:
        session.append(chunk)
        text += decoder.decode(chunk)
        assert (session.text, session.pending) == (text, decoder.getstate()[0])
    kept = b"".join(chunks)[:cut]
    session.truncate(len(kept))
    assert session.text == codecs.getincrementaldecoder("utf-8")("replace").decode(kept)
    session.verify()


@settings(max_examples=rounds(500))
@given(CHUNKS.map(b"".join))
def test_encode_accepts_exactly_what_python_decodes(data):
    tokenizer = families.load("gpt2").tokenizer
    if data.decode(errors="ignore").encode() == data:
        assert tokenizer.encode(data) == tokenizer.encode(data.decode())
    else:
        with pytest.raises(UnicodeDecodeError):
            tokenizer.encode(data)


@pytest.mark.parametrize("wrap", [list, tuple, iter, numpy.array, tensor])
def test_append_ids_gives_the_canonical_ids(gpt2, wrap):
    session = gpt2.session()
    assert (session.append_ids(wrap([71, 72])), session.text, session.ids) == (0, "hi", [5303])
    assert gpt2.token_bytes(50256) == b"<|endoftext|>"
    assert gpt2.token_bytes(numpy.int64(12520)) == b" \xf0\x9f"


def test_token_bytes_of_a_sentencepiece_vocabulary():
    vocab = {"▁": 0, "a": 1, "▁a": 2, "<0x0A>": 3, "▁▁": 4}
    whole = {
        "pre_tokenizer": {"type": "Metaspace", "replacement": "▁"},
        "model": {"vocab": vocab, "merges": [["▁", "a"]], "byte_fallback": True},
        "added_tokens": [small.added("▁▁"), small.added("<end▁it>", special=True)],
    }
    spelled = map(small.family_of(whole).tokenizer.token_bytes, range(2, 6))
    assert list(spelled) == [b" a", b"\n", b"  ", "<end▁it>".encode()]


@pytest.mark.parametrize("duplicate", [IncrementalSession.fork, copy.copy, copy.deepcopy])
def test_forks_are_independent(roberta, duplicate):
    session = roberta.session(b"one \xc3", add_special_tokens=False, errors="replace")
    fork = duplicate(session)
    session.append(b"\xa9")
    fork.append("two")
    assert (session.text, fork.text) == ("one é", "one \ufffdtwo")
    session.verify()
    fork.verify()


class Tagged(IncrementalSession):
    __slots__ = ("__dict__", "__hidden", "slot", "unset")

    def __init__(self, tokenizer, tags):
        super().__init__(tokenizer, "text")
        self.tags, self.slot, self.__hidden, self.itself = tags, 1, 2, self

    def hidden(self):
        return self.__hidden


class NamedTokenizer(IncrementalTokenizer):
    pass


def through_a_pickle(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(
    ("duplicate", "is_deep"),
    [(Tagged.fork, False), (copy.copy, False), (copy.deepcopy, True), (through_a_pickle, True)],
)
def test_copies_keep_the_attributes_of_a_subclass(duplicate, is_deep):
    session = Tagged(small.compile_definition(), ["a"])
    twin = duplicate(session)
    assert (type(twin), twin.text, twin.tags, twin.slot) == (Tagged, "text", ["a"], 1)
    assert (twin.hidden(), hasattr(twin, "unset")) == (2, False)
    assert (twin.tags is not session.tags, twin.itself is twin) == (is_deep, is_deep)


def test_a_pickled_tokenizer_keeps_the_attributes_of_a_subclass():
    tokenizer = NamedTokenizer.from_str(json.dumps(small.definition()))
    tokenizer.name = "small"
    assert through_a_pickle(tokenizer).name == "small"


def test_a_subclass_is_given_a_tokenizer_by_from_pretrained():
    class Keeping(IncrementalSession):
        def __init__(self, tokenizer):
            super().__init__(tokenizer)
            self.tokenizer = tokenizer

    assert type(Keeping.from_pretrained(families.GPT2).tokenizer) is IncrementalTokenizer


def test_ids_at_is_no_edit_of_a_subclass(gpt2):
    class Logging(IncrementalSession):
        def truncate(self, num_bytes):
            raise AssertionError

    assert Logging(gpt2, "Hello world").ids_at(5) == [15496]


def test_a_session_keeps_its_tokenizer_alive():
    session = small.compile_definition().session("ab").fork()
    gc.collect()
    small.compile_definition(merges=[("x", "y")])
    session.append("c abc")
    session.verify()


def test_verify_shows_the_first_difference(gpt2, roberta):
    session = gpt2.session(TEXT)
    session._compiled = roberta._compiled
    with pytest.raises(
        MismatchError, match=r"(?s)index 0.*The quick.*session: +464.*Face: 0:'<s>'"
    ):
        session.verify()


def test_options_are_checked(gpt2):
    with pytest.raises(ValueError, match="errors"):
        gpt2.session(errors="ignore")
    with pytest.raises(TypeError, match="did you mean 'errors'"):
        IncrementalSession.from_pretrained(families.GPT2, error="replace")
    with pytest.raises(TypeError, match="not a str"):
        IncrementalSession("openai-community/gpt2")
    with pytest.raises(TypeError, match="from_pretrained"):
        IncrementalTokenizer()


def test_edits_that_undo_each_other_retain_no_more_memory(family):
    session = family.tokenizer.session("An opening line. " * 100)

    def cycle(count):
        length = session.num_bytes
        for step in range(count):
            session.append(" and more é" * (step % 70))
            session.truncate(length)
        return sys.getsizeof(session)

    assert cycle(500) == cycle(3000)


LARGE = "A line of the text, with é. " * 200_000


@pytest.mark.parametrize(
    "shrink",
    [
        lambda session: session.truncate(6),
        lambda session: session.update("A line"),
        lambda session: (session.update("Another"), session.update(b"A line")),
        lambda session: [session.truncate(size) for size in (4_000_000, 2_000_000, 1_000_000, 6)],
    ],
)
@pytest.mark.parametrize("in_main_thread", [True, False])
def test_a_session_gives_memory_back(gpt2, shrink, in_main_thread):
    session = gpt2.session(LARGE.encode() + b"\xff" + b"a" * 500_000, errors="replace")
    most = sys.getsizeof(session)
    if in_main_thread:
        shrink(session)
    else:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(shrink, session).result()
    assert sys.getsizeof(session) < most / 3
    session.append(" goes on")
    assert session.ids == families.load("gpt2").hf.encode("A line goes on").ids


def test_an_emptied_session_is_as_small_as_a_new_one(family):
    session = family.tokenizer.session(LARGE)
    session.truncate(0)
    assert sys.getsizeof(session) < sys.getsizeof(family.tokenizer.session()) + 4096
    with pytest.raises(UnicodeDecodeError):
        session.append(LARGE.encode() + b"\xff")
    assert sys.getsizeof(session) < sys.getsizeof(family.tokenizer.session()) + 4096


@pytest.mark.parametrize(
    ("low", "high"), [(0, 1_000_000), (1_000_000, 1_900_000), (2_000_000, 5_000_000)]
)
def test_going_back_and_forth_moves_no_memory(gpt2, low, high):
    data, sizes = LARGE.encode(), set()
    session = gpt2.session(data[:high])
    for _ in range(3):
        session.truncate(low)
        sizes.add(sys.getsizeof(session))
        session.append(data[low:high])
        sizes.add(sys.getsizeof(session))
    assert max(sizes) < 1.01 * min(sizes)


def test_a_long_text_is_read_whole(gpt2):
    text = "a" * 1_500_000 + "é€" * 400_000 + "🌍" * 400_000
    assert gpt2.session(text).text == text
