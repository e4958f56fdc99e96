"""Finds the parts of a chat template that can tell whether the middle of a history is there.

Take two renderings, of a history and of the same without its middle. A value is SAME if it is equal
in both, in the passes of a loop over the last messages too. All that carries state from one pass to
the next, such as a namespace, counts as DIFFERS, and so does any use of the list that is not known
here. The template is given a flag to write wherever its output may differ, and where a loop over
the messages starts. So if no flag follows a place in the short rendering that comes from its last
messages, the whole rendering has the same text from there on.
"""

from __future__ import annotations

import secrets
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from jinja2 import nodes
from transformers.utils import chat_template_utils

from .private_names import TEMPLATE_COMPILER


class Kind(Enum):
    SAME = 0
    DIFFERS = 1
    MESSAGES = 2  # the list, or all of it but a few first items
    LOOP = 3  # the `loop` of a pass over such a list
    PLACE = 4  # an index of that pass, give or take a few
    LENGTH = 5  # of such a list


SAME, DIFFERS, MESSAGES, LOOP, PLACE, LENGTH = Kind
Scope = dict[str, Kind]

_IN_A_PASS = "in a pass"  # a key of a scope, which no variable can be
_STATEFUL = ("namespace", "cycler", "joiner", "lipsum", "self")
_NEAR = ("first", "last", "previtem", "nextitem")
# An iterator that is stored is used up from one pass to the next.
_LAZY = {"batch", "items", "map", "reject", "rejectattr", "reverse", "select", "selectattr"}
_LAZY |= {"slice", "unique"}
_EAGER = {"first", "join", "length", "list", "string", "tojson", "trim"}
# The sandbox forbids most of these, but a proof should not rest on that.
_MUTATING = {"add", "append", "changed", "clear", "extend", "insert", "pop", "popitem", "remove"}
_MUTATING |= {"reverse", "setdefault", "sort", "update"}
_OTHER_TEMPLATES = (nodes.Block, nodes.Extends, nodes.FromImport, nodes.Import, nodes.Include)


class Flagged(NamedTuple):
    template: nodes.Template  # which transformers compiles as it would a source
    flag: str
    reach: int  # no SAME value looks further from the start of the list, or from its own message


class _NoProofError(Exception):
    pass


def _all(node: nodes.Node, kind: Any) -> list[Any]:
    return [node] * isinstance(node, kind) + list(node.find_all(kind))


def _names(node: nodes.Node) -> set[str]:
    return {own.name for own in _all(node, nodes.Name)}


def _raising_names(tree: nodes.Template) -> set[str]:
    """`raise_exception`, and the macros that lead to it."""
    names = {"raise_exception"}
    while more := {own.name for own in tree.find_all(nodes.Macro) if _names(own) & names} - names:
        names |= more
    return names


def _small_number(node: Any) -> bool:
    return isinstance(node, nodes.Const) and type(node.value) is int and node.value >= 0


def _joined(*kinds: Kind) -> Kind:
    return kinds[0] if len(set(kinds)) == 1 else DIFFERS


