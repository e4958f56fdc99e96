"""Analyses the syntax tree of a template, to find where it can be compiled to faster code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator

from jinja2 import nodes

from .runtime import UnusualError, environment

_STATEMENTS = (
    *(nodes.Assign, nodes.AssignBlock, nodes.Break, nodes.CallBlock, nodes.Continue),
    *(nodes.FilterBlock, nodes.For, nodes.If, nodes.Macro, nodes.Output, nodes.With),
)
# Jinja gives these names a meaning that depends on its own classes.
_SPECIAL_NAMES = frozenset(["self", "caller", "varargs", "kwargs"])
_CAPTURING = (nodes.AssignBlock, nodes.CallBlock, nodes.FilterBlock, nodes.Macro)


def name_called(node: nodes.Node) -> str:
    """Returns the name "f" for a call such as `f(x)`, and "" for any other node."""
    is_by_name = isinstance(node, nodes.Call) and isinstance(node.node, nodes.Name)
    return node.node.name if is_by_name else ""  # type: ignore[attr-defined]


def is_public(name: str) -> bool:
    """Returns whether a name is ASCII and has no leading underscore. The sandbox, Python and every
    release of transformers take such a name as it is."""
    return name.isascii() and not name.startswith("_")


class DefinedNames:
    """Collects the variables, namespaces and macros that a template defines. The constructor raises
    `UnusualError` for a template that we do not compile."""

    def __init__(self, tree: nodes.Template) -> None:
        self.assigned: set[str] = set()
        self.namespaces: set[str] = set()  # the variables that probably hold a namespace
        self.macros: dict[str, list[str]] = {}  # the parameters of each macro, by its name
        # Whether each `{% generation %}` block writes straight to the output.
        self.has_plain_spans = True
        for node in tree.find_all(nodes.Node):
            if not self._note(node):
                raise UnusualError
        if self.macros.keys() & {*self.assigned, *environment.globals, "loop"}:
            raise UnusualError

    def _note(self, node: nodes.Node) -> bool:
        """Records the names that a node defines, and returns whether the node can be compiled."""
        if isinstance(node, nodes.Name):
            self.assigned.update([node.name] * (node.ctx != "load"))
            return node.name not in _SPECIAL_NAMES
        if isinstance(node, nodes.NSRef):
            return is_public(node.attr)
        if isinstance(node, nodes.Assign) and name_called(node.node) == "namespace":
            self.namespaces.add(getattr(node.target, "name", ""))
        captures = isinstance(node, _CAPTURING) or getattr(node, "recursive", False)
        if captures and node.find(nodes.CallBlock):
            self.has_plain_spans = False
        if isinstance(node, nodes.Macro):
            parameters = [parameter.name for parameter in node.args]
            return self.macros.setdefault(node.name, parameters) == parameters
        if isinstance(node, nodes.CallBlock):  # No call block but `{% generation %}` is compiled.
            return isinstance(node.call.node, nodes.ExtensionAttribute)
        return isinstance(node, _STATEMENTS) or not isinstance(node, nodes.Stmt)


def _uses_of_loop(node: nodes.Node, is_inner: bool) -> Iterator[tuple[str, bool]]:
    """Yields a pair for each use of the variable `loop` under a node: the field that is read (""
    for any other use), and whether the use is inside a nested loop."""
    if isinstance(node, nodes.Getattr) and getattr(node.node, "name", "") == "loop":
        yield node.attr if isinstance(node.node, nodes.Name) else "", is_inner
    elif isinstance(node, (nodes.Name, nodes.NSRef)) and node.name == "loop":
        yield "", is_inner
    else:
        in_body = set(map(id, node.body)) if isinstance(node, nodes.For) else ()
        for child in node.iter_child_nodes():
            yield from _uses_of_loop(child, is_inner or id(child) in in_body)


def loop_fields(loop: nodes.For, known: Container[str]) -> set[str] | None:
    """Returns the fields of Jinja's `loop` variable, such as `index`, that a for loop's body reads.
    Returns None if the loop needs Jinja's real loop object, as for a field that is not `known`."""
    fields: dict[bool, set[str]] = defaultdict(set)
    for part in (loop.target, *loop.body):
        for field, is_inner in _uses_of_loop(part, False):
            fields[is_inner].add(field)
    is_known = all(field in known for field in fields[False] | fields[True])
    return fields[False] if is_known and not (loop.test or loop.else_ or loop.recursive) else None


def early_exit_test(loop: nodes.For) -> nodes.Expr | None:
    """Returns a condition under which a `for` loop can stop early, or None if none is found.

    While the condition holds, an iteration does nothing, whatever its item is. So the condition
    stays true, and all later iterations would do nothing too.
    """
    choice = loop.body[0] if len(loop.body) == 1 else None
    if not isinstance(choice, nodes.If) or not isinstance(loop.target, nodes.Name):
        return None
    test = choice.test
    if choice.body:
        if choice.elif_ or choice.else_:
            return None
        while isinstance(test, nodes.And):
            test = test.left
        test = nodes.Not(test, environment=environment)
    read = test
    while isinstance(read, (nodes.Not, nodes.Getattr)):
        read = read.node
    is_steady = isinstance(read, nodes.Name) and read.name not in (loop.target.name, "loop")
    return test if is_steady else None  # type: ignore[return-value]
