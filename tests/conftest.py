import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# After a plain `pip install .` the checkout has no built core, and must not hide the installed one.
ROOT = Path(__file__).parent.parent
if not any(ROOT.glob("cwbpe_hf/_native*.so")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).absolute() != ROOT]

from support import families  # noqa: E402

os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")
os.environ["RUST_BACKTRACE"] = "0"  # Hugging Face panics on some texts, and a trace takes seconds.
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(
    params=[(name, how) for name in families.SOURCES for how in ("from_file", "from_pretrained")],
    ids="-".join,
)
def family(request):
    return families.load(*request.param)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gpt2():
    return families.load("gpt2").tokenizer


@pytest.fixture
def roberta():
    return families.load("roberta").tokenizer
