"""Compiles a Jinja template to Python source that runs faster than Jinja's own.

Operations that Jinja's sandbox is known to allow are written as plain Python: reading a key of a
dict, a value of a namespace or a field of `loop`, and calling a method of a string or a macro.
Every other look-up and call goes through the real sandbox. Jinja's own generator still decides the
scope of each name, and folds constants.
"""

from __future__ import annotations

from typing import Any

from jinja2 import nodes
from jinja2.compiler import CodeGenerator, Frame, optimizeconst
from jinja2.idtracking import VAR_LOAD_ALIAS, VAR_LOAD_PARAMETER, VAR_LOAD_RESOLVE

from .runtime import UnusualError, environment
from .tree import DefinedNames, early_exit_test, is_public, loop_fields, name_called

# In a pattern, `$` stands for the operand where it is evaluated, and `@` for its value after that.
_TESTS = {
    "defined": "type($) is not Undefined",
    "undefined": "type($) is Undefined",
    "none": "$ is None",
    "true": "$ is True",
    "false": "$ is False",
    "boolean": "type($) is bool",
    "string": "isinstance($, str)",
    "mapping": "type($) is dict or type(@) not in SEQUENCES and {jinja}(@)",
    "iterable": "type($) in SEQUENCES or {jinja}(@)",
    "sequence": "type($) in SEQUENCES or {jinja}(@)",
}
_FILTERS = {
    "trim": "@.strip() if type($) is str else {jinja}(@)",
    "upper": "@.upper() if type($) is str else {jinja}(@)",
    "lower": "@.lower() if type($) is str else {jinja}(@)",
}
# `str.format` can read attributes, so it is left to the sandbox, which has a safe version.
_METHODS = {name: "str" for name in filter(is_public, dir(str)) if not name.startswith("format")}
_METHODS |= dict.fromkeys(["get", "items", "keys", "values"], "dict")
_FIELDS_OF_AN_INDEX = {"index0": "{index}", "index": "{index} + 1", "first": "{index} == 0"}
_LOOP_FIELDS = _FIELDS_OF_AN_INDEX | {
    "last": "{index} + 1 == len({items})",
    "length": "len({items})",
    "revindex": "len({items}) - {index}",
    "revindex0": "len({items}) - {index} - 1",
    "previtem": "{items}[{index} - 1] if {index} else UNDEFINED",
    "nextitem": "{items}[{index} + 1] if {index} + 1 < len({items}) else UNDEFINED",
}
_CALLED_ONLY = ("dict", "namespace")


def _has_only_operand(node: nodes.Filter | nodes.Test) -> bool:
    """Returns whether a filter or test is applied to a value without any further arguments."""
    return bool(node.node) and not (node.args or node.kwargs or node.dyn_args or node.dyn_kwargs)


def _two_texts(node: nodes.Filter) -> list[str]:
    """Returns a filter's arguments if they are exactly two literal strings, and otherwise []."""
    values: list[Any] = [getattr(argument, "value", None) for argument in node.args]
    is_literal = list(map(type, values)) == [str, str]
    return values if is_literal and not (node.kwargs or node.dyn_args or node.dyn_kwargs) else []


