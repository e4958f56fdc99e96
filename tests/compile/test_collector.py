"""Loading pauses the garbage collector, and leaves it as the program had it."""

import contextlib
import gc
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import small
from support.systems import needs_fork

from cwbpe_hf import IncrementalTokenizer, InvalidTokenizerError
from cwbpe_hf._compile import specs


def settings():
    return gc.isenabled(), gc.get_threshold()


def collects():
    return gc.isenabled() and gc.get_threshold()[0] > 0


@pytest.fixture(autouse=True)
def _put_the_settings_back():
    threshold = gc.get_threshold()
    yield
    gc.enable()
    gc.set_threshold(*threshold)


@pytest.fixture
def loading(monkeypatch):
    """Keeps another thread in the middle of a load, for the length of a `with`."""
    parse = specs.parse

    @contextlib.contextmanager
    def held():
        inside, go_on = threading.Event(), threading.Event()

        def wait_and_parse(definition):
            inside.set()
            go_on.wait()
            return parse(definition)

        monkeypatch.setattr(specs, "parse", wait_and_parse)
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(small.compile_definition)
            inside.wait()
            try:
                yield
            finally:
                go_on.set()
        load.result()

    return held


@pytest.mark.parametrize("switch", [gc.enable, gc.disable])
@needs_fork
def test_a_child_forked_during_a_load_has_the_programs_settings(loading, switch):
    switch()
    before = settings()

    def child():
        assert settings() == before

    with loading():
        assert not collects()
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
    assert (process.exitcode, settings()) == (0, before)


def test_loads_that_overlap(loading):
    before = settings()
    with contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        first.enter_context(loading())
        second.enter_context(loading())
        first.close()
    assert settings() == before


def test_what_the_program_sets_during_a_load_stays(loading):
    with loading():
        gc.disable()
        gc.set_threshold(1234)
    assert (gc.isenabled(), gc.get_threshold()[0]) == (False, 1234)


def test_a_load_that_fails():
    before = settings()
    with pytest.raises(InvalidTokenizerError):
        IncrementalTokenizer.from_str("{")
    assert settings() == before
