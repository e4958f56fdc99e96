"""Threads and fork, through the Python interface. tests/native checks the C side for races."""

import contextlib
import copy
import gc
import multiprocessing
import operator
import pickle
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy
import pytest
from support import families, texts
from support.systems import needs_fork

from cwbpe_hf.engine import Engine


@pytest.fixture(autouse=True)
def _switch_threads_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def in_threads(work, count):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def test_many_threads_share_one_tokenizer(gpt2):
    text = "".join(corpus[:100_000] for corpus in texts.corpora())
    expected = [gpt2.session(text[index:]).ids for index in range(24)]
    batches = in_threads(lambda index: gpt2.encode_batch([text[index:], text], num_threads=2), 24)
    assert batches == [[ids, expected[0]] for ids in expected]
    assert in_threads(lambda index: gpt2.encode(text[index:]), 24) == expected


def test_threads_in_one_session_take_turns_or_are_turned_away(gpt2):
    session, words = gpt2.session(), [" red", " green", " blue" * 60, " black"]
    known = set(gpt2.encode("".join(words)))

    def work(index):
        done = 0
        for step in range(3000):
            with contextlib.suppress(RuntimeError):
                keep = session.append(words[index])
                done += 1
                assert set(session[keep:]) <= known
                assert session.offsets(-2)
                assert session.num_stable < len(session)
                if step % 500 == 0:
                    session.fork().verify()
        return done * len(words[index])

    assert sum(in_threads(work, 4)) == session.num_bytes > 0
    session.verify()


def test_readers_never_turn_each_other_away(gpt2):
    text = next(iter(texts.corpora()))[:100_000]
    session, expected = gpt2.session(text), families.load("gpt2").hf.encode(text)
    ids, offsets, stable = expected.ids, expected.offsets, session.fork().num_stable
    size = len(text.encode())
    readers = [
        lambda: session.fork().ids == ids,
        lambda: len(copy.copy(session)) == len(ids),
        lambda: session.offsets() == offsets,
        lambda: session.text == text,
        lambda: session.ids_at(size) == ids,
        lambda: numpy.asarray(session).tolist() == ids,
        lambda: session.model_inputs("np")["input_ids"].tolist() == [ids],
        lambda: session[::2] == ids[::2],
        lambda: sys.getsizeof(session) > size,
    ]
    assert all(read() for read in readers)
    pickled = pickle.dumps(session)

    def work(index):
        for step in range(150):
            assert readers[(index + step) % len(readers)]()
            assert (len(session), session[-3:], session.num_stable) == (len(ids), ids[-3:], stable)
        session.verify()
        assert pickle.dumps(session) == pickled

    in_threads(work, 4)


def test_readers_of_a_stream_never_turn_each_other_away():
    stream = Engine([(b"a", b"b")]).stream(count_probes=True)
    stream.append(b"ab" * 50_000)
    probes = stream.probes

    def work(_):
        for _ in range(100):
            assert len(stream.tokens()) == 50_000
            assert (stream.last_token, stream.probes) == (b"ab", probes)

    in_threads(work, 4)


@needs_fork
def test_a_forked_child_can_edit_what_other_threads_were_reading(gpt2):
    session, stop = gpt2.session("Hello " * 500_000), threading.Event()

    def read():
        while not stop.is_set():
            session.fork()

    def child():
        session.update("Hello world")
        assert session.ids == [15496, 995]

    with ThreadPoolExecutor(2) as pool:
        reading = [pool.submit(read) for _ in range(2)]
        try:
            for _ in range(5):
                process = multiprocessing.get_context("fork").Process(target=child)
                process.start()
                process.join()
                assert process.exitcode == 0
        finally:
            stop.set()
    assert [future.result() for future in reading] == [None, None]


def test_another_thread_runs_while_a_long_list_is_made(gpt2):
    """The slice is too short to be copied without the GIL, and no Python code runs between the
    looks at `ticks`."""
    session, ticks, stop = gpt2.session(" a" * 1_000_000), [], threading.Event()

    def tick():
        while not stop.is_set():
            ticks.append(time.sleep(0))

    def ticked_meanwhile():
        calls = [ticks.__len__, partial(session.__getitem__, slice(None)), ticks.__len__]
        before, _, after = map(operator.methodcaller("__call__"), calls)
        return after > before

    with ThreadPoolExecutor(1) as pool:
        pool.submit(tick)
        try:
            assert any(ticked_meanwhile() for _ in range(200))
        finally:
            stop.set()


def test_long_results_start_no_collection(gpt2):
    lines, session, phases = [" marker"] * 20_000, gpt2.session(" marker" * 20_000), []
    for call in (partial(gpt2.encode_batch, lines), session.offsets):
        gc.collect()
        gc.callbacks.append(lambda phase, _: phases.append(phase))
        try:
            call()
        finally:
            gc.callbacks.pop()
    assert phases.count("start") <= 2  # One may follow each call.
    assert gc.isenabled()


def test_the_collector_knows_the_lists_that_are_returned(gpt2):
    lists = gpt2.encode_batch(["", "a", " a" * 1000])
    session = gpt2.session(" a" * 1000)
    assert all(map(gc.is_tracked, [lists, *lists, session.ids, session.offsets()]))


def test_a_buffer_that_changes_during_an_append(gpt2):
    buffer, stop = bytearray("é🌍 ".encode() * 30_000), threading.Event()

    def scribble():
        while not stop.is_set():
            for pattern in (b"\xf0\x9f\x8c\xf0\xf0 \xe2", "é🌍 ".encode()):
                buffer[:] = pattern * 30_000

    thread = threading.Thread(target=scribble)
    thread.start()
    try:
        for errors in ("strict", "replace") * 4:
            session = gpt2.session(errors=errors)
            with contextlib.suppress(UnicodeDecodeError):
                session.append(buffer)
            session.verify()
    finally:
        stop.set()
        thread.join()


@needs_fork
def test_sessions_go_on_in_a_forked_child(gpt2):
    session, expected = gpt2.session("Hello"), gpt2.encode("Hello world")

    def child():
        session.append(" world")
        assert session.ids == gpt2.encode("Hello world") == expected

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert (process.exitcode, session.text) == (0, "Hello")
