"""The prefix cache, through a patched tokenizer."""

import multiprocessing
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import texts
from support.systems import needs_fork
from support.twins import Twins, small_tokenizer

ENGLISH = texts.corpora()[0]
SYSTEM = "é" + ENGLISH[:6000]


@pytest.fixture
def twins():
    return Twins(small_tokenizer())


def reused_by(twins, text, **options):
    before = twins.patched.cache_info().reused_bytes
    assert twins.check(lambda hf: hf(text, **options))
    return twins.patched.cache_info().reused_bytes - before


def test_interleaved_conversations_each_keep_their_own(twins):
    rng, chats = random.Random(0), [f"{SYSTEM}[{n}]" for n in range(30)]
    for turn in range(4):
        for index in rng.sample(range(30), 30):
            kept = chats[index].removesuffix("<think>")  # as a template rewrites its tail
            chats[index] = kept + " 東京" + texts.sample(rng, ENGLISH, 300) + "<think>"
            reused = reused_by(twins, chats[index], return_offsets_mapping=turn == 2)
            assert reused >= len(kept.encode()) if turn else reused == 0 or reused > len(SYSTEM)
    info = twins.patched.cache_info()
    assert (info.hits, info.misses, info.delegated) == (119, 1, 0)
    assert info._fields == ("hits", "misses", "delegated", "reused_bytes", "size_bytes")


def test_a_text_that_goes_back_leaves_the_longer_one_in_place(twins):
    long = SYSTEM + ENGLISH[:30_000]
    reused_by(twins, long)
    assert reused_by(twins, SYSTEM) == len(SYSTEM.encode())
    assert reused_by(twins, long[:20_000] + "中") >= 20_000
    assert reused_by(twins, long[:20_000] + "丮") == len(long[:20_000].encode()) + 2
    assert reused_by(twins, long) == len(long.encode())


def test_other_options_do_not_share_sessions(twins):
    text = SYSTEM + "<e>"
    assert [
        reused_by(twins, text, split_special_tokens=split) > 0 for split in (False, True, False)
    ] == [False, False, True]


def test_a_caller_cannot_change_what_is_inside(twins):
    twins.patched(SYSTEM).input_ids.clear()
    twins.patched.encode(SYSTEM, truncation=True, max_length=9)[0] = -1
    assert reused_by(twins, SYSTEM) > 0


def test_short_texts_and_large_batches_pass_it_by(twins):
    assert twins.check(lambda hf: hf(SYSTEM[:500]))
    assert twins.check(lambda hf: hf([SYSTEM] * 9))
    assert twins.patched.cache_info() == (0, 0, 0, 0, 0)
    assert twins.check(lambda hf: hf([SYSTEM, "short", SYSTEM + "a"]))
    assert twins.patched.cache_info()[:2] == (1, 1)


def test_the_least_recently_used_gives_way():
    twins, first = Twins(small_tokenizer(), cache_bytes=300_000), f"first {SYSTEM}"
    for index in range(40):
        reused_by(twins, f"{index} {SYSTEM}")
        assert (reused_by(twins, first) > 0) == (index > 0)
        assert 0 < twins.patched.cache_info().size_bytes <= 300_000
    assert (reused_by(twins, f"0 {SYSTEM}"), reused_by(twins, f"39 {SYSTEM}") > 0) == (0, True)
    reused_by(twins, first)
    assert reused_by(twins, SYSTEM * 24) == 0  # too large to keep, and it drives nothing out
    assert reused_by(twins, first) > 0
    twins.patched.cache_clear()
    assert twins.patched.cache_info() == (0, 0, 0, 0, 0)
    assert reused_by(twins, first) == 0


def test_going_on_from_a_copy_counts_as_a_use():
    twins, first = Twins(small_tokenizer(), cache_bytes=300_000), f"first {SYSTEM}"
    reused_by(twins, first)
    for index in range(40):
        reused_by(twins, f"{index} {SYSTEM}")
        reused_by(twins, first[: -200 + index] + "!")
    assert reused_by(twins, first) == len(first.encode())


def test_zero_turns_it_off():
    twins = Twins(small_tokenizer(), cache_bytes=0)
    assert (reused_by(twins, SYSTEM), reused_by(twins, SYSTEM)) == (0, 0)
    assert twins.patched.cache_info() == (0, 0, 0, 0, 0)


def test_a_change_drops_the_sessions_from_before():
    twins = Twins(small_tokenizer(eos_token="<only here>"))
    reused_by(twins, SYSTEM)
    twins.change(lambda hf: hf.add_tokens(["the"]))
    assert twins.check(lambda hf: hf("short"))
    assert twins.patched.cache_info().size_bytes == 0


def test_threads_with_different_settings_need_no_lock():
    twins, rng = Twins(small_tokenizer(), cache_bytes=400_000), random.Random(0)
    calls = []
    for index in range(120):
        text = SYSTEM + str(index % 7) + ENGLISH[: 40 * (index // 7)]
        options = {
            "truncation": rng.random() < 0.5,
            "max_length": rng.randint(5, 9000),
            "padding": "max_length",
        }
        calls.append((rng.choice([text, text, text[-50:], [text] * 6]), options))
    expected = [dict(twins.stock(text, **options)) for text, options in calls]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(lambda call: dict(twins.patched(call[0], **call[1])), calls))
    finally:
        sys.setswitchinterval(interval)
    assert results == expected
    info = twins.patched.cache_info()
    assert (info.hits > 20, info.delegated, info.size_bytes <= 400_000) == (True, 0, True)


@needs_fork
def test_a_forked_child_does_not_wait_for_a_lock(twins):
    def child():
        assert twins.check(lambda hf: hf(SYSTEM))

    with ThreadPoolExecutor(1) as pool:
        lock = twins.patched._cwbpe_cache._lock
        pool.submit(lock.acquire).result()
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join(60)
        process.kill()
        pool.submit(lock.release).result()
    assert process.exitcode == 0
