"""Shows that cost does not depend on the history, and that memory stays in proportion.

Every figure is a ratio of two measurements, interleaved in one process. Memory is read on Linux.
"""

import ctypes
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter

import common
from common import MEGABYTE, print_table

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._core.native import ffi, lib

NULL, EMPTY_CALL = ffi.NULL, lib.cwbpe_session_free
RUNS = {
    "letter": ("", "a"),
    "spaces": ("", " "),
    "newline, spaces": ("\n", " "),
    "digits": ("", "1234567"),
    "CJK": ("", "中文的字"),
    "punctuation": ("", "!"),
    "unfinished token": None,  # the tokenizer's own longest added token, less its last character
    "combining mark": ("e", "\u0301"),
}


def timed(call, *args):
    start = perf_counter()
    call(*args)
    return perf_counter() - start


def ratio(measure_top, measure_bottom, repeats):
    return median(measure_top() / measure_bottom() for _ in range(repeats))


class Floor:
    def append(self, chunk):
        """The least that a method around one cffi call can cost."""
        return EMPTY_CALL(NULL)


def append_each(session, chunks):
    for chunk in chunks:
        session.append(chunk)


def append_and_read(session, chunks):
    for chunk in chunks:
        session[session.append(chunk) :]


def time_appends(loop, session, chunks):
    length = session.num_bytes
    seconds = timed(loop, session, chunks)
    session.truncate(length)
    return seconds


def time_at_each_place(session, rest, edit):
    """Sums over many places, because cost varies with the distance from a checkpoint."""
    length, seconds = session.num_bytes, 0.0
    for chunk in common.chunks_of(rest, 300, 37):
        session.append(chunk)
        seconds += timed(edit, session, session.num_bytes, chunk.encode()[-16:])
    session.truncate(length)
    return seconds


def retype(session, length, last):
    session.truncate(length - len(last))
    session.append(last)


def history_row(tokenizer, english, repeats):
    small, large, huge = (
        tokenizer.session(common.history_and_rest(english, size)[0])
        for size in (10_000, MEGABYTE, 10 * MEGABYTE)
    )
    rest = common.history_and_rest(english, 0)[1]
    chunks = common.chunks_of(rest, 2000)

    def versus_small(session, measure):
        return ratio(partial(measure, session), partial(measure, small), 8 * repeats)

    appends = partial(time_appends, append_each, chunks=chunks)
    ratios = [
        ratio(partial(appends, large), partial(timed, append_each, Floor(), chunks), 8 * repeats),
        versus_small(large, appends),
        versus_small(huge, partial(time_appends, append_and_read, chunks=chunks)),
        versus_small(huge, partial(time_at_each_place, rest=rest, edit=retype)),
        versus_small(
            huge, partial(time_at_each_place, rest=rest, edit=lambda s, *_: s.offsets(-8))
        ),
    ]
    same = common.history_and_rest(english, 10 * MEGABYTE)[0].encode()
    twin = bytes(bytearray(same))
    ratios.append(ratio(partial(timed, huge.update, same), partial(timed, same.__eq__, twin), 9))
    unstable = []
    for chunk in chunks:
        small.append(chunk)
        unstable.append(len(small) - small.num_stable)
    return [*(f"{value:.2f}" for value in ratios), f"{median(unstable):g}"]


def cliff_row(tokenizer, repeats):
    added = tokenizer._compiled.pipeline.added_tokens.values()
    longest = max((token for token in added if token.strip(" \t\n▁")), key=len, default="<s>")

    def by_character(text):
        return timed(append_each, tokenizer.session(), text)

    cells = []
    for run in RUNS.values():
        start, unit = run or ("", longest[:-1])
        short, long = (start + (unit * count)[:count] for count in (10_000, 100_000))
        ratios = [
            ratio(partial(measure, long), partial(measure, short), 3 * repeats)
            for measure in (by_character, lambda text: timed(tokenizer.session().append, text))
        ]
        cells.append("{:.1f}, {:.1f}".format(*ratios))
    return cells


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def grow_session(file, english, size):
    """Seconds, growth in resident memory, and bytes allocated."""
    session = IncrementalTokenizer.from_file(file).session()
    history = common.history_and_rest(english, size)[0].encode()
    trim_heap()
    before = resident_bytes()
    return timed(session.append, history), resident_bytes() - before, sys.getsizeof(session)


