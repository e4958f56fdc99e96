"""Shows that look-around and regex normalizers keep the cost of an edit flat, and of a text linear.

It takes those pipelines of a list that need them, each with the vocabulary of GPT-2 or of Mistral.
"""

import json
import sys
from functools import partial
from pathlib import Path

import common
from common import MEGABYTE
from scaling import append_and_read, ratio, time_appends, timed

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._compile.fields import parse
from cwbpe_hf._compile.specs import compile_specs

BASES = {"byte-level": "gpt2", "character": "mistral"}
RUNS = {"digits": "1234567", "spaces": " ", "newlines": "\r\n", "▁": "▁"}


def needs_look_around(parts):
    model = {"vocab": {}, "merges": []}
    specs = compile_specs(parse(json.dumps(parts | {"model": model}).encode()))
    return any({"look", "filling"} & stage.keys() for stage in specs.tokenizer["stages"])


def append_and_ask(session, chunks):
    for chunk in chunks:
        session.append(chunk)
        _ = session.num_stable


def row(tokenizer, plain, english, repeats):
    history, rest = common.history_and_rest(english, MEGABYTE)
    large, small = tokenizer.session(history), tokenizer.session(history[:10_000])
    chunks = common.chunks_of(rest, 2000)

    def steps(loop, session):
        return partial(time_appends, loop, session, chunks)

    def at_once(side, text):
        return lambda: timed(side.session, text)

    def run(unit, count):
        return at_once(tokenizer, "x " + (unit * count)[:count] + "x")

    pairs = [
        (steps(append_and_read, large), steps(append_and_read, small)),
        (steps(append_and_ask, large), steps(append_and_ask, small)),
        *((run(unit, MEGABYTE), run(unit, MEGABYTE // 10)) for unit in RUNS.values()),
        (steps(append_and_read, large), steps(append_and_read, plain.session(history))),
        (at_once(tokenizer, history), at_once(plain, history)),
    ]
    figures = [ratio(*pair, 3 * repeats) for pair in pairs] + [sys.getsizeof(large) / MEGABYTE]
    return [f"{figure:.2f}" for figure in figures]


def main():
    parser = common.parser(__doc__, list(BASES.values()))
    parser.add_argument("--pipelines", type=Path, required=True, help="see docs/contributing.md")
    options = parser.parse_args()
    files = common.tokenizer_files(options)
    english = next(iter(common.corpora(options).values()))
    common.pin_to_one_core()

    def rows():
        for pipeline in json.loads(options.pipelines.read_bytes()):
            parts = {name: pipeline[name] for name in ("normalizer", "pre_tokenizer")}
            file = files.get(BASES[pipeline["base"]])
            if file and needs_look_around(parts):
                looking = IncrementalTokenizer.from_str(
                    json.dumps(json.loads(file.read_bytes()) | parts)
                )
                plain = IncrementalTokenizer.from_file(file)
                yield [pipeline["family"][:40], *row(looking, plain, english, options.repeats)]

    header = [
        "",
        "Append and read, 1 MB / 10 kB",
        "Append and num_stable, 1 MB / 10 kB",
        *(f"1,000,000 / 100,000 {name}" for name in RUNS),
        "Append and read / the vocabulary's own pipeline",
        "1 MB at once / the same",
        "Allocated per byte",
    ]
    common.print_table("Look-around and regex normalizers", header, rows())


if __name__ == "__main__":
    main()
