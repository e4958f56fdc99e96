"""The names by which pickles find our code. They never change, so modules are free to move."""

from types import FunctionType
from typing import Any, TypeVar

T = TypeVar("T")


def name_after(module: str, named: Any) -> None:
    """dill names a method by its own `__module__`, and not by that of its class."""
    for member in vars(named).values() if isinstance(named, type) else ():
        function = getattr(member, "__func__", member)
        if isinstance(function, FunctionType) and function.__module__ == named.__module__:
            function.__module__ = module
    named.__module__ = module


def stored(named: T) -> T:
    """Marks a private class or function that a pickle can name. `_stored` must list it."""
    name_after("cwbpe_hf._stored", named)
    return named
