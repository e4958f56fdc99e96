"""An object of the core lives as long as anything can reach it. Also run under AddressSanitizer."""

import gc
import json
import subprocess
import sys
import threading

import pytest
from support import small
from support.systems import IS_FREE_THREADED
from tokenizers import Tokenizer

from cwbpe_hf.engine import Engine

DEFINITION = json.dumps(small.definition())
AT_EXIT = """
import sys
from cwbpe_hf import IncrementalTokenizer

def run(session):
    try:
        while True:
            yield session.append(" abc")
    finally:
        session.append(" ab" * 100)
        print(session[:3], session.text[:6], len(session.fork()), session.offsets(-1))

stream = run(IncrementalTokenizer.from_str(sys.argv[1]).session("ab"))
next(stream)
"""
IN_A_SUBINTERPRETER = """
import sys, _testcapi
code = f'''
import sys; sys.path[:] = {sys.path!r}
import cwbpe_hf
print(cwbpe_hf.IncrementalTokenizer.from_str({sys.argv[1]!r}).session("abc")[:], flush=True)
'''
assert _testcapi.run_in_subinterp(code) == 0
assert "cwbpe_hf" not in sys.modules
"""


def python(script):
    command = [sys.executable, "-c", script, DEFINITION]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.strip()


def finalized_in_a_cycle(make, use):
    """What `use` gives when the collector closes a generator that is in a cycle with the object."""
    seen = []

    class Request:
        def __init__(self):
            self.held = make()
            self.stream = self.run()

        def run(self):
            try:
                yield
            finally:
                seen.append(use(self.held))

    request = Request()
    next(request.stream)
    del request
    gc.collect()
    return seen


def test_a_session_in_a_cycle_serves_finalizers():
    def use(session):
        session.append(" more" * 100)
        return session.fork()[:]

    seen = finalized_in_a_cycle(lambda: small.compile_definition().session("Hello"), use)
    assert seen == [Tokenizer.from_str(DEFINITION).encode("Hello" + " more" * 100).ids]


def test_a_tokenizer_in_a_cycle_serves_finalizers():
    seen = finalized_in_a_cycle(
        small.compile_definition, lambda tokenizer: tokenizer.encode("abc ab")
    )
    assert seen == [Tokenizer.from_str(DEFINITION).encode("abc ab").ids]


def test_an_engine_and_a_stream_in_a_cycle_serve_finalizers():
    def use(stream):
        stream.append(b"ab" * 100)
        return stream.tokens()

    merges = [(b"a", b"b")]
    assert finalized_in_a_cycle(lambda: Engine(merges).stream(), use) == [[b"ab"] * 100]
    assert finalized_in_a_cycle(lambda: Engine(merges), lambda e: use(e.stream())) == [
        [b"ab"] * 100
    ]


def test_a_finalizer_can_bring_a_session_back():
    [session] = finalized_in_a_cycle(lambda: small.compile_definition().session("ab"), lambda s: s)
    gc.collect()
    session.append("c")
    assert session.ids == Tokenizer.from_str(DEFINITION).encode("abc").ids


def test_a_generator_that_is_suspended_at_exit():
    expected = Tokenizer.from_str(DEFINITION).encode("ab abc" + " ab" * 100)
    assert python(AT_EXIT) == f"{expected.ids[:3]} ab abc {len(expected)} {expected.offsets[-1:]}"


def test_starting_a_session_again_frees_nothing_that_another_thread_uses():
    tokenizer = small.compile_definition()
    session = tokenizer.session()
    for _ in range(5):
        thread = threading.Thread(target=session.append, args=("abc " * 200_000,))
        thread.start()
        while thread.is_alive():
            try:
                session.__init__(tokenizer)
            except RuntimeError:
                continue
    session.update("abc")
    assert session.ids == Tokenizer.from_str(DEFINITION).encode("abc").ids


@pytest.mark.skipif(IS_FREE_THREADED, reason="there, cffi's modules load in no subinterpreter")
def test_a_subinterpreter_has_classes_of_its_own():
    pytest.importorskip("_testcapi")
    assert python(IN_A_SUBINTERPRETER) == str(Tokenizer.from_str(DEFINITION).encode("abc").ids)
