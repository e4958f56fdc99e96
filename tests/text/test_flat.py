"""`encode_flat`, on lists and on Arrow arrays. Also run under the sanitizers."""

import json
import subprocess
import sys
import tracemalloc
from collections import UserDict
from itertools import pairwise
from types import MappingProxyType

import numpy
import pandas
import pyarrow
import pytest
from support import small
from tokenizers import Tokenizer

from cwbpe_hf import IncrementalTokenizer

ENDS = {"type": "BertProcessing", "cls": ["<s>", 1], "sep": ["</s>", 2]}
DEFINITION = json.dumps(small.definition(post_processor=ENDS))
HF = Tokenizer.from_str(DEFINITION)
TEXTS = ["", "abc é " * 9000, *(f"ab {n} 🌍" * (n % 7) for n in range(3000)), "x" * 40_000, ""]
KINDS = [pyarrow.string(), pyarrow.large_string(), pyarrow.binary(), pyarrow.large_binary()]


@pytest.fixture(scope="module")
def tokenizer():
    return IncrementalTokenizer.from_str(DEFINITION)


def check(flat, texts, **options):
    ids, offsets = flat
    assert (ids.dtype, offsets.dtype) == (numpy.int32, numpy.int64)
    assert (offsets[0], offsets[-1]) == (0, len(ids))
    rows = [ids[start:end].tolist() for start, end in pairwise(offsets)]
    assert rows == [encoding.ids for encoding in HF.encode_batch(texts, **options)]


@pytest.mark.parametrize("num_threads", [None, 1, 3])
@pytest.mark.parametrize("special", [False, True])
def test_lists(tokenizer, num_threads, special):
    flat = tokenizer.encode_flat(TEXTS, add_special_tokens=special, num_threads=num_threads)
    check(flat, TEXTS, add_special_tokens=special)


def test_it_takes_what_a_batch_takes(tokenizer):
    texts = ["é", "é".encode(), bytearray("é".encode()), memoryview("é".encode()), numpy.str_("é")]
    check(tokenizer.encode_flat(iter(texts)), ["é"] * 5)
    with pytest.raises(TypeError, match="use encode"):
        tokenizer.encode_flat("one text")
    with pytest.raises(ValueError, match="num_threads"):
        tokenizer.encode_flat(["a"], num_threads=0)
    with pytest.raises(TypeError, match=r"texts\[1\]"):
        tokenizer.encode_flat(["a", None])


@pytest.mark.parametrize("texts", [[], [""], ["", ""]])
def test_no_ids(tokenizer, texts):
    for given in (texts, pyarrow.array(texts, "string"), pyarrow.chunked_array([texts], "string")):
        flat = tokenizer.encode_flat(given, add_special_tokens=False)
        check(flat, texts, add_special_tokens=False)
    check(tokenizer.encode_flat(pyarrow.chunked_array([], "string")), [])


def test_the_arrays_are_the_callers_own(tokenizer):
    flat = tokenizer.encode_flat(TEXTS)
    for array in tokenizer.encode_flat(TEXTS):
        assert array.flags.aligned
        array[:] = 0
    check(flat, TEXTS)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_arrow_arrays(tokenizer, kind):
    whole = pyarrow.array(TEXTS).cast(kind)
    check(tokenizer.encode_flat(whole), TEXTS)
    check(tokenizer.encode_flat(whole[5:900]), TEXTS[5:900])
    chunked = pyarrow.chunked_array([whole[9:70], whole[3:3], whole[:2], whole[2000:]])
    texts = TEXTS[9:70] + TEXTS[:2] + TEXTS[2000:]
    check(tokenizer.encode_flat(chunked), texts)
    check(tokenizer.encode_flat(chunked[30:-30]), texts[30:-30])


def test_arrow_arrays_that_are_laid_out_otherwise(tokenizer):
    check(tokenizer.encode_flat(pyarrow.array(TEXTS * 2).dictionary_encode()[3:]), (TEXTS * 2)[3:])
    check(tokenizer.encode_flat(pyarrow.array(TEXTS, pyarrow.string_view())[3:]), TEXTS[3:])
    with pytest.raises(TypeError, match="strings, not of int64"):
        tokenizer.encode_flat(pyarrow.array([1]))


