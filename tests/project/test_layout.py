"""The parts of the project depend on each other in one direction."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Each folder may include only from itself and those before it.
FOLDERS = ["base", "engine", "model", "pipeline", "stages", "session", "python"]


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
    assert checked > 50


def test_the_top_modules_import_each_other_in_one_direction():
    """Imports inside functions count too."""
    imports = {}
    for file in (ROOT / "cwbpe_hf").glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        relative = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level]
        imports[file.stem] = {node.module or own.name for node in relative for own in node.names}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("_compiled") < order.index("_session") < order.index("_tokenizer")
