"""Runs the examples, and the Python samples of the README and the docs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import rank_tokenizer
from support import ranks

ROOT = Path(__file__).parents[2]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "stream_bytes.py": "keeps 2: [15496, 995, 12520, 234, 235]",
    "generate_with_tools.py": "reused 29 of 40 ids: 'anding",
    "rollout.py": "over 3 samples that agree with one forward pass",
    "screenshots.py": "2 turns, 2 images: the log-probabilities agree with one forward pass",
    "chat.py": "turn 8: reused 107 of 123 ids",
    "tokenize_dataset.py": "2000 rows, 0 calls left to Hugging Face",
    "verify_dataset.py": "verified 200 rows",
}


# tests/chat runs the one that needs TRL, and the one that serves until it is stopped.
ELSEWHERE = ("grpo.py", "record_harness.py")
SLOW = ("screenshots.py", "rollout.py")
SCRIPTS = sorted(path for path in ROOT.glob("examples/*.py") if path.name not in ELSEWHERE)


def skip_without_its_packages(code):
    if "AutoModel" in code:
        pytest.importorskip("torch")
    if "AutoProcessor" in code:
        pytest.importorskip("PIL")


@pytest.mark.parametrize(
    "script",
    [pytest.param(path, marks=[pytest.mark.exhaustive] * (path.name in SLOW)) for path in SCRIPTS],
    ids=lambda path: path.name,
)
def test_example(script, capfd, monkeypatch, pytestconfig):
    """The quick run spares each example the seconds that a new process takes to import torch."""
    skip_without_its_packages(script.read_text("utf-8"))
    if pytestconfig.getoption("exhaustive"):
        subprocess.run([sys.executable, script], check=True)
    else:
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script), run_name="__main__")
    assert EXAMPLES[script.name] in capfd.readouterr().out


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if SAMPLE.search(page.read_text("utf-8"))],
    ids=lambda path: path.name,
)
def test_samples(page):
    """The samples of one page run in order, as one program."""
    skip_without_its_packages("".join(SAMPLE.findall(page.read_text("utf-8"))))
    exec(compile("\n".join(SAMPLE.findall(page.read_text("utf-8"))), page, "exec"), {})


@pytest.mark.skipif(not ranks.FOLDER, reason="set CWBPE_TEST_RANKS")
def test_the_samples_that_need_rank_files(monkeypatch):
    """A class of Kimi's shape stands in for the model on the Hub."""
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", f"{ranks.FOLDER}/tiktoken")
    monkeypatch.setenv("HF_MODULES_CACHE", str(Path("code").absolute()))
    rank_tokenizer.write_model("moonshotai/Kimi-K2-Instruct", ranks.RANKS, ranks.PATTERN)
    samples = re.findall(
        r"^```py\n(.*?)^```", (ROOT / "docs/tiktoken.md").read_text("utf-8"), re.M | re.S
    )
    printed = subprocess.check_output([sys.executable, "-c", "\n".join(samples)], text=True)
    count = len(ranks.encoding("o200k_base").encode("How many tokens is this?"))
    assert printed.startswith(f"{count}\nCacheInfo(hits=0, misses=0, delegated=0")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
            ]
