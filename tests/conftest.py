import gc
import itertools
import os
import re
import sys
import tempfile
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
from hypothesis import settings

# After a plain `pip install .` the checkout has no built core, and must not hide the installed one.
ROOT = Path(__file__).parent.parent
if not any((ROOT / f"cwbpe_hf/_core/native{suffix}").exists() for suffix in EXTENSION_SUFFIXES):
    sys.path[:] = [entry for entry in sys.path if Path(entry).absolute() != ROOT]

from support import effort, families, systems  # noqa: E402

MOST_BRIEF_CASES = 3  # of one test function
MISSING = re.compile(r"^E +ModuleNotFoundError: No module named '(\w+)'", re.MULTILINE)

os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # The models are too small to gain from more.
os.environ["RUST_BACKTRACE"] = "0"  # Hugging Face panics on some texts, and a trace takes seconds.
if sys.platform == "win32":  # Wine 8 lacks this function, and shutil can do without it.
    vars(__import__("_winapi")).pop("CopyFile2", None)
# Each full collection walks every vocabulary that has been loaded.
gc.set_threshold(*gc.get_threshold()[:2], 200)
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="add the sanitizers and all rounds")
    parser.addoption("--brief", action="store_true", help="take fewer random rounds and cases")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_configure(config):
    config.addinivalue_line("markers", "exhaustive: runs only with --exhaustive")
    if config.getoption("exhaustive") or config.getoption("brief"):
        divisor = effort.BRIEF if config.getoption("brief") else effort.EXHAUSTIVE
        os.environ.setdefault(effort.VARIABLE, str(divisor))
    # The tests and the processes that they start share a folder, which is not the user's.
    compiled = tempfile.TemporaryDirectory(prefix="cwbpe-compiled-", ignore_cleanup_errors=True)
    os.environ["CWBPE_COMPILED_DIR"] = compiled.name
    config.add_cleanup(compiled.cleanup)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("exhaustive"):
        slow = [item for item in items if item.get_closest_marker("exhaustive")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("exhaustive")]
    if config.getoption("brief"):
        kept = []
        for _, group in itertools.groupby(items, lambda item: item.nodeid.partition("[")[0]):
            cases = list(group)
            kept += cases[:: -(-len(cases) // MOST_BRIEF_CASES)]
        config.hook.pytest_deselected(items=list(set(items) - set(kept)))
        items[:] = kept


def _skip_for_a_missing_module(report, place):
    missing = report.failed and MISSING.search(report.longreprtext)
    if missing and missing[1] in systems.OPTIONAL_MODULES:
        report.outcome, report.longrepr = "skipped", (str(place), 0, f"it needs {missing[1]}")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if not collector.config.getoption("no_skips"):
        _skip_for_a_missing_module(report, collector.path)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    _skip_for_a_missing_module(report, item.path)
    if report.skipped and item.config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"It must run. {report.longrepr[-1]}"
    return report


def _case(name, loader):
    """transformers takes seconds to load a large tokenizer, and changes few of them."""
    is_slow = loader == "from_pretrained" and name not in ("gpt2", "roberta", "mistral", "qwen3")
    marks = [pytest.mark.exhaustive] * is_slow
    return pytest.param((name, loader), marks=marks, id=f"{name}-{loader}")


@pytest.fixture(params=[_case(name, "from_pretrained") for name in families.SOURCES])
def name(request):
    """The name of a family that the test loads with transformers."""
    return request.param[0]


@pytest.fixture(
    params=[
        _case(name, how) for name in families.SOURCES for how in ("from_file", "from_pretrained")
    ]
)
def family(request):
    return families.load(*request.param)


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest's own lists the folders of all earlier tests, which is slow under wine."""
    with tempfile.TemporaryDirectory(
        dir=tmp_path_factory.getbasetemp(), ignore_cleanup_errors=True
    ) as name:
        yield Path(name)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gpt2():
    return families.load("gpt2").tokenizer


@pytest.fixture
def roberta():
    return families.load("roberta").tokenizer
