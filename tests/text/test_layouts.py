"""The ways to lists that leave the stable ABI, and those that stay in it."""

import gc
import sys
import weakref

import pytest
from support import small

from cwbpe_hf._core.objects import use_layouts


@pytest.fixture(params=[True, False], ids=["known layouts", "stable ABI"])
def tokenizer(request):
    use_layouts(request.param)
    yield small.compile_definition(model={"vocab": {"a": 1000, "b": 2000}, "merges": []})
    use_layouts(True)


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="not every layout is known")
def test_the_layouts_pass_their_checks():
    assert (use_layouts(False), use_layouts(True)) == (0, 3)


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="the generations are not known")
def test_young_collections_do_not_walk_a_batch():
    lists = small.compile_definition().encode_batch(["abc"] * 100)
    assert {id(own) for own in (lists, *lists)} <= set(map(id, gc.get_objects(2)))


def test_a_cycle_through_a_batch_is_collected(tokenizer):
    class Holder:
        pass

    holder = Holder()
    holder.lists = tokenizer.encode_batch(["ab"] * 5000)
    holder.lists[77].append(holder)
    alive = weakref.ref(holder)
    gc.collect()
    assert holder.lists[78] == [1000, 2000]
    del holder
    gc.collect()
    assert alive() is None


def test_a_batch_made_during_a_collection(tokenizer):
    made = []

    class Finalized:
        def __del__(self):
            made.extend(tokenizer.encode_batch(["ab"] * 50))

    for generation in range(3):
        cycle = Finalized()
        cycle.own = cycle
        del cycle
        gc.collect(generation)
    gc.collect()
    assert made == [[1000, 2000]] * 150


def test_each_item_holds_one_reference(tokenizer):
    [kept] = tokenizer.encode("a")
    before = sys.getrefcount(kept)
    lists = [tokenizer.encode("ab" * 700), *tokenizer.encode_batch(["ba"] * 300)]
    assert sys.getrefcount(kept) == before + 1000
    del lists
    assert sys.getrefcount(kept) == before
