"""Finds the parts of a chat template that can tell whether the middle of a history is there.

Take two renderings, of a history and of the same without its middle. A value is SAME if it is equal
in both, in the passes of a loop over the last messages too. All that carries state from one pass to
the next, such as a namespace, counts as DIFFERS, and so does any use of the list that is not known
here. The template is given a flag to write wherever its output may differ, and where a loop over
the messages starts. So if no flag follows a place in the short rendering that comes from its last
messages, the whole rendering has the same text from there on.

Where a flag could be lost, or a refusal missed, the template is made to *give up*: it fails, and
the whole history is rendered.
"""

from __future__ import annotations

import re
import secrets
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from jinja2 import nodes
from transformers.utils import chat_template_utils

from .private_names import TEMPLATE_COMPILER
from .template_tree import (
    branches_of,
    conjuncts,
    dotted_name,
    latches_of,
    leaves_loop,
    names_in,
    nodes_in,
    raising_names,
)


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
_BACKWARDS = nodes.Slice(None, None, nodes.Neg(nodes.Const(1)))
_WRITING = (nodes.Output, nodes.CallBlock, nodes.FilterBlock)
_OTHER_TEMPLATES = (nodes.Block, nodes.Extends, nodes.FromImport, nodes.Import, nodes.Include)


class Flagged(NamedTuple):
    template: nodes.Template  # which transformers compiles as it would a source
    flag: str
    reach: int  # no SAME value looks further from the start of the list, or from its own message

    def with_choices_settled(self, text: str, mark: str) -> str:
        """A choice that may differ writes all its branches. Which one holds does not matter if each
        has the mark, with the same text after it."""

        def settled(choice: re.Match[str]) -> str:
            branches = choice[1].split(f"{self.flag}|")
            end, *others = {own[own.find(mark) :] * (own.count(mark) == 1) for own in branches}
            return self.flag + end if end and not others else choice[0]

        return re.sub(rf"(?s){self.flag}\((.*?){self.flag}\)", settled, text)


class _NoProofError(Exception):
    pass


def _small_number(node: Any) -> bool:
    return isinstance(node, nodes.Const) and type(node.value) is int and node.value >= 0


def _joined(*kinds: Kind) -> Kind:
    return kinds[0] if len(set(kinds)) == 1 else DIFFERS


