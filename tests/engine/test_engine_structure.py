"""The facts that the paper's bound rests on, read from the engine's own tables."""

import itertools
import math
import random
from typing import NamedTuple

import pytest
import reachable_family
from support import reference
from test_engine import SEARCHES, random_merges

from cwbpe_hf._core.bridge import read_words
from cwbpe_hf._core.native import ffi, lib
from cwbpe_hf.engine import Engine


class Component(NamedTuple):
    centroid: int
    top: int
    low: int
    high: int
    first: int
    degree: int
    weight: int


def tree_of(engine, token):
    flat = read_words(lib.cwbpe_engine_components, engine._handle, engine._tokens.index(token))
    return [Component(*flat[at : at + 7]) for at in range(0, len(flat), 7)]


def branches(component):
    return range(component.first, component.first + component.degree)


def parts(component):
    """The components that are left once the centroid is taken out."""
    return range(component.first, branches(component).stop + (component.centroid != component.top))


def dictionaries():
    for seed in range(60):
        merges, tokens = random_merges(random.Random(seed), b"ab", shuffled=seed % 2)
        yield merges, {token for token in tokens if reference.encode(merges, token) == [token]}
    for k in (3, 6):
        merges, _, suffixes = reachable_family.direct(k)
        yield merges, suffixes[:3]  # skewed weights, and further down equal ones


def trees(search):
    for merges, tokens in dictionaries():
        engine = Engine(merges, search=search)
        for token in sorted(tokens):
            yield merges, engine, token, tree_of(engine, token)


@pytest.mark.parametrize("search", SEARCHES)
def test_components_halve_and_hold_each_canonical_suffix_once(search):
    for merges, engine, token, tree in trees(search):
        suffixes = [token[start:] for start in range(len(token))]
        canonical = [suffix for suffix in suffixes if reference.encode(merges, suffix) == [suffix]]
        assert sorted(engine._tokens[node.centroid] for node in tree) == sorted(canonical), merges
        assert sorted(part for node in tree for part in parts(node)) == list(range(1, len(tree)))
        for index, node in enumerate(tree):
            assert node.weight == 1 + sum(tree[part].weight for part in parts(node)), merges
            assert all(
                part > index and 2 * tree[part].weight <= node.weight for part in parts(node)
            )


def test_sibling_intervals_are_disjoint_and_ordered():
    for merges, _, _, tree in trees("binary"):
        for node in tree:
            ends = [end for part in branches(node) for end in (tree[part].low, tree[part].high)]
            assert ends == sorted(ends), merges
            assert all(tree[part].low < tree[part].high for part in branches(node)), merges


@pytest.mark.parametrize("search", SEARCHES)
def test_look_ups_in_gaps_at_boundaries_and_in_empty_lists(search):
    seen = set()
    for merges, engine, token, tree in trees(search):
        symbol = engine._tokens.index(token)
        for index, node in enumerate(tree):
            ends = [end for part in branches(node) for end in (tree[part].low, tree[part].high)]
            total = sum(tree[part].weight for part in branches(node))
            for number in {0, 10**6, *(max(0, a + b) for a, b in itertools.product(ends, (-1, 0)))}:
                counts = ffi.new("cwbpe_counts *")
                found = lib.cwbpe_engine_locate(
                    engine._handle.pointer, symbol, index, number, counts
                )
                holders = [p for p in branches(node) if tree[p].low <= number < tree[p].high]
                assert [found] == (holders or [lib.CWBPE_NO_BRANCH]), (merges, token, number)
                if not ends:
                    assert counts.probes == 0
                elif search == "weighted":
                    weight = tree[found].weight if holders else 1
                    assert counts.probes <= 1 + math.ceil(math.log2(total / weight))
                inside = ends and min(ends) < number < max(ends)
                seen.add("hit" if holders else "gap" if inside else "outside" if ends else "empty")
    assert seen == {"hit", "gap", "outside", "empty"}


def test_the_family_has_the_papers_edges_order_and_weights():
    k = 6
    merges, _, suffixes = reachable_family.direct(k)
    engine = Engine(merges, search="binary")
    tree = tree_of(engine, suffixes[0])
    node = tree[0]
    for level in range(k, 0, -1):
        root, heavy = 2**level - 1, 2 ** (level - 1) - 1
        assert engine._tokens[node.centroid] == suffixes[root]
        children = [tree[part] for part in branches(node)]
        assert [engine._tokens[child.top] for child in children] == suffixes[heavy:root][::-1]
        assert [child.weight for child in children] == [1] * heavy + [heavy + 1]
        node = children[-1]
