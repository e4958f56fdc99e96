"""Runs on a package built with faulty_memory.c: each failed allocation must be a MemoryError."""

import ctypes
import gc
import itertools
import json
import os
import pickle
import tempfile

from support import small

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._compile.rank_table import RankTable
from cwbpe_hf._compile.specs import compile_pipeline
from cwbpe_hf._core import native, objects
from cwbpe_hf._core.bridge import words
from cwbpe_hf.engine import Engine

faulty = ctypes.CDLL(native.__file__)
faulty.fail_allocation.argtypes = [ctypes.c_long]
faulty.fail_allocation.restype = ctypes.c_bool
faulty.live_allocations.restype = ctypes.c_long

DEFINITION = json.dumps(
    small.definition(normalizer={"type": "NFC"}, added_tokens=[small.added("<é>", normalized=True)])
)
TEXT = "abc e\u0301 <é> " * 20 + "a" * 100


def fail_each_allocation(call, check=lambda: None):
    for allocation in itertools.count():
        faulty.fail_allocation(allocation)
        try:
            call()
        except MemoryError:
            assert faulty.fail_allocation(-1)
            check()
        else:
            assert not faulty.fail_allocation(-1), "a failure went unreported"
            assert allocation > 0, "the call allocates nothing"
            return allocation


def use_engine():
    stream = Engine([(b"a", b"b")]).stream()
    stream.append(b"ab" * 100)
    assert stream.tokens() == [b"ab"] * 100


def fail_while_trimming(tokenizer):
    """Memory that cannot be given back is no error."""
    for allocation in itertools.count():
        session = tokenizer.session(TEXT + "ab " * 1_500_000)
        faulty.fail_allocation(allocation)
        try:
            session.truncate(len(TEXT.encode()))
        except MemoryError:
            faulty.fail_allocation(-1)
            continue
        failed = faulty.fail_allocation(-1)
        assert (session.text, session.ids) == (TEXT, tokenizer.encode(TEXT))
        if not failed:
            return allocation


def fail_in_session(tokenizer, call):
    session, expected = tokenizer.session(TEXT, errors="replace"), tokenizer.encode(TEXT)

    def unchanged():
        assert (session.text, session.ids) == (TEXT, expected)

    return fail_each_allocation(lambda: call(session), unchanged)


def main():
    failures = fail_each_allocation(use_engine)
    failures += fail_each_allocation(lambda: IncrementalTokenizer.from_str(DEFINITION))
    marked = "\ufeff" + DEFINITION  # Python's parser reads this one's tables.
    failures += fail_each_allocation(lambda: compile_pipeline(marked.encode()))
    tokens = [*(bytes([byte]) for byte in range(256)), b"ab", b"abc"]
    table = RankTable(".", {}, words(map(len, tokens)), words(range(258)), b"".join(tokens))
    failures += fail_each_allocation(lambda: compile_pipeline(table.pack()))
    with tempfile.TemporaryDirectory() as os.environ["CWBPE_COMPILED_DIR"]:
        large = DEFINITION + " " * 300_000  # It gets a compiled file, which the next loads map.
        IncrementalTokenizer.from_str(large)
        failures += fail_each_allocation(lambda: IncrementalTokenizer.from_str(large))
    tokenizer = IncrementalTokenizer.from_str(DEFINITION)
    for call in [
        lambda session: session.append(TEXT.encode() * 9 + b"\xff"),
        lambda session: session.append("🌍" * 250),
        lambda session: session.append_ids([5] * 5000),
        lambda session: session.append_ids([5]),
        lambda session: tokenizer.token_bytes(5),
        lambda session: session.update("x" + TEXT * 9),
        lambda session: session.append("ab " * 1_500_000),  # arrays this large are mapped
        lambda session: session.fork(),
        lambda session: session.ids_at(300),
        lambda session: session.count_at(300),
        lambda session: tokenizer.head(TEXT, 40),
        lambda session: tokenizer.tail(TEXT * 400, 100_000),
        lambda session: tokenizer.split(TEXT, 40, separators=[" "]),
        lambda session: tokenizer.count(TEXT * 400),
        lambda session: session.offsets(),
        lambda session: objects.describe_text(tokenizer._compiled.pipeline.handle, TEXT, 0, 0),
        lambda session: pickle.loads(pickle.dumps(session)),
        lambda session: session.num_stable,
        lambda session: session.append(TEXT * 30),
        lambda session: session.ids,
        lambda session: tokenizer.encode(TEXT),
        lambda session: tokenizer.encode_batch([TEXT, "", bytearray(b"ab")], num_threads=1),
        lambda session: tokenizer.encode_batch(["é <é>", "", b"ab"] * 4, num_threads=1),
        lambda session: tokenizer.encode_flat(["é", TEXT * 9, "", "ab"], num_threads=1),
        lambda session: session.update(bytearray(b"x" * 900)),
    ]:
        failures += fail_in_session(tokenizer, call)
    return failures + fail_while_trimming(tokenizer)


if __name__ == "__main__":
    print(main(), "allocation failures")
    gc.collect()
    native.lib.cwbpe_trim_heap()  # Spare pages are kept on purpose.
    assert faulty.live_allocations() == 0
