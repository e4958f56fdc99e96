"""The public interface has real types, at run time and for a type checker."""

import ast
import inspect
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import cwbpe_hf
from cwbpe_hf import IncrementalSession, IncrementalTokenizer, engine
from cwbpe_hf._core import objects

ROOT = Path(__file__).parents[2]
PUBLIC = [getattr(cwbpe_hf, name) for name in cwbpe_hf.__all__ if name != "Message"]
CLASSES = [*filter(inspect.isclass, PUBLIC), engine.Engine, type(engine.Engine([]).stream())]


def public_functions():
    """Yields our public functions, methods and property getters that are written in Python."""
    yield from filter(inspect.isfunction, PUBLIC)
    for owner in CLASSES:
        for name, member in inspect.getmembers(owner):
            function = getattr(member, "fget", getattr(member, "__func__", member))
            is_public = name.startswith("__") or not name.startswith("_")
            if is_public and inspect.isfunction(function) and "cwbpe_hf" in function.__module__:
                yield function


def test_every_public_function_has_hints_that_resolve_and_no_parameter_is_any():
    functions = set(public_functions())
    assert {cwbpe_hf.patch_tokenizer, cwbpe_hf.Row.ids.fget, engine.Engine.stream} <= functions
    for function in functions:
        hints = typing.get_type_hints(function)
        assert "return" in hints, function
        for name, parameter in inspect.signature(function).parameters.items():
            if name not in ("self", "cls") and parameter.kind is not parameter.VAR_KEYWORD:
                hint = hints[name]
                assert typing.Any not in (hint, *typing.get_args(hint)), (function, name)


def test_the_hints_of_the_public_classes_resolve():
    for owner in CLASSES:
        typing.get_type_hints(owner)


def test_session_takes_the_options_of_the_class():
    method = inspect.signature(IncrementalTokenizer.session).parameters
    constructor = inspect.signature(IncrementalSession.__init__).parameters
    assert list(method.values())[1:] == list(constructor.values())[2:]


@pytest.mark.parametrize("name", ["Handle", "Row", "Session", "Tokenizer"])
def test_the_stub_has_the_docstrings_of_a_compiled_class(name):
    stub = ast.parse((ROOT / "cwbpe_hf/_core/objects.pyi").read_text(encoding="utf-8"))
    [declared] = (node for node in stub.body if getattr(node, "name", None) == name)
    methods = (node for node in declared.body if isinstance(node, ast.FunctionDef))
    members = vars(getattr(objects, name))
    assert {node.name: ast.get_docstring(node) for node in methods if node.name[0] != "_"} == {
        key: member.__doc__ for key, member in members.items() if key[0] != "_"
    }


# Large libraries are skipped for speed, so their objects are `Any`.
MYPY_SETTINGS = f"""
[mypy]
mypy_path = {ROOT}
follow_imports = silent
ignore_missing_imports = true

[mypy-datasets.*,fsspec.*,jinja2.*,PIL.*,pyarrow.*,tokenizers.*,torch.*,transformers.*,trl.*]
follow_imports = skip
"""

# Each wrong call has an `ignore`, which `--strict` reports if the call is accepted.
PROGRAM = """
from dataclasses import dataclass
from typing import TypedDict

import numpy

from cwbpe_hf import (
    GenerationLoop, IncrementalSession, IncrementalTokenizer, Message, Recorder, Trajectory,
    patch_tokenizer,
)

class Foreign:
    def encode(self, text: str, *, bos: bool = False) -> list[int]: return []
    def decode(self, ids: list[int]) -> str: return ""

class Typed(TypedDict):
    role: str
    content: str

@dataclass
class Reply:
    role: str
    content: str

plain: list[dict[str, str]] = [{"role": "user", "content": "Hi"}]
ours: list[Message] = [{"role": "user", "content": [{"type": "text", "text": "Hi"}]}]
typed: list[Typed] = [{"role": "user", "content": "Hi"}]

foreign: Foreign = patch_tokenizer(Foreign())
tokenizer = IncrementalTokenizer.from_tokenizer(foreign)
session = tokenizer.session(b"Hi", add_special_tokens=False, errors="replace")
session.apply_chat_template(plain, add_generation_prompt=True)
session.apply_chat_template(typed)
session.append_ids(numpy.arange(3))
trajectory = Trajectory(tokenizer, plain, tools=[])
trajectory.append_sampled(numpy.arange(3), numpy.zeros(3, numpy.float32))
trajectory.append_forced([1, 2])
trajectory.append_messages(ours)
trajectory.update(typed)
turn = Recorder(foreign).begin([{"role": "user", "content": None, "turn": 1}])
turn.finish([1, 2], [-0.5, 0], message=Reply("assistant", "Hello"), info={"reward": 1})

tokenizer.encode(1)  # type: ignore[arg-type]
tokenizer.session(1)  # type: ignore[arg-type]
tokenizer.session(add_special_token=False)  # type: ignore[call-arg]
tokenizer.session(errors="ignore")  # type: ignore[arg-type]
session.append(1)  # type: ignore[arg-type]
session.apply_chat_template("Hi")  # type: ignore[arg-type]
session.apply_chat_template([Reply("user", "Hi")])  # type: ignore[list-item]
IncrementalSession("gpt2")  # type: ignore[arg-type]
Trajectory(tokenizer, plain[0])  # type: ignore[arg-type]
trajectory.append_sampled("Hi")  # type: ignore[arg-type]
trajectory.append_sampled([0.5])  # type: ignore[list-item]
trajectory.row().expand("name")  # type: ignore[arg-type]
turn.finish([1], message="Hello")  # type: ignore[arg-type]
GenerationLoop(tokenizer, session)  # type: ignore[arg-type]
patch_tokenizer("gpt2")  # type: ignore[type-var]
patch_tokenizer(foreign).unknown  # type: ignore[attr-defined]
"""


def test_mypy_accepts_the_examples_and_rejects_wrong_calls(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "mypy.ini").write_text(MYPY_SETTINGS, encoding="utf-8")
    (tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    options = ["--strict", "--config-file=mypy.ini", "--cache-dir=cache"]
    command = [sys.executable, "-m", "mypy", *options, "program.py", str(ROOT / "examples")]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
