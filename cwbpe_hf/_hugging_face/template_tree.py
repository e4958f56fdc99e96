"""Questions about the syntax tree of a Jinja template."""

from typing import Any

from jinja2 import nodes


def nodes_in(node: nodes.Node, kind: Any) -> list[Any]:
    return [node] * isinstance(node, kind) + list(node.find_all(kind))


def names_in(node: nodes.Node) -> set[str]:
    return {own.name for own in nodes_in(node, nodes.Name)}


def raising_names(tree: nodes.Template) -> set[str]:
    """`raise_exception`, and the macros that lead to it."""
    names = {"raise_exception"}
    while more := {own.name for own in tree.find_all(nodes.Macro) if names_in(own) & names} - names:
        names |= more
    return names


def leaves_loop(node: nodes.Node) -> bool:
    if isinstance(node, nodes.For):
        return any(map(leaves_loop, node.else_))
    is_jump = isinstance(node, (nodes.Break, nodes.Continue))
    return is_jump or any(map(leaves_loop, node.iter_child_nodes()))


def branches_of(node: nodes.If) -> list[list[Any]]:
    """The bodies of which one runs, with those of a choice that is all of a body."""
    found: list[list[Any]] = []
    for body in (*(own.body for own in (node, *node.elif_)), node.else_):
        is_choice = len(body) == 1 and isinstance(body[0], nodes.If)
        found += branches_of(body[0]) if is_choice else [body]  # type: ignore[arg-type]
    return found


def conjuncts(test: nodes.Node) -> list[nodes.Node]:
    return [*conjuncts(test.left), test.right] if isinstance(test, nodes.And) else [test]


def dotted_name(node: nodes.Node) -> str:
    """Such as "ns.found". No variable has such a name."""
    if isinstance(node, nodes.Getattr) and isinstance(node.node, nodes.Name):
        return f"{node.node.name}.{node.attr}"
    return ""


def _is_const(node: nodes.Node, value: bool) -> bool:
    return isinstance(node, nodes.Const) and node.value is value


def latches_of(tree: nodes.Template) -> dict[str, int]:
    """A *latch* is an attribute of a namespace that starts as true and can only become false. Each
    comes with the number of statements that make it so."""
    stored = [own.name for own in tree.find_all(nodes.Name) if own.ctx != "load"]
    stored += [own.name for own in tree.find_all(nodes.Macro)]
    cleared = [
        own.target.attr
        for own in tree.find_all(nodes.Assign)
        if isinstance(own.target, nodes.NSRef) and _is_const(own.node, False)
    ]
    written = [own.attr for own in tree.find_all(nodes.NSRef)]
    return {
        f"{own.target.name}.{given.key}": cleared.count(given.key)
        for own in tree.body
        if isinstance(own, nodes.Assign) and isinstance(own.target, nodes.Name)
        if isinstance(own.node, nodes.Call) and own.node.node == nodes.Name("namespace", "load")
        if stored.count(own.target.name) == 1 and "namespace" not in stored
        for given in own.node.kwargs
        if _is_const(given.value, True) and written.count(given.key) == cleared.count(given.key)
    }
