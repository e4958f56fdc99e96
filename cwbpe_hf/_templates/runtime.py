"""Holds the functions and values that a compiled template uses while it runs.

Each function gives what Jinja's sandbox would give, or raises. Any exception sends the whole chat
to transformers, so the exception need not be the one that Jinja would raise.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

from jinja2 import TemplateError, Undefined, nodes
from jinja2.ext import Extension, loopcontrols
from jinja2.parser import Parser
from jinja2.runtime import LoopContext
from jinja2.sandbox import ImmutableSandboxedEnvironment

# Undefined values differ only in the words of their errors, so one serves for all.
UNDEFINED = Undefined()
# Iterating over one of these types has no side effect, and cannot fail.
SEQUENCES = frozenset([list, tuple, range, str])
_VIEWS = frozenset(map(type, [{}, {}.items(), {}.keys(), {}.values(), UNDEFINED]))
# Jinja's macros take more of Python's stack than ours, and could run out where ours would not.
_DEEPEST_CALL = 64
_COMPACT_JSON = json.JSONEncoder(ensure_ascii=False)


class UnusualError(Exception):
    """Signals that we cannot be sure to render a chat as transformers does, so transformers must
    render it."""


class RefusalError(Exception):
    """Signals that the template refused the chat by calling `raise_exception`."""

    def as_in_transformers(self) -> TemplateError:
        """Returns the error that transformers raises for the same call of `raise_exception`."""
        return TemplateError(*self.args)


class Generated(str):
    """Marks a string as the output of a `{% generation %}` block: text that the assistant wrote."""


class Namespace:
    """Replaces Jinja's `namespace` object with a faster one, whose values are ordinary
    attributes."""

    def __repr__(self) -> str:
        return f"<Namespace {vars(self)!r}>"


def unusual() -> NoReturn:
    """Raises `UnusualError`, for generated code that must do so inside an expression."""
    raise UnusualError


def new_namespace(values: dict[str, Any]) -> Namespace:
    made = Namespace()
    made.__dict__ = values
    return made


def namespace(*args: Any, **kwargs: Any) -> Namespace:
    values = dict(*args, **kwargs)
    if not all(type(name) is str and not name.startswith("_") for name in values):
        raise UnusualError
    return new_namespace(values)


def raise_exception(message: object) -> NoReturn:
    raise RefusalError(message)


def strftime_now(format: str) -> str:
    return datetime.now().strftime(format)


def tojson(
    x: Any,
    ensure_ascii: Any = False,
    indent: Any = None,
    separators: Any = None,
    sort_keys: Any = False,
) -> str:
    """Returns `x` as JSON, as transformers' `tojson` filter does. Templates pass the arguments by
    name, so they are named as in transformers."""
    if indent is separators is None and ensure_ascii is sort_keys is False:
        return _COMPACT_JSON.encode(x)
    return json.dumps(
        x, ensure_ascii=ensure_ascii, indent=indent, separators=separators, sort_keys=sort_keys
    )


def sameas(value: object, other: object) -> bool:
    """Implements Jinja's `sameas` test: returns `value is other`.

    Raises `UnusualError` unless `other` is None, True or False. For any other value, the answer
    would depend on how the messages were copied.
    """
    if other is not None and type(other) is not bool:
        raise UnusualError
    return value is other


class _GenerationTag(Extension):
    """Reads `{% generation %}` as a call block, whose body has the scope of a macro."""

    tags = {"generation"}  # noqa: RUF012

    def parse(self, parser: Parser) -> nodes.Node:
        line = next(parser.stream).lineno
        body = parser.parse_statements(("name:endgeneration",), drop_needle=True)
        return nodes.CallBlock(self.call_method("generation"), [], [], body, lineno=line)


def new_sandbox() -> ImmutableSandboxedEnvironment:
    """Returns Jinja's sandbox with the settings that transformers gives it."""
    return ImmutableSandboxedEnvironment(
        trim_blocks=True, lstrip_blocks=True, extensions=[_GenerationTag, loopcontrols]
    )


OWN_GLOBALS = {
    "dict": lambda *args, **kwargs: dict(*args, **kwargs),
    "namespace": namespace,
    "raise_exception": raise_exception,
    "strftime_now": strftime_now,
}
environment = new_sandbox()
environment.filters["tojson"] = tojson
environment.tests["sameas"] = sameas
environment.globals.update(OWN_GLOBALS)
# Filters and calls take a context, but read only its environment and its autoescape flag (off).
context = environment.from_string("").new_context()


def get_attribute(holder: Any, name: str) -> Any:
    if type(holder) in SEQUENCES and not hasattr(holder, name):
        return UNDEFINED
    return environment.getattr(holder, name)


def get_item(holder: Any, key: Any) -> Any:
    try:
        return holder[key]
    except (TypeError, LookupError):
        return environment.getitem(holder, key)


def get_method(holder: Any, name: str) -> Callable[..., Any]:
    return partial(environment.call, context, environment.getattr(holder, name))


def not_a_function(value: Any) -> Any:
    """Returns `value`, or raises `UnusualError` if it is a function.

    Our versions of macros, `dict` and `namespace` are plain functions. They match Jinja's when a
    template calls them, but not when it uses them as values.
    """
    if type(value) is FunctionType:
        raise UnusualError
    return value


def limit_depth(macro: Callable[..., str], calls: list[None]) -> Callable[..., str]:
    """Wraps a macro so that it raises `UnusualError` if calls nest too deeply. `calls` is shared by
    the template's macros, and has an item for each call that has not yet returned."""

    def counted(*args: Any) -> str:
        if len(calls) == _DEEPEST_CALL:
            raise UnusualError
        calls.append(None)
        text = macro(*args)
        calls.pop()
        return text

    return counted


def loop_source(items: Any) -> Any:
    """Returns the items of a `for` loop as a sequence that can be indexed. An iterable that makes
    its items lazily is wrapped in Jinja's `LoopContext` instead."""
    if type(items) in SEQUENCES:
        return items
    return list(items) if type(items) in _VIEWS else LoopContext(items, Undefined)


def numbered(loop: LoopContext) -> Iterator[tuple[int, Any]]:
    """Yields the index and the item of each pass of a Jinja loop, as `enumerate` would."""
    return ((loop.index0, item) for item, _ in loop)
