"""Builds fuzz targets with Clang's sanitizers and runs them. Needs clang and atheris."""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from native import build
from support import small
from support.random_regex import ANCHORS, random_regex
from support.random_tokenizers import (
    affixed_definition,
    precompiled,
    random_charsmap,
    random_definition,
    shortcut_definition,
)

HERE = Path(__file__).parent
# What the regex fuzzer would seldom find by changing single bytes.
REGEX_WORDS = [
    "(?=",
    "(?!",
    "(?<=",
    "(?<!",
    "(?>",
    "(?:",
    "(?i:",
    "(?m:",
    "{2}",
    ".*",
    *ANCHORS,
    r"\G",
]
FLAGS = [*build.TINY, *build.ADDRESS]


def edits_command(folder):
    sources = [HERE / "edits.c", build.HERE / "script.c"]
    sources.append(build.write_samples(folder / "samples.c", 256))
    flags = [*FLAGS, "-fsanitize=fuzzer"]
    return [build.compile_core(folder / "edits", *sources, *flags, compiler="clang")], None


def atheris_command(folder, target):
    import atheris

    if not (folder / "cwbpe_hf").exists():
        # Atheris brings the runtime of AddressSanitizer alone, so undefined behaviour traps.
        flags = [*FLAGS, "-fsanitize=fuzzer-no-link", "-fsanitize-trap=undefined"]
        build.build_package(folder, *flags, compiler="clang")
    environment = build.preload(Path(atheris.path(), "asan_with_fuzzer.so")) | {
        "PYTHONPATH": os.pathsep.join(map(str, (folder, HERE.parent))),
        "RUST_BACKTRACE": "0",
        "CWBPE_COMPILED_DIR": str(folder / "compiled"),
    }
    return [sys.executable, "-m", "fuzz.targets", target], environment


def first_input(target, rng):
    if target == "edits":
        return rng.randbytes(120)
    if target == "files":
        return rng.randbytes(1 + 4 * rng.randint(1, 3))
    if target == "regex":
        return rng.randbytes(1) + random_regex(rng).encode() + b"\0ab c"
    if rng.random() < 0.2:  # Most of this file is the table, so most changes damage that.
        whole = small.piece_revealing(None) | {"normalizer": precompiled(random_charsmap(rng))}
        return json.dumps(whole).encode()
    define = rng.choice([random_definition, shortcut_definition, affixed_definition])
    while len(file := json.dumps(define(rng), ensure_ascii=False).encode()) > 3000:
        pass
    return file + b"\0" + rng.randbytes(rng.choice([0, 2]))


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="+", choices=["edits", "regex", "loader", "files"])
    parser.add_argument("--seconds", type=int, default=0, help="for each target; 0 for no limit")
    parser.add_argument("--runs", type=int, default=-1, help="for each target; -1 for no limit")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder, rng = Path(scratch), random.Random(options.seed)
        for target in options.targets:
            corpus = folder / f"{target}-corpus"
            corpus.mkdir()
            for index in range(100):
                (corpus / str(index)).write_bytes(first_input(target, rng))
            command, environment = (
                edits_command(folder) if target == "edits" else atheris_command(folder, target)
            )
            limits = {
                "seed": options.seed,
                "runs": options.runs,
                "max_total_time": options.seconds,
                "max_len": 4000 if target == "loader" else 300,
                "timeout": 60,
                "rss_limit_mb": 4096,
                "print_final_stats": 1,
                "verbosity": 0,
                "artifact_prefix": f"{Path.cwd()}/{target}-",
            }
            if target == "regex":
                limits["dict"] = folder / "regex.dict"
                limits["dict"].write_text("".join(json.dumps(word) + "\n" for word in REGEX_WORDS))
            print(f"fuzzing {target}", flush=True)
            flags = [f"-{name}={value}" for name, value in limits.items()]
            subprocess.run([*command, *flags, corpus], env=environment, cwd=folder, check=True)


main()
