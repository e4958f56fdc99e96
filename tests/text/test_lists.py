"""The lists that the core returns are ordinary ones. Also run under the sanitizers."""

import gc
import sys
import weakref

import pytest
from support import small
from support.systems import IS_FREE_THREADED


@pytest.fixture
def tokenizer():
    """Its ids are above those that Python keeps for ever."""
    return small.compile_definition(model={"vocab": {"a": 5000, "b": 6000}, "merges": []})


@pytest.fixture
def no_automatic_collection():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_automatic_collection")
def test_the_youngest_collection_finds_a_cycle_through_a_batch(tokenizer):
    class Holder:
        pass

    holder = Holder()
    holder.lists = tokenizer.encode_batch(["ab"] * 5000)
    holder.lists[77].append(holder)
    alive = weakref.ref(holder)
    del holder
    assert alive().lists[78] == [5000, 6000]
    gc.collect(0)
    assert alive() is None


def test_a_batch_made_during_a_collection(tokenizer):
    made = []

    class Finalized:
        def __del__(self):
            made.extend(tokenizer.encode_batch(["ab"] * 50))

    for generation in range(3):
        cycle = Finalized()
        cycle.itself = cycle
        del cycle
        gc.collect(generation)
    gc.collect()
    assert made == [[5000, 6000]] * 150


@pytest.mark.skipif(IS_FREE_THREADED, reason="without the GIL, no int is kept")
def test_each_item_holds_one_reference(tokenizer):
    [kept] = tokenizer.encode("a")
    before = sys.getrefcount(kept)
    lists = [tokenizer.encode("ab" * 700), *tokenizer.encode_batch(["ba"] * 300)]
    assert sys.getrefcount(kept) == before + 1000
    del lists
    assert sys.getrefcount(kept) == before
