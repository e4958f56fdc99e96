"""The pages of large arrays serve the next text, within a bound."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import small

from cwbpe_hf._core.native import lib

FAMILY = small.family_of(small.definition(normalizer={"type": "Lowercase"}))
LINES = ["Abc abc\n", "é ab 12\n", " a\n"]


def test_used_pages_leave_no_trace():
    def check(seed):
        rng = random.Random(seed)
        line, count = rng.choice(LINES), rng.randrange(50_000, 200_000)
        expected = FAMILY.hf.encode(line).ids * count  # No piece reaches from one line to the next.
        assert FAMILY.tokenizer.encode(line * count) == expected, seed
        session = FAMILY.tokenizer.session(line * count)
        session.append(line)
        assert session.ids == expected + FAMILY.hf.encode(line).ids, seed

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(check, range(9)))


def test_a_session_is_no_larger_for_the_spares_that_it_took():
    text = "abc " * 250_000
    lib.cwbpe_trim_heap()
    size = sys.getsizeof(FAMILY.tokenizer.session(text))
    FAMILY.tokenizer.count("x" * 2_000_000)
    assert sys.getsizeof(FAMILY.tokenizer.session(text)) < 1.1 * size


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps spares")
def test_the_bound():
    def mapped_bytes():
        (line,) = (x for x in Path("/proc/self/status").read_text().splitlines() if "VmSize" in x)
        return int(line.split()[1]) << 10

    text = "abc " * 500_000
    lib.cwbpe_trim_heap()
    sessions = [FAMILY.tokenizer.session(text) for _ in range(20)]
    held, before = sum(map(sys.getsizeof, sessions)), mapped_bytes()
    del sessions
    kept = held - (before - mapped_bytes())
    assert 1 << 20 < kept < (16 << 20) + held // 10  # Small arrays stay in the heap.
