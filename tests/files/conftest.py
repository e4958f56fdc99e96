import pytest

from cwbpe_hf._compile import specs
from cwbpe_hf._files import pipelines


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
