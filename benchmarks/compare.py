"""Measures cwbpe-hf and its peers in one run: fresh processes, and interleaved repeats."""

import itertools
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
from agent_texts import agent_texts, cjk
from common import MEGABYTE, print_table

HERE = Path(__file__).parent
OURS, ORACLE, TOKTIER = "Cwbpe", "Tokenizers0", "Toktier"
PEERS = ["Tokenizers1", "Gigatoken", "Fastokens"]
LABELS = {
    OURS: "cwbpe-hf",
    ORACLE: "tokenizers 0.23",
    "Tokenizers1": "tokenizers 1.0",
    "Gigatoken": "gigatoken",
    "Fastokens": "fastokens",
    TOKTIER: "toktier",
}
TASKS = ["own", "list", "documents", "short", "batch"]
ROWS = {
    "own": "Encode 1 MB, to each library's native output",
    "list": "Encode 1 MB, to a Python list",
    "documents": "Encode 4 KiB documents, one by one",
    "short": "Encode 64-character texts, one by one",
    "again": "Encode 1 MB again, without its first character",
    "batch": "Encode a batch of documents, on two threads",
}
# tokenizers 1.0 cannot share an environment with transformers 5, which toktier needs.
ENVIRONMENTS = {
    "peers": (
        PEERS,
        ["tokenizers==1.0.0", "gigatoken==0.10.0", "fastokens==0.3.5", "numpy"],
    ),
    "toktier": ([TOKTIER], ["toktier==0.3.0"]),
}
HISTORIES = [10_000, 100_000, MEGABYTE, 10 * MEGABYTE]
APPENDED_CHARS = 200_000


