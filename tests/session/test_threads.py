"""Threads and fork, through the Python interface. tests/native checks the C side for races."""

import contextlib
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import texts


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


def test_sessions_go_on_in_a_forked_child(gpt2):
    session, expected = gpt2.session("Hello"), gpt2.encode("Hello world")

    def child():
        session.append(" world")
        assert session.ids == gpt2.encode("Hello world") == expected

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert (process.exitcode, session.text) == (0, "Hello")
