"""The parts of the project depend on each other in one direction."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each folder may include only from itself and those before it.
FOLDERS = ["base", "engine", "model", "pipeline", "stages", "session", "python"]
OF_A_SYSTEM = r"_WIN32|__linux__|__APPLE__|__GLIBC__|<(sys/|pthread|sched|unistd|windows)"
PACKAGE = ROOT / "cwbpe_hf"
# The same for Python, where no module is in a circle either.
PARTS = """_core engine _compile _files _hugging_face _tiktoken _templates _text _formats
    _episodes _generation _drop_in _servers _stored _cli __init__ __main__""".split()  # noqa: SIM905
DROP_IN = ["__init__", "rows", "encodings", "backend", "calls", "patching", "ranked", "patch"]


def test_no_folder_of_the_core_includes_from_one_below_it():
    csrc, checked = ROOT / "csrc", 0
    assert {path.name for path in csrc.iterdir() if any(path.glob("*.[ch]"))} == set(FOLDERS)
    for file in csrc.glob("*/**/*.[ch]"):
        folder, text = file.relative_to(csrc).parts[0], file.read_text(encoding="utf-8")
        allowed = {"cwbpe.h", *FOLDERS[: FOLDERS.index(folder) + 1]}
        for header in re.findall(r'#\s*include "([^"]+)"', text):
            assert header.split("/")[0] in allowed, f"{file} includes {header}"
            assert ".." not in header, f"{file} includes {header}"
            checked += 1
        assert folder == "python" or "Python.h" not in text, file
        assert file.stem == "system" or not re.search(OF_A_SYSTEM, text), file
    assert checked > 50


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports_of(file, source):
    """Our modules that it names, also inside functions and under `TYPE_CHECKING`."""
    package, named = ".".join(file.relative_to(ROOT).parts[:-1]), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            named.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            inner = (f"{base}.{alias.name}" for alias in node.names)
            named.update(name if name in MODULES else base for name in inner)
    return {name for name in named if name.partition(".")[0] == "cwbpe_hf"}


def check_order(sources):
    imports = {module_name(file): imports_of(file, source) for file, source in sources.items()}

    def rank(module):
        _, part, inner, *_ = *module.split("."), "__init__", "__init__"
        return PARTS.index(part), DROP_IN.index(inner) if part == "_drop_in" else 0

    for module, imported in imports.items():
        for other in imported:
            assert rank(other) <= rank(module), f"{module} imports {other}"
    TopologicalSorter(imports).prepare()


SOURCES = {file: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}
MODULES = {*map(module_name, SOURCES), "cwbpe_hf._core.native"}


def test_python_imports_run_one_way():
    check_order(SOURCES)


def test_the_package_holds_its_parts_and_no_loose_module():
    found = {module.split(".")[1] for module in MODULES - {"cwbpe_hf"}}
    assert found == set(PARTS) - {"__init__"}
    assert {file.name for file in PACKAGE.glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "engine.py",
    }


@pytest.mark.parametrize(
    ("file", "added"),
    [
        ("_compile/model.py", "from .._text.compiled import Compiled"),
        ("_compile/model.py", "def late():\n    from .. import _generation"),
        ("_compile/regex/dfa.py", "if TYPE_CHECKING:\n    import cwbpe_hf._drop_in.patch"),
        ("_drop_in/rows/plan.py", "from ..calls import tensors"),
        ("_cli/app.py", "from .. import IncrementalSession"),
        ("_text/compiled.py", "def late():\n    from .public import IncrementalSession"),
    ],
)
def test_an_import_that_runs_back_up_is_caught(file, added):
    with pytest.raises((AssertionError, CycleError), match=r"imports|cycle"):
        check_order(SOURCES | {PACKAGE / file: f"{SOURCES[PACKAGE / file]}\n{added}"})


def test_importing_the_package_imports_nothing_slow():
    code = "import sys; old = set(sys.modules); import cwbpe_hf; print(*set(sys.modules) - old)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cwbpe_hf" in imported
    assert not {"dataclasses", "inspect", "jinja2", "numpy", "tokenizers"} & set(imported)