def install_peers(folder, names=tuple(ENVIRONMENTS)):
    pythons = dict.fromkeys([OURS, ORACLE], sys.executable)
    for name in names:
        sides, packages = ENVIRONMENTS[name]
        python = folder.absolute() / f".venv-{name}" / "bin" / "python"
        if not python.exists():
            venv.create(python.parent.parent, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
        pythons |= dict.fromkeys(sides, python)
    return pythons


def group_of(file):
    """Peers lose far more on a tokenizer that is not byte-level, so one mean would mislead."""
    whole = json.loads(file.read_bytes())
    components = json.dumps([whole.get("normalizer"), whole.get("pre_tokenizer")])
    return "byte-level" if '"ByteLevel"' in components else "other"


class Run:
    def __init__(self, options, scratch):
        self.pythons, self.scratch = install_peers(options.environments), scratch
        self.tokenizers, texts = common.tokenizer_files(options), common.corpora(options)
        families = {"corpora": texts, "agents": agent_texts(texts)}
        if made_up := cjk(texts.values()):
            families["cjk"] = {"cjk": made_up}
        self.families = {name: list(family) for name, family in families.items()}
        self.corpora = {
            name: self.save(name, common.clip(text))
            for family in families.values()
            for name, text in family.items()
        }
        self.groups = {name: group_of(file) for name, file in self.tokenizers.items()}
        english = next(iter(texts.values()))
        self.histories = {}
        for size in HISTORIES:
            history, rest = common.history_and_rest(english, size)
            self.histories[size] = (
                self.save(size, history),
                self.save("rest", rest[:APPENDED_CHARS]),
            )
        self.samples = defaultdict(list)
        self.exact, self.cores = set(), common.usable_cores()

    def save(self, name, text):
        path = self.scratch / f"{name}.txt"
        path.write_bytes(text.encode())
        return path

    def call(self, side, name, task, *files):
        threads = 2 if task == "batch" else 1
        common.pin_to(self.cores[-threads:])
        environment = os.environ | {
            "RAYON_NUM_THREADS": str(threads),
            "FASTOKENS_BPE_THREADS": str(threads),
            "TOKENIZERS_PARALLELISM": str(threads > 1).lower(),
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
        for side in (OURS, *PEERS, TOKTIER):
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

    def measure_whole_texts(self, name, task, sides):
        for family, side in itertools.product(self.families.values(), sides):
            corpora = [c for c in family if side == ORACLE or (side, name, c) in self.exact]
            seconds = self.call(side, name, task, *map(self.corpora.get, corpora))
            self.samples[side, name, "load"].append(seconds["load"])
            for corpus, rows in zip(corpora, seconds["texts"], strict=True):
                for row, value in rows.items():
                    size = self.corpora[corpus].stat().st_size
                    self.samples[side, name, corpus, row].append(value / size)

    def measure(self, name, plotted, is_first):
        """The slow sides are so far behind that once is enough."""
        working = {side for side, tokenizer_name, _ in self.exact if tokenizer_name == name}
        sides = [side for side in (OURS, *PEERS) if side in working]
        for task in TASKS:
            self.measure_whole_texts(name, task, sides + [ORACLE] * (is_first and task == "own"))
        for size, files in self.histories.items():
            for side in sides + [TOKTIER] * (is_first and TOKTIER in working):
                if size == MEGABYTE or (plotted and side not in PEERS):
                    self.samples[side, name, size].append(self.call(side, name, "append", *files))

    def seconds(self, *key):
        """Each side's best. Other work on the machine only ever adds time."""
        return {s: min(self.samples[(s, *key)]) for s in LABELS if self.samples.get((s, *key))}


def case_of(run, key):
    return ", ".join(part for part in key if part in run.tokenizers or part in run.corpora)


def report(run, title, keys, show):
    """One row for each key. Returns each one's ratio: the fastest peer's time over ours."""
    table = {key: run.seconds(*key) for key in keys}
    sides = [side for side in LABELS if any(side in seconds for seconds in table.values())]
    rows, ratios = [], {}
    for key, seconds in table.items():
        ratios[key] = min(seconds[side] for side in PEERS if side in seconds) / seconds[OURS]
        cells = [show(seconds[side]) if side in seconds else "–" for side in sides]
        rows.append([case_of(run, key), *cells, f"{ratios[key]:.2f}"])
    print_table(title, ["", *map(LABELS.get, sides), "Ratio"], rows)
    return ratios


def report_threads(run):
    """The batch's ratio rests on how much of a second core each side gets and uses."""
    rows = []
    for side in (OURS, *PEERS):
        busy, gains = [], []
        for key in itertools.product([side], run.tokenizers, run.corpora):
            if walls := run.samples.get((*key, "batch")):
                best = walls.index(min(walls))
                busy.append(run.samples[(*key, "batch_cpu")][best] / walls[best])
                gains.append(min(run.samples[(*key, "documents")]) / walls[best])
        if busy:
            rows.append(
                [LABELS[side], *(f"{geometric_mean(values):.2f}" for values in (busy, gains))]
            )
    header = ["", "Cores kept busy", "Speed-up over its own loop on one thread"]
    print_table("The batch on two threads, geometric means", header, rows)


def summarize(run, group, family, ratios_by_title):
    texts, rows = run.families[family], []
    for title, every in ratios_by_title.items():
        ratios = {
            key: ratio
            for key, ratio in every.items()
            if run.groups[key[0]] == group and key[1] in texts
        }
        if not ratios:
            continue
        by_text = [[ratio for key, ratio in ratios.items() if key[1] == text] for text in texts]
        means = [f"{geometric_mean(of):.2f}" for of in (ratios.values(), *by_text)]
        worst = min(ratios, key=ratios.get)
        rows.append([title, means[0], f"{ratios[worst]:.2f} ({case_of(run, worst)})", *means[1:]])
    names = ", ".join(name for name, its_group in run.groups.items() if its_group == group)
    header = ["", "Geometric mean", "Worst", *(f"Mean on {text}" for text in texts)]
    print_table(f"Against the fastest peer: {family}, {group} ({names})", header, rows)


def report_all(run):
    keys = [(name, MEGABYTE) for name in run.tokenizers]
    ratios = {
        "Append four characters": report(run, "Append, µs", keys, lambda s: f"{s * 1e6:,.2f}")
    }
    for row, title in ROWS.items():
        keys = [(name, corpus, row) for name in run.tokenizers for corpus in run.corpora]
        ratios[title] = report(run, f"{title}, MB/s", keys, lambda s: f"{1e-6 / s:.3g}")
    keys = [(name, "load") for name in run.tokenizers]
    report(run, "Load, ms", keys, lambda s: f"{s * 1e3:,.0f}")
    report_threads(run)
    for group, family in itertools.product(sorted(set(run.groups.values())), run.families):
        summarize(run, group, family, ratios)
    return ratios


def plot_appends(run, name, path):
    window = min(run.seconds(name, MEGABYTE)[side] for side in PEERS)
    lines = {
        f"{LABELS[side]} (exact)": {size: run.seconds(name, size)[side] * 1e6 for size in HISTORIES}
        for side in (OURS, TOKTIER)
        if side in run.seconds(name, MEGABYTE)
    }
    lines["fastest peer on a 64-character window (not exact)"] = dict.fromkeys(
        HISTORIES, window * 1e6
    )
    common.plot(path, lines, f"history, bytes ({name})", "µs to append 4 characters", log_y=True)


def plot_lead(run, ratios_by_title, path):
    """A dot for each tokenizer and text, so that the worst case shows too."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    for index, name in enumerate(run.tokenizers):
        shift = 0.5 * (index / max(1, len(run.tokenizers) - 1) - 0.5)
        dots = [
            (ratio, row + shift)
            for row, ratios in enumerate(ratios_by_title.values())
            for key, ratio in ratios.items()
            if key[0] == name
        ]
        axes.scatter(*zip(*dots, strict=True), s=22, label=name)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(ratios_by_title)), ratios_by_title)
    axes.set_xlabel("Times as fast as the fastest other library (a dot for each text)")
    axes.set_xlim(left=0)
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper right", ncols=len(run.tokenizers), fontsize="small")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main():
    parser = common.parser(__doc__, ["gpt2", "qwen3", "deepseek-v3", "gpt-oss", "gemma3"])
    parser.add_argument("--plot", type=Path, help="where to draw append cost against history")
    parser.add_argument("--plot-lead", type=Path, help="where to draw the lead over the peers")
    parser.add_argument(
        "--environments", type=Path, default=HERE.parent, help="where the peers are installed"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(options, Path(scratch))
        for name in run.tokenizers:
            run.check(name)
        with_toktier = [name for side, name, _ in sorted(run.exact) if side == TOKTIER]
        plotted = (with_toktier or list(run.tokenizers))[-1] if options.plot else None
        for repeat in range(options.repeats):
            for name in run.tokenizers:
                run.measure(name, name == plotted, repeat == 0)
        ratios = report_all(run)
        if options.plot_lead:
            plot_lead(run, ratios, options.plot_lead)
        if plotted:
            plot_appends(run, plotted, options.plot)


if __name__ == "__main__":
    main()
