import io
import os
import sys

import pytest
from support import families

from cwbpe_hf._cli import main


@pytest.fixture
def model():
    return families.tokenizer_file("gpt2")


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, and gives its code and output."""
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def run(*args, stdin=b"", **files):
        for name, data in files.items():
            (tmp_path / name.replace("_", ".")).write_bytes(data)
        monkeypatch.setattr(sys, "argv", ["cwbpe-hf", *args])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
