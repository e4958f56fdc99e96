"""Reproduces the measurements of Verma and Ying's paper, on the engine alone."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median, quantiles
from time import perf_counter

import common
import reachable_family
from common import print_table
from offline import offline_bpe

from cwbpe_hf._compile.stages import BYTE_CHARS
from cwbpe_hf._core.native import lib
from cwbpe_hf.engine import Engine

SEARCHES = ["binary", "weighted", "hybrid"]
PERCENTILES = [50, 95, 99, 99.9, 100]
AUDITS = 245


def family_row(k, probes):
    merges, text, _ = reachable_family.direct(k)
    streams = {
        search: Engine(merges, search=search).stream(count_probes=True) for search in SEARCHES
    }
    oracle = offline_bpe(merges)
    for end in range(1, len(text) + 1):
        expected = oracle(text[:end])
        for search, stream in streams.items():
            stream.append(text[end - 1 : end])
            if stream.tokens() != expected:
                raise SystemExit(f"{search} search is wrong at k = {k}, prefix {end}")
    for search, stream in streams.items():
        probes[search][2**k] = stream.probes
    return [f"{2**k:,}", *(probes[search][2**k] for search in SEARCHES)]


def read_merges(file):
    byte_of = {chr(code): byte for byte, code in enumerate(BYTE_CHARS)}
    merges = json.loads(file.read_bytes())["model"]["merges"]
    pairs = (merge.split(" ") if isinstance(merge, str) else merge for merge in merges)
    return [tuple(bytes(map(byte_of.get, token)) for token in pair) for pair in pairs]


def percentiles(values):
    values = sorted(values)
    return "/".join(
        str(values[min(len(values) - 1, int(len(values) * p / 100))]) for p in PERCENTILES
    )


def count_searches(engine, data):
    """The probes, comparisons and degree of each update that enters the search."""
    stream, searches = engine.stream(count_probes=True), []
    for index in range(len(data)):
        stream.append(data[index : index + 1])
        counts = stream._counts()
        if counts.searches:
            searches.append((counts.probes, counts.comparisons, counts.degree))
    return searches


def corpus_rows(merges, data, repeats):
    engines = {search: Engine(merges, search=search) for search in SEARCHES}
    streams = {search: engine.stream() for search, engine in engines.items()}
    times = {search: [] for search in SEARCHES}
    for _ in range(repeats + 1):
        for search, stream in streams.items():
            stream.truncate(0)
            start = perf_counter()
            stream.append(data)
            times[search].append((perf_counter() - start) / len(data))
    oracle = offline_bpe(merges)
    for end in [*range(0, 20 * (AUDITS - 1), 20), len(data)]:
        expected = oracle(data[:end])
        if any(stream.tokens(end) != expected for stream in streams.values()):
            raise SystemExit(f"the engine differs from offline BPE at prefix {end}")
    for search, engine in engines.items():
        probes, comparisons, degrees = zip(*count_searches(engine, data), strict=True)
        yield [
            search,
            f"{len(probes) / len(data):.2%}",
            max(degrees),
            percentiles(probes),
            percentiles(comparisons),
            f"{1e9 * median(times[search][1:]):.1f}",
        ]


def build(file, search):
    merges = read_merges(file)
    start = perf_counter()
    engine = Engine(merges, search=search)
    return perf_counter() - start, lib.cwbpe_engine_describe(engine._handle.pointer).retained_bytes


def build_row(file):
    builds = {search: [] for search in SEARCHES}
    for _ in range(9):
        for search in SEARCHES:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, retained = pool.submit(build, file, search).result()
            builds[search].append(1e3 * seconds)
    spreads = ("{1:.0f} [{0:.0f}, {2:.0f}]".format(*quantiles(times)) for times in builds.values())
    return [f"{retained / 1e6:.1f}", *spreads]


def main():
    parser = common.parser(__doc__, ["gpt2", "roberta", "gpt-neox"])
    parser.add_argument("--largest", type=int, default=13, help="the last k; 13 needs 10 GB")
    parser.add_argument("--plot", type=Path, help="where to draw probes against t")
    options = parser.parse_args()
    files, texts = common.tokenizer_files(options), common.corpora(options)
    common.pin_to_one_core()

    probes = {search: {} for search in SEARCHES}
    print_table(
        "The reachable family",
        ["t", *(f"Probes, {s}" for s in SEARCHES)],
        [family_row(k, probes) for k in range(4, options.largest + 1)],
    )
    if options.plot:
        common.plot(options.plot, probes, "t, the longest token", "probes", log_y=False)
    print_table(
        "Ordinary vocabularies; percentiles are " + "/".join(map(str, PERCENTILES)),
        ["", "Search", "Enter search", "Largest degree", "Probes", "Comparisons", "ns an update"],
        (
            [f"{name}, {corpus}", *row]
            for name, file in files.items()
            for corpus, text in texts.items()
            for row in corpus_rows(read_merges(file), common.clip(text).encode(), options.repeats)
        ),
    )
    print_table(
        "Memory and build time: median [quartiles] of nine fresh processes",
        ["", "Retained MB", *(f"ms, {search}" for search in SEARCHES)],
        ([name, *build_row(file)] for name, file in files.items()),
    )


if __name__ == "__main__":
    main()