class _Pass:
    """Goes through the template once, and puts the flags in. A macro sees the names at the top as
    they are when it is called, so `suspects` are those that are ever other than SAME there."""

    def __init__(self, flag: str, suspects: frozenset[str], raising: set[str]) -> None:
        self._flag, self._suspects, self._raising = flag, suspects, raising
        self.found_suspects = set(suspects)
        self.reach = 0

    def _is_near(self, node: Any) -> bool:
        self.reach += node.value if _small_number(node) else 0
        return _small_number(node)

    def kind(self, node: nodes.Node, scope: Scope, is_used_up: bool = False) -> Kind:
        if isinstance(node, nodes.Name):
            return scope.get(node.name, SAME)
        name, source = (node.name, node.node) if isinstance(node, nodes.Filter) else ("", None)
        if name in _LAZY and not is_used_up:
            return DIFFERS
        kinds = [
            self.kind(child, scope, child is source and name in _LAZY | _EAGER)
            for child in node.iter_child_nodes()
        ]
        if set(kinds) <= {SAME}:
            return SAME
        if name == "length" and kinds == [MESSAGES]:
            return LENGTH
        if isinstance(node, nodes.Compare) and kinds[0] in (PLACE, LENGTH):
            return SAME if len(node.ops) == 1 and self._is_near(node.ops[0].expr) else DIFFERS
        if isinstance(node, nodes.Getattr) and kinds == [LOOP]:
            if node.attr in ("index", "index0"):
                return PLACE
            return SAME if node.attr in _NEAR else DIFFERS
        if isinstance(node, (nodes.Add, nodes.Sub)) and kinds[0] is PLACE:
            return PLACE if self._is_near(node.right) else DIFFERS
        if isinstance(node, nodes.Getitem) and kinds[0] is MESSAGES:
            index = node.arg
            if isinstance(index, nodes.Slice):
                is_rest = not (index.stop or index.step) and self._is_near(index.start)
                return MESSAGES if is_rest else DIFFERS
            return SAME if kinds[1] is PLACE or self._is_near(index) else DIFFERS
        return DIFFERS

    def _flag_output(self) -> nodes.Output:
        return nodes.Output([nodes.TemplateData(self._flag)])

    def block(self, body: list[nodes.Node], scope: Scope, is_top: bool) -> None:
        """`is_top` is false inside loops."""
        statements, body[:] = list(body), []
        for node in statements:
            body += self._statement(node, scope, is_top)
            if is_top:
                self.found_suspects |= {name for name, own in scope.items() if own is not SAME}

    def _statement(self, node: nodes.Node, scope: Scope, is_top: bool) -> list[nodes.Node]:
        if isinstance(node, nodes.Output):
            return [part for own in node.nodes for part in self._whole(nodes.Output([own]), scope)]
        if isinstance(node, nodes.Assign) and isinstance(node.target, nodes.Name):
            kind = self.kind(node.node, scope)
            if kind is not DIFFERS:
                scope[node.target.name] = kind
                return [node]
            return self._differing(node, scope)
        if isinstance(node, nodes.Macro) and is_top:
            used = _names(node) - {own.name for own in node.args}
            used |= {name for default in node.defaults for name in _names(default)}
            scope[node.name] = DIFFERS if used & self._suspects else SAME
            return [node]
        if isinstance(node, nodes.If):
            return self._if(node, scope, is_top)
        if isinstance(node, nodes.For):
            return self._for(node, scope)
        if isinstance(node, nodes.Continue):
            return [node]
        return self._whole(node, scope)

    def _if(self, node: nodes.If, scope: Scope, is_top: bool) -> list[nodes.Node]:
        branches = [node, *node.elif_]
        if any(self.kind(own.test, scope) not in (SAME, MESSAGES) for own in branches):
            return self._differing(node, scope)
        scopes = []
        for body in (*(own.body for own in branches), node.else_):
            scopes.append(dict(scope))
            self.block(body, scopes[-1], is_top)
        for name in {name for own in scopes for name in own}:
            scope[name] = _joined(*(own.get(name, SAME) for own in scopes))
        return [node]

    def _for(self, node: nodes.For, scope: Scope) -> list[nodes.Node]:
        kind = self.kind(node.iter, scope, is_used_up=True)
        inner = scope | dict.fromkeys(_names(node.target), SAME)
        is_known = kind is SAME or (kind is MESSAGES and _IN_A_PASS not in scope)
        if not is_known or node.recursive or node.else_:
            return self._whole(node, scope)
        if node.test and self.kind(node.test, inner) is not SAME:
            return self._differing(node, scope)
        inner["loop"] = SAME if kind is SAME else DIFFERS if node.test else LOOP
        if kind is MESSAGES:
            inner[_IN_A_PASS] = SAME
        self.block(node.body, inner, False)
        return [self._flag_output(), node] if kind is MESSAGES else [node]

    def _whole(self, node: nodes.Node, scope: Scope) -> list[nodes.Node]:
        """A statement that is not looked into is SAME if all that it names is."""
        if isinstance(node, nodes.Output):
            return [node] if self.kind(node, scope) is SAME else self._differing(node, scope)
        names = [own for own in _all(node, nodes.Name) if own.ctx == "load"]
        stores = _all(node, (nodes.Assign, nodes.Macro)) or not isinstance(
            node, (nodes.AssignBlock, nodes.CallBlock, nodes.FilterBlock, nodes.For)
        )
        if stores or _leaves_loop(node) or any(self.kind(own, scope) is not SAME for own in names):
            return self._differing(node, scope)
        if isinstance(node, nodes.AssignBlock) and isinstance(node.target, nodes.Name):
            scope[node.target.name] = SAME
        return [node]

    def _differing(self, node: nodes.Node, scope: Scope) -> list[nodes.Node]:
        # A refusal, or a jump, could then be missed.
        if _leaves_loop(node) or self._raising & _names(node):
            raise _NoProofError
        if not isinstance(node, nodes.For):  # whose names are its own
            stored = [own for own in _all(node, nodes.Name) if own.ctx == "store"]
            scope |= dict.fromkeys((own.name for own in stored + _all(node, nodes.Macro)), DIFFERS)
        writes = _all(node, (nodes.Output, nodes.CallBlock, nodes.FilterBlock))
        return [node, self._flag_output()] if writes else [node]


def _leaves_loop(node: nodes.Node) -> bool:
    if isinstance(node, nodes.For):
        return any(map(_leaves_loop, node.else_))
    is_jump = isinstance(node, (nodes.Break, nodes.Continue))
    return is_jump or any(map(_leaves_loop, node.iter_child_nodes()))


@lru_cache(maxsize=32)
def flag_template(source: str) -> Flagged | None:
    """None if nothing can be shown for this template."""
    compile_template = getattr(chat_template_utils, TEMPLATE_COMPILER, None)
    if not compile_template:
        return None
    environment, flag = compile_template(source).environment, "flag" + secrets.token_hex(12)
    start = dict.fromkeys(_STATEFUL, DIFFERS) | {"messages": MESSAGES}
    suspects = frozenset(start)
    while True:
        tree = environment.parse(source)
        own = _Pass(flag, suspects, _raising_names(tree))
        called = {getattr(call.node, "attr", "") for call in tree.find_all(nodes.Call)}
        if called & _MUTATING or tree.find(_OTHER_TEMPLATES):
            return None
        try:
            own.block(tree.body, dict(start), True)
        except (_NoProofError, RecursionError):
            return None
        if own.found_suspects == suspects:
            tree.set_lineno(1).set_environment(environment)
            tree.source = source
            return Flagged(tree, flag, own.reach)
        suspects = frozenset(own.found_suspects)
