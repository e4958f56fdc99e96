"""The calls of a generation loop, each against a *step*: `session[session.append(chunk):]` with
four unseen characters on a 1 MB history. Every figure is the median of interleaved ratios."""

from statistics import median
from time import perf_counter

import common
import numpy
import torch
from common import MEGABYTE, print_table

from cwbpe_hf import IncrementalTokenizer

CALLS = 2000


def steps(session, chunks):
    for chunk in chunks:
        session[session.append(chunk) :]


def steps_with_stable(session, chunks):
    for chunk in chunks:
        session[session.append(chunk) :]
        session.num_stable  # noqa: B018


def steps_by_id(session, ids):
    for id in ids:
        session[session.append_ids([id]) :]


def puts(streamer, tensors):
    for tensor in tensors:
        streamer.put(tensor)


def to_lists(tensors):
    for tensor in tensors:
        tensor.tolist()


def lengths(session, chunks):
    for _ in chunks:
        len(session)


def timed(call, *args):
    start = perf_counter()
    call(*args)
    return perf_counter() - start


def one_round(session, texts, whole_ids):
    """Each loop gets text of its own, so that none warms a cache for the next."""
    length, streamer = session.num_bytes, session.streamer()
    streamer.put(torch.zeros((1, 0), dtype=torch.int64))
    first, second = (common.chunks_of(next(texts), CALLS) for _ in "ab")
    ids, more_ids = (whole_ids(next(texts))[:CALLS] for _ in "ab")
    tensors = [torch.tensor([id]) for id in more_ids]
    step = timed(steps, session, first)
    ratios = [
        timed(steps_by_id, session, ids) / step,
        timed(puts, streamer, tensors) / (step + timed(to_lists, tensors)),
        timed(steps_with_stable, session, second) / step - 1,
        timed(lengths, session, first) / step,
    ]
    session.truncate(length)
    ratios.append(timed(session.model_inputs) / timed(numpy.asarray, session))
    return [1e6 * step / CALLS, *ratios]


def row(file, english, repeats):
    history, rest = common.history_and_rest(english, MEGABYTE)
    session = IncrementalTokenizer.from_file(file).session(history, errors="replace")
    other = IncrementalTokenizer.from_file(file)
    size = 6 * CALLS
    texts = (rest[start % (len(rest) - size) :][:size] for start in range(0, 1 << 40, size))
    rounds = [
        one_round(session, texts, lambda text: other.encode(text, add_special_tokens=False))
        for _ in range(3 * repeats)
    ]
    return [f"{median(column):.2f}" for column in zip(*rounds, strict=True)]


def main():
    options = common.parser(__doc__, common.ALL_NAMES).parse_args()
    files, english = common.tokenizer_files(options), next(iter(common.corpora(options).values()))
    common.pin_to_one_core()
    header = [
        "",
        "Step, µs",
        "append_ids and read / step",
        "streamer.put / (step + tolist)",
        "num_stable / step",
        "len / step",
        "model_inputs / numpy.asarray",
    ]
    rows = ([name, *row(file, english, options.repeats)] for name, file in files.items())
    print_table("Calls", header, rows)


if __name__ == "__main__":
    main()
