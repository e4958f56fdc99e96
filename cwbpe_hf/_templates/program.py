"""Compiles a chat template to a function, and runs it."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jinja2.runtime
from jinja2 import Undefined

from . import runtime
from .codegen import Generator
from .tree import DefinedNames

# transformers warns if it is asked for masks and finds no such tag.
_GENERATION_TAG = re.compile(r"\{%-?\s*generation\s*-?%\}")
# The globals of a compiled template: the names that Jinja's generator uses, and runtime.py's.
_NAMES = {name: getattr(jinja2.runtime, name) for name in jinja2.runtime.exported}
_NAMES |= {"undefined": Undefined, "cond_expr_undefined": Undefined, "concat": "".join}
_NAMES |= {name: value for name, value in vars(runtime).items() if not name.startswith("_")}


class Program(NamedTuple):
    """Holds a chat template that has been compiled to a Python function."""

    root: Callable[[dict[str, Any]], list[str]]
    marks_spans: bool  # whether its `Generated` parts are those that transformers would mask

    def run(self, variables: dict[str, Any]) -> list[str]:
        """Renders the template with these variables, and returns the text as a list of strings."""
        if not variables.keys().isdisjoint(runtime.environment.globals):
            raise runtime.UnusualError
        return self.root(runtime.environment.globals | variables)


@lru_cache(maxsize=128)
def compile_template(source: str) -> Program | None:
    """Compiles a template's source to a `Program`. Returns None if the template is broken, or uses
    something that only transformers should render."""
    try:
        tree = runtime.environment.parse(source)
        generator = Generator(defined := DefinedNames(tree))
        generator.visit(tree)
        names = dict(_NAMES)
        exec(compile(generator.stream.getvalue(), "<chat template>", "exec"), names)  # type: ignore[attr-defined]
    except Exception:
        return None
    return Program(names["root"], defined.has_plain_spans and bool(_GENERATION_TAG.search(source)))