def trim_heap():
    """Returns freed memory to the system, so that a session cannot hide in it."""
    ctypes.CDLL(None).malloc_trim(0)


def churn(file, english):
    """Growth in resident memory, after a warm-up, over edits and over sessions."""
    tokenizer = IncrementalTokenizer.from_file(file)
    session, chunks = tokenizer.session(english[:10_000]), common.chunks_of(english, 1000, 11)
    length, growth = session.num_bytes, []

    def cycle(chunk):
        session.append(chunk)
        session.truncate(length)

    for step, rounds in ((cycle, 1000), (tokenizer.session, 100)):
        for done in range(rounds + 1):
            if done == 1:
                trim_heap()
                before = resident_bytes()
            for chunk in chunks:
                step(chunk)
        growth.append(resident_bytes() - before)
    return growth


def in_fresh_process(call, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(call, *args).result()


def memory_row(file, english, repeats):
    sizes = (10 * MEGABYTE, 100 * MEGABYTE)
    pairs = [
        [in_fresh_process(grow_session, file, english, n) for n in sizes] for _ in range(repeats)
    ]
    return [
        *(f"{median(ten[kind] for ten, _ in pairs) / sizes[0]:.2f}" for kind in (1, 2)),
        *(f"{median(hundred[kind] / ten[kind] for ten, hundred in pairs):.1f}" for kind in (0, 1)),
        *(f"{growth // 1000} kB" for growth in in_fresh_process(churn, file, english)),
    ]


def two_threads(tokenizer, english, repeats):
    texts = [common.history_and_rest(english, 10 * MEGABYTE)[0].encode()] * 2

    def with_threads(count):
        with ThreadPoolExecutor(count) as pool:
            return timed(list, pool.map(tokenizer.session, texts))

    return ratio(partial(with_threads, 1), partial(with_threads, 2), repeats)


def main():
    options = common.parser(__doc__, common.ALL_NAMES).parse_args()
    files, repeats = common.tokenizer_files(options), options.repeats
    english = next(iter(common.corpora(options).values()))
    tokenizers = {name: IncrementalTokenizer.from_file(file) for name, file in files.items()}
    speedup = two_threads(next(iter(tokenizers.values())), english, repeats)
    print(f"Two threads run two 10 MB appends {speedup:.2f} times as fast as one.")

    common.pin_to_one_core()
    print_table(
        "History",
        [
            "",
            "Append at 1 MB / empty call",
            "Append, 1 MB / 10 kB",
            "Append and read, 10 MB / 10 kB",
            "Retype 16 bytes, 10 MB / 10 kB",
            "Last 8 offsets, 10 MB / 10 kB",
            "Update / comparing 10 MB",
            "Unstable ids, median",
        ],
        (
            [name, *history_row(tokenizer, english, repeats)]
            for name, tokenizer in tokenizers.items()
        ),
    )
    print_table(
        "Long runs: 100,000 / 10,000 characters, one at a time and at once",
        ["", *RUNS],
        ([name, *cliff_row(tokenizer, repeats)] for name, tokenizer in tokenizers.items()),
    )
    print_table(
        "Memory",
        [
            "",
            "Resident per byte",
            "Allocated per byte",
            "Time, 100 MB / 10 MB",
            "Memory, 100 MB / 10 MB",
            "Growth over 1,000,000 edit cycles",
            "Growth over 100,000 sessions",
        ],
        ([name, *memory_row(file, english, min(repeats, 3))] for name, file in files.items()),
    )


if __name__ == "__main__":
    main()