class _Pass:
    """Goes through the template once, and puts the flags in. A macro sees the names at the top as
    they are when it is called, so `suspects` are those that are ever other than SAME there."""

    def __init__(self, flag: str, suspects: frozenset[str], tree: nodes.Template) -> None:
        self._flag, self._suspects = flag, suspects
        self._raising, self._latches = raising_names(tree), latches_of(tree)
        self._in_macro = False
        self._searching = ""  # the attribute of the latch, in a search
        self.found_suspects = set(suspects)
        self.reach = 0

    def _is_near(self, node: Any) -> bool:
        self.reach += node.value if _small_number(node) else 0
        return _small_number(node)

    def kind(self, node: nodes.Node, scope: Scope, is_used_up: bool = False) -> Kind:
        if isinstance(node, nodes.Name):
            return scope.get(node.name, SAME)
        if dotted_name(node) in scope:
            return scope[dotted_name(node)]
        name, source = (node.name, node.node) if isinstance(node, nodes.Filter) else ("", None)
        if name in _LAZY and not is_used_up:
            return DIFFERS
        kinds = [
            self.kind(child, scope, child is source and name in _LAZY | _EAGER)
            for child in node.iter_child_nodes()
        ]
        if set(kinds) <= {SAME} or (isinstance(node, nodes.Not) and kinds == [MESSAGES]):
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

    def _flag_output(self, sign: str = ".") -> nodes.Output:
        return nodes.Output([nodes.TemplateData(self._flag + sign)])

    def _give_up(self) -> nodes.Output:
        """It calls what is not defined."""
        return nodes.Output([nodes.Call(nodes.Name(self._flag, "load"), [], [], None, None)])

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
            scope[node.name] = self._macro(node)
            return [node]
        if isinstance(node, nodes.If):
            return self._if(node, scope, is_top)
        if isinstance(node, nodes.For):
            return (is_top and self._search(node, scope)) or self._for(node, scope)
        if isinstance(node, nodes.Continue):
            return [node]
        return self._whole(node, scope)

    def _macro(self, node: nodes.Macro) -> Kind:
        """That of a call with SAME arguments. One that can refuse must be SAME to be of any use, so
        it gives up wherever it may differ."""
        outer = self._suspects - {own.name for own in node.args}
        if any(names_in(default) & self._suspects for default in node.defaults):
            return DIFFERS
        if names_in(node) & outer and node.name in self._raising:
            self._in_macro = True
            self.block(node.body, dict.fromkeys(outer, DIFFERS), False)
            self._in_macro = False
            return SAME
        return DIFFERS if names_in(node) & outer else SAME

    def _search(self, node: nodes.For, scope: Scope) -> list[nodes.Node]:
        """A loop that writes nothing, and goes backwards while a latch is true, as Qwen's does to
        the last user message. Empty for any other.

        If it clears the latch in the short history, it does so in the whole. And each message that
        it reaches there it has reached before, when fewer came after it."""
        source, guard = node.iter, node.body[-1] if node.body else None
        if not (
            isinstance(source, nodes.Getitem)
            and source.arg == _BACKWARDS
            and self.kind(source.node, scope) is MESSAGES
            and isinstance(guard, nodes.If)
            and not (node.test or node.else_ or node.recursive or guard.elif_ or guard.else_)
            and not nodes_in(node, _WRITING)
            and self._raising & names_in(node)
        ):
            return []
        latch, *tests = conjuncts(guard.test)
        attribute = dotted_name(latch).partition(".")[2]
        clearings = sum(own.attr == attribute for own in guard.find_all(nodes.NSRef))
        if self._latches.get(dotted_name(latch)) != clearings:
            return []
        inner = scope | dict.fromkeys(names_in(node.target), SAME)
        inner |= {"loop": DIFFERS, _IN_A_PASS: SAME}
        self._searching = attribute
        self.block(node.body[:-1], inner, False)
        if any(self.kind(own, inner) is not SAME for own in tests):
            raise _NoProofError
        self.block(guard.body, inner, False)
        self._searching, scope[dotted_name(latch)] = "", SAME
        return [node, nodes.If(latch, [self._give_up()], [], [])]

    def _choice(self, node: nodes.If, scope: Scope) -> list[nodes.Node]:
        """If its branches only write what is SAME, it writes them all: see `Flagged`."""
        branches = branches_of(node)
        is_plain = all(
            isinstance(own, nodes.Output) and self.kind(own, scope) is SAME
            for body in branches
            for own in body
        )
        # Only a name that each branch has can bring the mark to all.
        shared_names = set.intersection(*(names_in(nodes.Template(body)) for body in branches))
        if not (is_plain and shared_names) or self._in_macro or self._raising & names_in(node):
            return self._differing(node, scope)
        written = [own for body in branches for own in (self._flag_output("|"), *body)]
        return [self._flag_output("("), *written[1:], self._flag_output(")")]

    def _if(self, node: nodes.If, scope: Scope, is_top: bool) -> list[nodes.Node]:
        branches = [node, *node.elif_]
        if any(self.kind(own.test, scope) not in (SAME, MESSAGES) for own in branches):
            return self._choice(node, scope)
        scopes = []
        for body in (*(own.body for own in branches), node.else_):
            scopes.append(dict(scope))
            self.block(body, scopes[-1], is_top)
        for name in {name for own in scopes for name in own}:
            scope[name] = _joined(*(own.get(name, SAME) for own in scopes))
        return [node]

    def _for(self, node: nodes.For, scope: Scope) -> list[nodes.Node]:
        kind = self.kind(node.iter, scope, is_used_up=True)
        inner = scope | dict.fromkeys(names_in(node.target), SAME)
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
        names = [own for own in nodes_in(node, nodes.Name) if own.ctx == "load"]
        stores = nodes_in(node, (nodes.Assign, nodes.Macro)) or not isinstance(
            node, (nodes.AssignBlock, nodes.CallBlock, nodes.FilterBlock, nodes.For)
        )
        if stores or leaves_loop(node) or any(self.kind(own, scope) is not SAME for own in names):
            return self._differing(node, scope)
        if isinstance(node, nodes.AssignBlock) and isinstance(node.target, nodes.Name):
            scope[node.target.name] = SAME
        return [node]

    def _differing(self, node: nodes.Node, scope: Scope) -> list[nodes.Node]:
        if self._in_macro:
            return [self._give_up()]
        clears = any(own.attr == self._searching for own in nodes_in(node, nodes.NSRef))
        # A refusal, a jump or the end of a search could then be missed.
        if (
            leaves_loop(node)
            or self._raising & names_in(node)
            or (clears and not isinstance(node, nodes.Assign))
        ):
            raise _NoProofError
        if not isinstance(node, nodes.For):  # whose names are its own
            stored = [own for own in nodes_in(node, nodes.Name) if own.ctx == "store"]
            scope |= dict.fromkeys(
                (own.name for own in stored + nodes_in(node, nodes.Macro)), DIFFERS
            )
        writes = nodes_in(node, _WRITING)
        return [node, self._flag_output()] if writes else [node]


@lru_cache(maxsize=32)
def flag_template(source: str) -> Flagged | None:
    """None if nothing can be shown for this template."""
    compile_template = getattr(chat_template_utils, TEMPLATE_COMPILER, None)
    if not compile_template:
        return None
    environment, flag = compile_template(source).environment, "flag" + secrets.token_hex(12)
    stateful = (*_STATEFUL, *latches_of(environment.parse(source)))
    start = dict.fromkeys(stateful, DIFFERS) | {"messages": MESSAGES}
    suspects = frozenset(start)
    while True:
        tree = environment.parse(source)
        own = _Pass(flag, suspects, tree)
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
