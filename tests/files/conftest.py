import sys

import pytest

from cwbpe_hf._compile import specs
from cwbpe_hf._files import pipelines
from cwbpe_hf._hugging_face import load_code, loading


@pytest.fixture(autouse=True)
def compiled(monkeypatch, tmp_path):
    """A folder of its own for each test, in which even the smallest tokenizer gets a file."""
    monkeypatch.setenv("CWBPE_COMPILED_DIR", str(tmp_path / "compiled"))
    monkeypatch.setattr(pipelines, "_SMALLEST_KEPT", 0)
    return tmp_path / "compiled"


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows by one whenever a tokenizer is compiled."""
    done, compile_pipeline = [], specs.compile_pipeline

    def counted(definition):
        done.append(len(definition))
        return compile_pipeline(definition)

    monkeypatch.setattr(specs, "compile_pipeline", counted)
    return done


@pytest.fixture
def runs(monkeypatch):
    """A list that grows by one whenever transformers loads a tokenizer for us. Each load acts as
    the first of a new process, which would take seconds to start."""
    done, load_pretrained = [], loading.load_pretrained

    def counted(name, kwargs):
        done.append(name)
        return load_pretrained(name, kwargs)

    monkeypatch.setattr(loading, "load_pretrained", counted)
    monkeypatch.setattr(load_code, "is_untouched", lambda: True)
    monkeypatch.delitem(sys.modules, "transformers_modules", raising=False)
    return done
