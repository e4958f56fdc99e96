"""How long each long call stops another thread: that thread's longest wait over the time of the
call. The other thread sleeps for a moment at a time, so it needs no core of its own."""

import contextlib
import gc
import threading
from statistics import median
from time import perf_counter, sleep

import common
import numpy
from common import MEGABYTE, print_table

from cwbpe_hf import IncrementalTokenizer

LINES = 400_000


def time_and_stall(call):
    moments, done = [], False

    def tick():
        while not done:
            sleep(0.0002)
            moments.append(perf_counter())

    ticker = threading.Thread(target=tick)
    ticker.start()
    sleep(0.01)
    start = perf_counter()
    result = call()  # Freeing it is the caller's work.
    end = perf_counter()
    done = True
    ticker.join()
    del result
    during = [start, *(moment for moment in moments if start < moment < end), end]
    return end - start, numpy.diff(during).max()


def failing_batch(tokenizer, texts):
    with contextlib.suppress(UnicodeDecodeError):
        tokenizer.encode_batch(texts, num_threads=2)


def calls(tokenizer, english):
    """Each with what prepares it."""
    sample = common.clip(english)
    ascii_text = (sample * (50 * MEGABYTE // len(sample))).encode("ascii", "ignore").decode()
    text = ascii_text.replace("ee", "é€")
    lines = [text[start : start + 50] for start in range(0, 50 * LINES, 50)]
    data = text.encode()
    # Large texts are taken first, so the bad one fails while another thread is on the good one.
    one_bad = [data[: 4 * MEGABYTE] + b"\xff", data]
    full, session = tokenizer.session(text), tokenizer.session()
    ids = full[: 5 * MEGABYTE]
    id_array = numpy.array(ids)

    def empty():
        session.truncate(0)

    def fill():
        session.update(data)

    def nothing():
        pass

    return {
        "encode_batch, 400,000 lines": (nothing, lambda: tokenizer.encode_batch(lines)),
        "the same, and a bad last one": (
            nothing,
            lambda: failing_batch(tokenizer, [*lines, b"\xff"]),
        ),
        "encode_batch, a bad and a good large text": (
            nothing,
            lambda: failing_batch(tokenizer, one_bad),
        ),
        "encode, 50 MB of ASCII": (nothing, lambda: tokenizer.encode(ascii_text)),
        "encode, 50 MB": (nothing, lambda: tokenizer.encode(text)),
        "append, 50 MB": (empty, lambda: session.append(text)),
        "update, to the same 50 MB": (fill, lambda: session.update(text)),
        "append_ids, a list of 5 million": (empty, lambda: session.append_ids(ids)),
        "append_ids, an array": (empty, lambda: session.append_ids(id_array)),
        "ids": (nothing, lambda: full.ids),
        "offsets, of 2 million ids": (nothing, lambda: full.offsets(-2 * MEGABYTE)),
        "numpy.asarray": (nothing, lambda: numpy.asarray(full)),
        "fork": (nothing, full.fork),
        "text": (nothing, lambda: full.text),
    }


def row(prepare, call, repeats):
    rounds = []
    for _ in range(repeats):
        prepare()
        gc.collect()
        seconds, stall = time_and_stall(call)
        rounds.append((1e3 * seconds, 1e3 * stall, stall / seconds))
    call_ms, stall_ms, ratio = map(median, zip(*rounds, strict=True))
    return [f"{call_ms:.0f}", f"{stall_ms:.0f}", f"{ratio:.2f}"]


def main():
    options = common.parser(__doc__, ["gpt2"]).parse_args()
    english = next(iter(common.corpora(options).values()))
    for name, file in common.tokenizer_files(options).items():
        cases = calls(IncrementalTokenizer.from_file(file), english)
        rows = ([label, *row(*case, options.repeats)] for label, case in cases.items())
        print_table(f"Stalls, {name}", ["", "Call, ms", "Longest stall, ms", "Stall / call"], rows)


if __name__ == "__main__":
    main()
