"""What the benchmark commands share: their inputs, their clock and their tables."""

import argparse
import os
import pydoc_data.topics
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

MEGABYTE = 1_000_000
HUB = {"gpt2": "openai-community/gpt2", "roberta": "FacebookAI/roberta-base"}
ALL_NAMES = [*HUB, "llama3", "qwen3", "deepseek-v3", "gpt-oss", "gpt-neox", "mistral", "gemma3"]

# Users have compiled files on. These lie in a folder of the run's own, which child processes share.
if "CWBPE_BENCHMARK" not in os.environ:
    _compiled_files = tempfile.TemporaryDirectory()
    os.environ.update(CWBPE_BENCHMARK="1", CWBPE_COMPILED_DIR=_compiled_files.name)
_FIRST_RUN = """
import sys
from cwbpe_hf import IncrementalTokenizer
for file in sys.argv[1:]:
    IncrementalTokenizer.from_file(file)
"""


def parser(description: str | None, tokenizers: list[str]) -> argparse.ArgumentParser:
    command_line = argparse.ArgumentParser(description=description)
    command_line.add_argument(
        "corpora",
        nargs="*",
        type=Path,
        help="text files, English first (default: Python's manual); Python source is always added",
    )
    command_line.add_argument(
        "--tokenizers",
        type=Path,
        default=os.environ.get("CWBPE_TEST_TOKENIZERS"),
        help="a folder of NAME/tokenizer.json; GPT-2 and RoBERTa come from the Hub",
    )
    command_line.add_argument("--names", nargs="+", default=tokenizers, help="default: %(default)s")
    command_line.add_argument("--repeats", type=int, default=5)
    return command_line


def add_templates_option(parser: argparse.ArgumentParser, needed: str) -> None:
    parser.add_argument(
        "--templates",
        type=Path,
        default=os.environ.get("CWBPE_TEST_TEMPLATES"),
        help=f"a folder with {needed}",
    )


def tokenizer_files(options: argparse.Namespace) -> dict[str, Path]:
    """Returns them by name. Another process compiles them, so that ours is a user's second run."""
    from huggingface_hub import hf_hub_download

    files = {}
    for name in options.names:
        local = Path(options.tokenizers or "", name, "tokenizer.json")
        if options.tokenizers and local.is_file():
            files[name] = local.absolute()
        elif name in HUB:
            files[name] = Path(hf_hub_download(HUB[name], "tokenizer.json"))
        else:
            print(f"skipping {name}: it is not in the --tokenizers folder")
    subprocess.run([sys.executable, "-c", _FIRST_RUN, *files.values()], check=True)
    return files


def corpora(options: argparse.Namespace) -> dict[str, str]:
    texts = [(path.stem, path.read_bytes().decode()) for path in options.corpora]
    texts = texts or [("english", "".join(pydoc_data.topics.topics.values()))]
    sources = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
    texts.insert(1, ("code", b"".join(map(Path.read_bytes, sources)).decode()))
    return dict(texts)


def clip(text: str, num_bytes: int = MEGABYTE) -> str:
    return text.encode()[:num_bytes].decode(errors="ignore")


def history_and_rest(text: str, num_bytes: int) -> tuple[str, str]:
    """A history of that size, repeated from the text's start, and text that it does not contain."""
    seen = clip(text, min(MEGABYTE, len(text) // 2))
    return clip(seen * (num_bytes // len(seen) + 1), num_bytes), text[len(seen) :]


def chunks_of(text: str, count: int, size: int = 4) -> list[str]:
    return [text[start : start + size] for start in range(0, min(len(text), count * size), size)]


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pin_to(cores: list[int]) -> None:
    """Child processes inherit the cores."""
    if cores:
        os.sched_setaffinity(0, cores)


def pin_to_one_core() -> None:
    pin_to(usable_cores()[-1:])


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def plot(path: Path, lines: dict[str, dict[int, float]], x: str, y: str, log_y: bool) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, points in lines.items():
        axes.plot(list(points), list(points.values()), marker="o", label=label)
    axes.set(xscale="log", yscale="log" if log_y else "linear", xlabel=x, ylabel=y)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=110, metadata={"Software": None})
