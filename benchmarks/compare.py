"""Measures cwbpe-hf and its peers in one run: one core, fresh processes, interleaved repeats."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import common
from common import MEGABYTE, print_table

HERE = Path(__file__).parent
OURS, ORACLE = "cwbpe", "tokenizers_0"
WINDOW_PEERS = ["tokenizers_1", "gigatoken", "fastokens"]
LABELS = {
    OURS: "cwbpe-hf",
    ORACLE: "tokenizers 0.23",
    "tokenizers_1": "tokenizers 1.0",
    "gigatoken": "gigatoken",
    "fastokens": "fastokens",
    "toktier": "toktier",
}
# tokenizers 1.0 cannot share an environment with transformers 5, which toktier needs.
ENVIRONMENTS = {
    "peers": (
        WINDOW_PEERS,
        ["tokenizers==1.0.0", "gigatoken==0.10.0", "fastokens==0.3.5", "numpy"],
    ),
    "toktier": (["toktier"], ["toktier==0.3.0"]),
}
HISTORIES = [10_000, 100_000, MEGABYTE, 10 * MEGABYTE]
APPENDED_CHARS = 200_000


def install_peers():
    pythons = dict.fromkeys([OURS, ORACLE], sys.executable)
    for name, (sides, packages) in ENVIRONMENTS.items():
        python = HERE.parent / f".venv-{name}" / "bin" / "python"
        if not python.exists():
            venv.create(python.parent.parent, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
        pythons |= dict.fromkeys(sides, python)
    return pythons


class Run:
    def __init__(self, options, scratch):
        self.pythons, self.scratch = install_peers(), scratch
        self.tokenizers, texts = common.tokenizer_files(options), common.corpora(options)
        self.corpora = {name: self.save(name, common.clip(text)) for name, text in texts.items()}
        english = next(iter(texts.values()))
        self.histories = {}
        for size in HISTORIES:
            history, rest = common.history_and_rest(english, size)
            self.histories[size] = (
                self.save(size, history),
                self.save("rest", rest[:APPENDED_CHARS]),
            )
        self.samples = defaultdict(list)
        self.exact = set()

    def save(self, name, text):
        path = self.scratch / f"{name}.txt"
        path.write_bytes(text.encode())
        return path

    def call(self, side, name, task, *files):
        environment = os.environ | {
            "RAYON_NUM_THREADS": "1",
            "TOKENIZERS_PARALLELISM": "false",
            "TOKTIER_HOME": str(self.scratch / "toktier"),
            "TOKTIER_OFFLINE": "1",
        }
        command = [self.pythons[side], HERE / "sides.py", side, self.tokenizers[name], task, *files]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr.strip().splitlines()[-1])
        return json.loads(done.stdout)

    def check(self, name):
        expected = self.call(ORACLE, name, "check", *self.corpora.values())
        for side in LABELS:
            try:
                digests = self.call(side, name, "check", *self.corpora.values())
            except RuntimeError as error:
                if side == OURS:
                    raise
                print(f"{LABELS[side]} is left out of {name}: {error}")
                continue
            for corpus, digest, right in zip(self.corpora, digests, expected, strict=True):
                if digest == right:
                    self.exact.add((side, name, corpus))
                elif side == OURS:
                    raise SystemExit(f"cwbpe-hf gives wrong ids for {name} on {corpus}")
                else:
                    print(f"{LABELS[side]} is left out of {name} on {corpus}: its ids differ")

    def measure(self, name, plotted):
        for corpus, file in self.corpora.items():
            for side in LABELS:
                if (side, name, corpus) in self.exact:
                    seconds = self.call(side, name, "bulk", file)
                    self.samples[side, name, "load"].append(seconds.pop("load"))
                    seconds["first and list"] = seconds["first"] + seconds["list"]
                    for kind, value in seconds.items():
                        self.samples[side, name, corpus, kind].append(value / file.stat().st_size)
        for size, files in self.histories.items():
            for side in (OURS, *WINDOW_PEERS, "toktier"):
                wanted = size == MEGABYTE or (plotted and side not in WINDOW_PEERS)
                if wanted and (side, name, next(iter(self.corpora))) in self.exact:
                    self.samples[side, name, size].append(self.call(side, name, "append", *files))

    def seconds(self, *key):
        """Each side's best. Other work on the machine only ever adds time."""
        return {s: min(self.samples[(s, *key)]) for s in LABELS if self.samples.get((s, *key))}


def report(run, title, keys, show, rivals):
    """One row for each key. The last column is the fastest rival's time over ours."""
    table = {key: run.seconds(*key) for key in keys}
    sides = [side for side in LABELS if any(side in seconds for seconds in table.values())]
    rows, ratios = [], []
    for key, seconds in table.items():
        ratios.append(min(seconds[side] for side in rivals if side in seconds) / seconds[OURS])
        case = ", ".join(part for part in key if part in run.tokenizers or part in run.corpora)
        cells = [show(seconds[side]) if side in seconds else "–" for side in sides]
        rows.append([case, *cells, f"{ratios[-1]:.2f}"])
    rows.append(["geometric mean", *[""] * len(sides), f"{geometric_mean(ratios):.2f}"])
    print_table(title, ["", *map(LABELS.get, sides), "Ratio"], rows)


def report_all(run):
    peers = [side for side in LABELS if side != OURS]
    keys = [(name, MEGABYTE) for name in run.tokenizers]
    report(run, "Append, µs", keys, lambda seconds: f"{seconds * 1e6:,.2f}", WINDOW_PEERS)
    for kind in ("first", "first and list", "warm"):
        keys = [(name, corpus, kind) for name in run.tokenizers for corpus in run.corpora]
        report(run, f"Bulk, {kind}, MB/s", keys, lambda seconds: f"{1e-6 / seconds:.3g}", peers)
    keys = [(name, "load") for name in run.tokenizers]
    report(run, "Load, ms", keys, lambda seconds: f"{seconds * 1e3:,.0f}", ["tokenizers_1"])


def plot_appends(run, name, path):
    window = min(run.seconds(name, MEGABYTE)[side] for side in WINDOW_PEERS)
    lines = {
        f"{LABELS[side]} (exact)": {size: run.seconds(name, size)[side] * 1e6 for size in HISTORIES}
        for side in (OURS, "toktier")
        if side in run.seconds(name, MEGABYTE)
    }
    lines["fastest peer on a 64-character window (not exact)"] = dict.fromkeys(
        HISTORIES, window * 1e6
    )
    common.plot(path, lines, f"history, bytes ({name})", "µs to append 4 characters", log_y=True)


def main():
    parser = common.parser(__doc__, ["gpt2", "llama3", "qwen3", "deepseek-v3", "gemma3"])
    parser.add_argument("--plot", type=Path, help="where to draw append cost against history")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(options, Path(scratch))
        common.pin_to_one_core()
        for name in run.tokenizers:
            run.check(name)
        with_toktier = [name for side, name, _ in sorted(run.exact) if side == "toktier"]
        plotted = (with_toktier or list(run.tokenizers))[-1] if options.plot else None
        for _ in range(options.repeats):
            for name in run.tokenizers:
                run.measure(name, name == plotted)
        report_all(run)
        if plotted:
            plot_appends(run, plotted, options.plot)


if __name__ == "__main__":
    main()
