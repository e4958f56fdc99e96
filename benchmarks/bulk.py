"""`encode_flat` against `encode_batch`, what other kinds of column cost it, and what Python's
collector adds to a batch of lists."""

import gc
from functools import partial
from statistics import geometric_mean
from time import perf_counter

import common
import pandas
import pyarrow
from common import MEGABYTE, print_table
from sides import cut, documents

from cwbpe_hf import IncrementalTokenizer

TEXT_BYTES, LINES = 8 * MEGABYTE, 250_000


def best_seconds(calls, repeats):
    """Interleaved. Each result is kept until the clock has stopped."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = perf_counter()
            result = call()
            best[index] = min(best[index], perf_counter() - start)
            del result
    return best


def shapes(text):
    whole = common.clip(text * (TEXT_BYTES // len(text) + 1), TEXT_BYTES)
    return {"4 KiB documents": documents(whole), "short lines": cut(whole, 32)[:LINES]}


def compare(tokenizer, texts, threads, repeats):
    columns = (
        pyarrow.array(texts),
        pyarrow.array(texts, pyarrow.string_view()),
        pandas.Series(texts, dtype="string[pyarrow]"),
    )
    return best_seconds(
        [
            lambda: tokenizer.encode_batch(texts, num_threads=threads),
            *(
                partial(tokenizer.encode_flat, source, num_threads=threads)
                for source in (texts, *columns)
            ),
        ],
        repeats,
    )


def collector_share(tokenizer, lines, repeats):
    """Of a batch and the two young collections that a program soon has after it."""

    def batch(generations):
        lists = tokenizer.encode_batch(lines, num_threads=1)
        for generation in generations:
            gc.collect(generation)
        return lists

    gc.collect()
    gc.disable()
    alone, collected = best_seconds([lambda: batch([]), lambda: batch([0, 1])], repeats)
    gc.enable()
    return max(0, 1 - alone / collected)


def main():
    options = common.parser(__doc__, ["gpt2", "qwen3"]).parse_args()
    corpora = {name: shapes(text) for name, text in common.corpora(options).items()}
    rows, ratios, shares, costs = [], [], [], []
    for name, file in common.tokenizer_files(options).items():
        tokenizer = IncrementalTokenizer.from_file(file)
        for corpus, by_shape in corpora.items():
            for shape, texts in by_shape.items():
                for threads in (1, 2):
                    lists, *flat, views, series = compare(
                        tokenizer, texts, threads, options.repeats
                    )
                    costs.append([views / flat[1], series / flat[1]])
                    ratios.append([lists / seconds for seconds in flat])
                    cells = [f"{ratio:.2f}" for ratio in ratios[-1]]
                    rows.append(
                        [f"{name}, {corpus}, {shape}", threads, f"{lists * 1e3:.0f}", *cells]
                    )
        lines = next(iter(corpora.values()))["short lines"]
        shares.append([name, f"{collector_share(tokenizer, lines, options.repeats):.2f}"])
    for label, summarize in (("geometric mean", geometric_mean), ("worst", min)):
        rows.append(
            [label, "", "", *(f"{summarize(figures):.2f}" for figures in zip(*ratios, strict=True))]
        )
    header = ["", "Threads", "`encode_batch`, ms", "Speed-up, from a list", "From Arrow"]
    print_table("`encode_flat`, on 8 MB that the piece cache has seen", header, rows)
    print_table(
        "Its time over that on a plain Arrow array",
        ["", "String views", "A column of pandas"],
        (
            [label, *(f"{summarize(figures):.2f}" for figures in zip(*costs, strict=True))]
            for label, summarize in (("geometric mean", geometric_mean), ("worst", max))
        ),
    )
    print_table(f"A batch of {LINES:,} short lines", ["", "The collector's share"], shares)


if __name__ == "__main__":
    main()
