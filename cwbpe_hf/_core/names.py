"""Gives our classes and functions fixed names in pickles, so that their modules can move."""

from types import FunctionType
from typing import Any, TypeVar

T = TypeVar("T")


def name_after(module: str, named: Any) -> None:
    """Sets the `__module__` of a function, or of a class and its methods, to `module`.

    The methods need it because dill names a method by the method's `__module__`, not the class's.
    """
    for member in vars(named).values() if isinstance(named, type) else ():
        function = getattr(member, "__func__", member)
        if isinstance(function, FunctionType) and function.__module__ == named.__module__:
            function.__module__ = module
    named.__module__ = module


def stored(named: T) -> T:
    """Decorates a private class or function, so that pickles find it in `cwbpe_hf._stored`.

    Old pickles then still load after it moves to another module. `_stored` must list the name.
    """
    name_after("cwbpe_hf._stored", named)
    return named