class Generator(CodeGenerator):
    """Generates the Python source of a template: `def root(variables)`, which returns the rendered
    text as a list of strings.

    That code runs with the names of runtime.py as its globals. A template variable that has no
    value holds `UNDEFINED`, so that reading it takes no check.
    """

    def __init__(self, defined: DefinedNames) -> None:
        super().__init__(environment, None, None)
        self._defined = defined
        self._loops: dict[str, dict[str, str]] = {}  # by the Python name of their `loop`
        self._only_tested: set[int] = set()  # ids of nodes that are used only as conditions

    # Statements

    def visit_Template(self, node: nodes.Template, frame: Frame | None = None) -> None:
        frame = Frame(nodes.EvalContext(environment))
        frame.symbols.analyze_node(node)
        self.writeline("def root(variables):")
        self.indent()
        self.writeline("calls = []")
        self.buffer(frame)
        self.enter_frame(frame)
        self.pull_dependencies(node.body)
        self.blockvisit(node.body, frame)
        self.writeline(f"return {frame.buffer}")

    def enter_frame(self, frame: Frame) -> None:
        for target, (action, source) in frame.symbols.loads.items():
            if action == VAR_LOAD_RESOLVE:
                self.writeline(f"{target} = variables.get({source!r}, UNDEFINED)")
            elif action != VAR_LOAD_PARAMETER:
                self.writeline(f"{target} = {source if action == VAR_LOAD_ALIAS else 'UNDEFINED'}")

    def leave_frame(self, frame: Frame, with_python_scope: bool = False) -> None:
        """Writes code that deletes the variables of a scope that ends. A `loop` object that
        outlives the scope then fails if it reads one of them."""
        if (names := frame.symbols.loads) and not with_python_scope:
            self.writeline(f"{' = '.join(names)} = None; del {', '.join(names)}")

    def push_assign_tracking(self) -> None:
        """Does nothing. Jinja tracks assignments to export them to other templates, but we compile
        no template that uses another."""

    def pop_assign_tracking(self, frame: Frame) -> None:
        """Does nothing, since assignments are not tracked: see `push_assign_tracking`."""

    def visit_Assign(self, node: nodes.Assign, frame: Frame) -> None:
        self.newline()
        self.visit(node.target, frame)
        self.write(" = ")
        self.visit(node.node, frame)

    def visit_If(self, node: nodes.If, frame: Frame) -> None:
        for branch in (node, *node.elif_):
            self._note_tested(branch.test)
        super().visit_If(node, frame)

    def visit_CondExpr(self, node: nodes.CondExpr, frame: Frame) -> None:
        self._note_tested(node.test)
        super().visit_CondExpr(node, frame)

    def _note_tested(self, node: nodes.Node) -> None:
        """Records that a node is a condition, so only its truth matters and not its value. The same
        goes for its operands, if it is an `and`, `or` or `not`."""
        self._only_tested.add(id(node))
        if isinstance(node, (nodes.And, nodes.Or, nodes.Not)):
            for operand in node.iter_child_nodes():
                self._note_tested(operand)

    def visit_For(self, node: nodes.For, frame: Frame) -> None:
        if (fields := loop_fields(node, _LOOP_FIELDS)) is None:
            super().visit_For(node, frame)
            return
        inner = frame.inner()
        loop = inner.symbols.declare_parameter("loop")
        inner.symbols.analyze_node(node, for_branch="body")
        index, items = self.temporary_identifier(), self.temporary_identifier()
        needs_items = bool(fields - _FIELDS_OF_AN_INDEX.keys())
        self.writeline(f"{items} = {'loop_source' * needs_items}(")
        self.visit(node.iter, frame)
        self.write(")")
        self.writeline(f"for {index}, " if fields else "for ")
        self.visit(node.target, inner)
        source = f"enumerate({items})" if fields else items
        lazy_source = f" if type({items}) is not LoopContext else numbered({items})"
        self.write(f" in {source}{lazy_source * needs_items}:")
        self.indent()
        self.enter_frame(inner)
        if test := early_exit_test(node):
            self.writeline("if ")
            self.visit(test, inner)
            self.write(f" and type({items}) in SEQUENCES: break")
        self._loops[loop] = {"index": index, "items": items}
        self.blockvisit(node.body, inner)
        del self._loops[loop]
        self.outdent()
        self.leave_frame(inner)

    def visit_Macro(self, node: nodes.Macro, frame: Frame) -> None:
        self.macro_body(node, frame)
        may_recurse = any(
            name_called(call) in self._defined.macros for call in node.find_all(nodes.Call)
        )
        macro = "limit_depth(macro, calls)" if may_recurse else "macro"
        self.writeline(f"{frame.symbols.ref(node.name)} = {macro}")

    def visit_CallBlock(self, node: nodes.CallBlock, frame: Frame) -> None:
        self.macro_body(node, frame)
        self.simple_write("Generated(macro())", frame)

    # Expressions

    def _inline(self, pattern: str, operand: nodes.Node, frame: Frame, **words: str) -> None:
        """Writes the Python expression `pattern`, applied to `operand`, to the generated code.

        In the pattern, the single `$` is where the operand is evaluated, and each `@` reuses that
        value. `words` fill the pattern's `{}` fields. Strings from the template must be passed that
        way, since they may contain `$` or `@`.
        """
        before, after = pattern.split("$")
        is_variable = isinstance(operand, nodes.Name) and self._is_plain(operand, frame)
        value = frame.symbols.ref(operand.name) if is_variable else self.temporary_identifier()  # type: ignore[attr-defined]
        is_kept = "@" in pattern and not is_variable
        self.write(f"({before.replace('@', value).format(**words)}({f'{value} := ' * is_kept}")
        self.visit(operand, frame)
        self.write(f"){after.replace('@', value).format(**words)})")

    def _is_function(self, name: str) -> bool:
        """Returns whether a name is that of a macro, `dict` or `namespace`, which a compiled
        template may call but not use as a value."""
        return name in self._defined.macros or name in _CALLED_ONLY

    def _is_plain(self, node: nodes.Name, frame: Frame) -> bool:
        """Returns whether the generated code can read this variable without a check at run time."""
        is_unset = self.parameter_is_undeclared(frame.symbols.ref(node.name))
        return not (is_unset or self._is_function(node.name))

    def visit_Name(self, node: nodes.Name, frame: Frame) -> None:
        variable = frame.symbols.ref(node.name)
        if node.ctx != "load" or self._is_plain(node, frame):
            self.write(variable)
        else:  # A macro's default can name a later parameter, which is still `missing`.
            self.write(f"not_a_function(UNDEFINED if {variable} is missing else {variable})")

    def visit_NSRef(self, node: nodes.NSRef, frame: Frame) -> None:
        variable = frame.symbols.ref(node.name)
        self.write(f"({variable} if type({variable}) is Namespace else unusual()).__dict__")
        self.write(f"[{node.attr!r}]")

    def _look_up(self, node: nodes.Node, holder: nodes.Node, key: str, frame: Frame) -> bool:
        """Writes fast code for `holder.key` or `holder["key"]`, and returns whether it wrote any.

        The same code serves both forms, since a dict is the only value in a template that has both
        keys and attributes. So nothing is written if `key` names an attribute of `dict`, where the
        two forms could differ. Nor is anything written if `key` fails `is_public`.
        """
        if hasattr(dict, key) or not is_public(key):
            return False
        if isinstance(holder, nodes.Name) and holder.name in self._defined.namespaces:
            pattern = "@.__dict__.get({key}{default}) if type($) is Namespace"
        else:
            pattern = "@.get({key}{default}) if type($) is dict"
        default = "" if id(node) in self._only_tested else ", UNDEFINED"
        pattern += " else get_attribute(@, {key})"
        self._inline(pattern, holder, frame, key=repr(key), default=default)
        return True

    @optimizeconst
    def visit_Getattr(self, node: nodes.Getattr, frame: Frame) -> None:
        holder = node.node
        if isinstance(holder, nodes.Name) and (
            loop := self._loops.get(frame.symbols.ref(holder.name))
        ):
            field = f"({_LOOP_FIELDS[node.attr].format(**loop)})"
            lazy = f" if type({loop['items']}) is not LoopContext else {loop['items']}.{node.attr}"
            self.write(f"({field}{lazy * (node.attr not in _FIELDS_OF_AN_INDEX)})")
        elif not self._look_up(node, holder, node.attr, frame):
            super().visit_Getattr(node, frame)

    @optimizeconst
    def visit_Getitem(self, node: nodes.Getitem, frame: Frame) -> None:
        key = node.arg.value if isinstance(node.arg, nodes.Const) else None
        if isinstance(node.arg, nodes.Slice):
            super().visit_Getitem(node, frame)
        elif not (type(key) is str and self._look_up(node, node.node, key, frame)):
            self.write("get_item")
            self._write_arguments([node.node, node.arg], frame)

    def _write_arguments(self, arguments: list[Any], frame: Frame) -> None:
        """Writes the arguments of a call, in parentheses. An item that is None stands for a macro's
        parameter that was not given."""
        self.write("(")
        for argument in arguments:
            self.write("missing") if argument is None else self.visit(argument, frame)
            self.write(", ")
        self.write(")")

    @optimizeconst
    def visit_Test(self, node: nodes.Test, frame: Frame) -> None:
        if node.name in _TESTS and _has_only_operand(node):
            self._inline(_TESTS[node.name], node.node, frame, jinja=self.tests[node.name])
        else:
            super().visit_Test(node, frame)

    @optimizeconst
    def visit_Filter(self, node: nodes.Filter, frame: Frame) -> None:
        if node.name in _FILTERS and node.node and _has_only_operand(node):
            self._inline(_FILTERS[node.name], node.node, frame, jinja=self.filters[node.name])
        elif node.name == "replace" and node.node and (texts := _two_texts(node)):
            pattern = "str($).replace({old}, {new})"
            self._inline(pattern, node.node, frame, old=repr(texts[0]), new=repr(texts[1]))
        else:
            super().visit_Filter(node, frame)

    @optimizeconst
    def visit_Concat(self, node: nodes.Concat, frame: Frame) -> None:
        self.write(f"{'%s' * len(node.nodes)!r}.__mod__(")
        self._write_arguments(node.nodes, frame)
        self.write(")")

    @optimizeconst
    def visit_Call(self, node: nodes.Call, frame: Frame, forward_caller: bool = False) -> None:
        callee, name = node.node, name_called(node)
        keys = {keyword.key for keyword in node.kwargs if is_public(keyword.key)}
        is_fixed = not (node.dyn_args or node.dyn_kwargs) and len(keys) == len(node.kwargs)
        is_global = name in environment.globals and name not in self._defined.assigned
        if name in self._defined.macros and is_fixed:
            self._call_macro(node, name, frame)
        elif name == "namespace" and is_global and is_fixed and not node.args:
            self.write("new_namespace(")
            pairs = [nodes.Pair(nodes.Const(given.key), given.value) for given in node.kwargs]
            self.visit(nodes.Dict(pairs).set_environment(environment), frame)
            self.write(")")
        elif is_global and is_fixed and not keys:
            self.write(frame.symbols.ref(name))
            self._write_arguments(node.args, frame)
        elif (
            isinstance(callee, nodes.Getattr) and callee.attr in _METHODS and is_fixed and not keys
        ):
            pattern = "@.{name} if type($) is {kind} else get_method(@, '{name}')"
            self._inline(pattern, callee.node, frame, name=callee.attr, kind=_METHODS[callee.attr])
            self._write_arguments(node.args, frame)
        else:
            self.write("environment.call(context, ")
            self.write(frame.symbols.ref(name)) if is_global else self.visit(callee, frame)
            # Jinja passes `_loop_vars` inside a loop, and fails if the template passes it too.
            self.signature(node, frame, {"_loop_vars": "None"})
            self.write(")")

    def _call_macro(self, node: nodes.Call, name: str, frame: Frame) -> None:
        """Writes a call of a macro, with every argument passed by position. Raises `UnusualError`
        if that would change the order in which the arguments are evaluated."""
        unnamed = self._defined.macros[name][len(node.args) :]
        named = {keyword.key: keyword.value for keyword in node.kwargs}
        if list(named) != [parameter for parameter in unnamed if parameter in named]:
            raise UnusualError
        self.write(frame.symbols.ref(name))
        self._write_arguments([*node.args, *map(named.get, unnamed)], frame)