@pytest.mark.parametrize("dtype", ["string[pyarrow]", pandas.ArrowDtype(pyarrow.string()), object])
def test_a_column_of_pandas(tokenizer, dtype):
    column = pandas.Series(TEXTS, dtype=dtype, index=["columns", *range(1, len(TEXTS))])
    check(tokenizer.encode_flat(column), TEXTS)
    check(tokenizer.encode_flat(pandas.concat([column[9:], column[:3]])), TEXTS[9:] + TEXTS[:3])
    check(tokenizer.encode_flat(pandas.Index(column[:9:2])), TEXTS[:9:2])
    assert tokenizer.encode_batch(column[:5]) == [
        encoding.ids for encoding in HF.encode_batch(TEXTS[:5])
    ]
    with pytest.raises(TypeError, match=r"texts\[1\]"):
        tokenizer.encode_flat(pandas.Series(["a", None], dtype=dtype))


class Record:
    """A mapping that is not registered as one."""

    keys = items = __iter__ = lambda self: iter(["text"])


def data_set(columns):
    from datasets import Dataset

    return Dataset.from_dict(columns)


@pytest.mark.parametrize("method", ["encode_batch", "encode_flat"])
@pytest.mark.parametrize(
    "make",
    [
        dict,
        UserDict,
        MappingProxyType,
        lambda columns: Record(),
        pandas.DataFrame,
        lambda columns: pandas.DataFrame(columns).to_records(),
        pyarrow.table,
        pyarrow.RecordBatch.from_pydict,
        data_set,
        lambda columns: data_set(columns).to_iterable_dataset(),
    ],
)
def test_a_table_is_not_taken_for_the_names_of_its_columns(tokenizer, method, make):
    with pytest.raises(TypeError, match="pass the column"):
        getattr(tokenizer, method)(make({"text": ["a", "b"]}))


def test_the_keys_or_values_of_a_mapping_are_texts(tokenizer):
    check(tokenizer.encode_flat({"a": "b"}.keys()), ["a"])
    check(tokenizer.encode_flat({"a": "b"}.values()), ["b"])


@pytest.mark.parametrize(
    "make",
    [
        pyarrow.array,
        lambda texts: pyarrow.array(texts, pyarrow.string_view()),
        lambda texts: pandas.Series(texts, dtype="string[pyarrow]"),
    ],
)
def test_arrow_text_becomes_no_python_object(make):
    tokenizer = small.compile_definition(model={"vocab": {"a": 0}, "merges": []})  # it drops "b"
    texts = make(["b" * 10_000] * 300)
    tokenizer.encode_flat(texts[:1])
    tracemalloc.start()
    try:
        tokenizer.encode_flat(texts)
        assert tracemalloc.get_traced_memory()[1] < 300_000
    finally:
        tracemalloc.stop()


def test_a_null_is_named_by_its_index(tokenizer):
    array = pyarrow.array([None, "a", "b", None, "c"])
    check(tokenizer.encode_flat(array[1:3]), ["a", "b"])
    for texts, index in [
        (array[1:], 2),
        (array[1:].dictionary_encode(), 2),
        (pyarrow.chunked_array([array[1:3], array[2:]]), 3),
        (pyarrow.array([None]), 0),
    ]:
        with pytest.raises(TypeError, match=rf"texts\[{index}\].*null"):
            tokenizer.encode_flat(texts)


def test_broken_arrow_arrays(tokenizer):
    with pytest.raises(UnicodeDecodeError, match=r"texts\[2\]"):
        tokenizer.encode_flat(pyarrow.chunked_array([[b"a"], [b"b", b"\xc3", b"\xa9"]]))
    offsets = numpy.array([0, 1, 2, 3], numpy.int32)
    buffers = [None, pyarrow.py_buffer(offsets), pyarrow.py_buffer(b"abc")]
    array = pyarrow.Array.from_buffers(pyarrow.string(), 3, buffers)
    for offsets[2] in (0, 99, -1):
        with pytest.raises(ValueError, match=r"texts\[1\].*offsets"):
            tokenizer.encode_flat(array)


def test_lists_need_no_pyarrow():
    code = (
        "import sys, cwbpe_hf\n"
        "sys.modules['pyarrow'] = None\n"
        "print(*cwbpe_hf.IncrementalTokenizer.from_str(sys.argv[1]).encode_flat(['abc'])[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, DEFINITION])
    assert list(map(int, printed.split())) == HF.encode("abc").ids
