"""Our encodings where they meet Hugging Face's own, other processes, and unusual arguments."""

import copy
import operator
import pickle
import subprocess
import sys

import numpy
import pytest
from support import families, small, texts
from support.twins import COLUMNS, Twins, describe, small_tokenizer, with_encodings
from support.versions import STOPS_EARLY
from tokenizers import Encoding, processors

from cwbpe_hf._drop_in.encodings.token_table import TokenTable

PAIR = ("abc a b c é d e f", " a bc ab abc<e> x y")
CUT = {"truncation": True, "max_length": 9, "stride": 1, "padding": "max_length"}
LOOK_UPS = """token_to_sequence token_to_chars token_to_word char_to_token char_to_word
    word_to_tokens word_to_chars""".split()  # noqa: SIM905
READ_IN_ANOTHER_PROCESS = """
import pickle, sys

result = pickle.load(sys.stdin.buffer)
print(ascii([(row.tokens, row.offsets, row.word_ids) for row in result[0].overflowing]))
"""


@pytest.fixture
def twins():
    roberta = {"type": "RobertaProcessing", "trim_offsets": True, "add_prefix_space": True}
    ends = {"cls": ["<c>", 1], "sep": ["<s>", 2]}
    return Twins(small_tokenizer(definition=small.definition(post_processor=roberta | ends)))


def test_whole_documents(name):
    twins = Twins(families.auto_tokenizer(name))
    special = twins.stock.eos_token
    document = f" {special}  ".join(text[:15_000] for text in texts.corpora())

    def read(hf):
        result = hf(document, verbose=False)
        chars = [result.char_to_token(char) for char in range(0, len(document), 37)]
        return with_encodings(result), chars, hf.tokenize(document.replace(special, ""))

    assert twins.check(read)


@pytest.mark.filterwarnings("ignore:.*Encoding.words")
def test_no_member_is_missing(twins):
    ours = twins.patched("a")[0]
    assert isinstance(ours, Encoding)
    assert [name for name in dir(Encoding) if name[0] != "_" and not hasattr(ours, name)] == []
    assert twins.check(lambda hf: hf("a b")[0].words)
    for name in COLUMNS:
        with pytest.raises(AttributeError):
            setattr(ours, name, [])
    ours.note = "Hugging Face's take attributes too"


@pytest.mark.parametrize("name", LOOK_UPS)
def test_unusual_indices(twins, name):
    for index in (-1, 2.0, None, "1", True, numpy.int64(2), 1 << 32, 1 << 64):
        twins.check(lambda hf, index=index: getattr(hf(*PAIR)[0], name)(index), index)
        if not name.startswith("token"):
            twins.check(lambda hf, index=index: getattr(hf(*PAIR)[0], name)(1, index), index)


@pytest.mark.parametrize("name", LOOK_UPS)
def test_arguments_by_name(twins, name):
    first = {"token": "token_index", "char": "char_pos", "word": "word_index"}[name.split("_")[0]]
    for args, named in [
        ((), {first: 2}),
        ((2,), {"sequence_index": 1}),
        ((), {"sequence_index": 1, first: 2}),
        ((), {"sequence_index": 1}),
        ((2,), {first: 1}),
        ((2,), {"other": 1}),
        ((2, 1, 0), {}),
        ((), {}),
    ]:
        look_up = operator.methodcaller(name, *args, **named)
        assert twins.check(lambda hf, method=look_up: method(hf(*PAIR)[0]), look_up) is not False


def test_a_look_up_that_raises_reads_no_text(twins, monkeypatch):
    window = twins.patched(*PAIR, **CUT)[0]
    monkeypatch.delattr(TokenTable, "block")
    with pytest.raises(TypeError):
        window.word_to_chars(None)


@pytest.mark.skipif(STOPS_EARLY, reason="these versions of tokenizers lose the overflow")
def test_the_pickle_of_a_window_holds_no_other(twins):
    options = {"truncation": True, "max_length": 32, "return_overflowing_tokens": True}
    stock, ours = (hf(PAIR[0] * 300, **options) for hf in (twins.stock, twins.patched))
    for row in (0, 1, len(stock.encodings) - 1):
        assert len(pickle.dumps(ours[row])) < 2 * len(pickle.dumps(stock[row]))
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(ours[7]))))
    assert describe(again) == describe(stock[7])


def test_words_are_read_as_they_were_at_the_call(twins):
    def read(hf):
        words = [["abc", " a", "é<e>"], []]
        result = hf(words, is_split_into_words=True)
        words[0].clear()
        return with_encodings(result)

    assert twins.check(read)


def test_which_sequence_a_token_is_in(twins):
    def read(hf):
        result = hf(*PAIR, padding="max_length", max_length=40, padding_side="left")
        return [result.token_to_sequence(token) for token in range(42)]

    assert twins.check(read)


@pytest.mark.parametrize(
    "change",
    [
        lambda encoding: encoding.pad(20, direction="left", pad_id=3),
        lambda encoding: encoding.truncate(4, stride=1),
        lambda encoding: encoding.set_sequence_id(1),
        lambda encoding: encoding.__setstate__(Encoding().__getstate__()),
    ],
)
def test_a_change_hands_the_row_to_hugging_face(twins, change):
    def read(hf):
        result = hf(*PAIR, **CUT)
        change(result[0])
        return (
            result.tokens(),
            result[0],
            copy.copy(result[0]),
            pickle.loads(pickle.dumps(result))[0],
        )

    assert twins.check(read) is False


@pytest.mark.parametrize(
    "use",
    [
        lambda hf, result: Encoding.merge(result.encodings),
        lambda hf, result: result[0].merge(encodings=result[:], growing_offsets=False),
        lambda hf, result: hf.backend_tokenizer.post_process(result[0], pair=result[1]),
        lambda hf, result: processors.BertProcessing(("s", 1), ("c", 2)).process(result[0]),
    ],
)
def test_hugging_face_takes_them(twins, use):
    assert twins.check(lambda hf: use(hf, hf(list(PAIR), add_special_tokens=False))) is False


def test_they_open_where_there_is_no_tokenizer(twins):
    data = pickle.dumps(twins.patched(*PAIR, **CUT))
    command = [sys.executable, "-c", READ_IN_ANOTHER_PROCESS]
    output = subprocess.run(command, input=data, check=True, stdout=subprocess.PIPE).stdout
    rows = twins.stock(*PAIR, **CUT)[0].overflowing
    assert output.decode().strip() == ascii(
        [(row.tokens, row.offsets, row.word_ids) for row in rows]
    )
    assert twins.patched.cache_info().delegated == STOPS_EARLY


def test_they_do_not_follow_changes_to_the_columns_or_the_texts(twins):
    def read(hf):
        given = list(PAIR)
        result = hf(given, return_offsets_mapping=True)
        given[0] = "other"
        for column in result.values():
            column[0].clear()
        result[0].ids.clear()
        return with_encodings(result)

    assert twins.check(read)


def test_they_are_in_a_plain_list(twins):
    assert twins.check(lambda hf: tuple(list.copy(hf(list(PAIR)).encodings)))
    assert type(twins.patched(list(PAIR)).encodings) is list


def test_a_pair_template_that_repeats_a_text_is_left_to_hugging_face(twins):
    template = processors.TemplateProcessing(single="$A", pair="$A $B $A")
    twins.change(lambda hf: setattr(hf.backend_tokenizer, "post_processor", template))
    assert twins.check(lambda hf: with_encodings(hf(PAIR[0])))
    assert twins.check(lambda hf: describe(hf(*PAIR))) is False
