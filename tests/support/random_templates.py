"""Random chat templates, which mostly run, and often mix up their scopes and types."""

NAMES = ["a", "b", "m", "m", "item", "ns", "other", "extra"]
KEYS = ["role", "content", "name", "tool_calls", "found", "n", "items", "get", "pop", "_x", "upper"]
FIELDS = "index index0 first last length revindex revindex0 previtem nextitem".split()  # noqa: SIM905
CONSTANTS = ["0", "1", "-1", "2.5", "true", "false", "none", "''", "'user'", "' {@$}%s '", "[]"]
CONSTANTS += ["{'role': 1, 'items': 2}", "(1, 'a')", "'<b>' | safe", "tools", "messages[-1]"]
TESTS = "defined undefined none true false boolean string mapping iterable sequence number"
TESTS = [*TESTS.split(), "callable", "sameas true", "sameas a", "escaped"]
FILTERS = ["trim", "upper", "lower", "string", "default('d')", "e", "replace('e', '{$@}')"] * 3
FILTERS += ["length", "tojson", "tojson(indent=1)", "list", "first", "trim('u')", "indent"]
METHODS = ["get('role')", "get('x', 1)", "items() | list", "strip()", "split('e')", "format(a)"]
SOURCES = [
    *["messages", "messages[::-1]", "range(3)", "'ab'", "extra", "[]", "missing"] * 2,
    *["messages | selectattr('content')", "extra | items", "extra.items()", "lazy", "[ns, ns]"],
]
START = (
    "{% set ns = namespace(found=false, n=0) %}{% set m = messages[0] %}{% set a = 'a' %}"
    "{% set lazy = range(9) | map('string') %}"
)


class _Writer:
    def __init__(self, rng):
        self.rng, self.loops = rng, 0

    def one_of(self, *forms):
        return self.rng.choice(forms)()

    def expression(self, depth=2):
        choice = self.rng.choice
        if not depth or self.rng.random() < 0.15:
            if self.loops and self.rng.random() < 0.3:
                return f"loop.{choice(FIELDS)}"
            return f"({choice(choice([NAMES, NAMES, CONSTANTS, ['ns.n', 'ns.found', 'm.role']]))})"

        def inner():
            return self.expression(depth - 1)

        forms = [
            lambda: f"{choice(['m', 'm', 'ns', 'extra', 'a', inner()])}.{choice(KEYS)}",
            lambda: f"{choice(['m', 'm', 'ns', 'extra', 'a', inner()])}[{choice(KEYS)!r}]",
            lambda: f"{choice(['messages', 'm', inner()])}[{inner()}]",
            lambda: f"{inner()} is {choice(['', 'not '])}{choice(TESTS)}",
            lambda: f"{inner()} | {choice(FILTERS)}",
            lambda: f"{inner()} {choice(['~', '~', 'and', 'or', '==', '!='])} {inner()}",
            lambda: f"{inner()} if {inner()}" + choice(["", f" else {inner()}"]),
            lambda: f"not {inner()}",
            lambda: choice([f"f({inner()})", f"f({inner()}, b={inner()})", "f()", "f(b=1)"]),
        ]
        rare = [
            lambda: f"{choice(['m', 'a', 'm.content', inner()])}.{choice(METHODS)}",
            lambda: f"{inner()} {choice(['+', '<', 'in', '%'])} {inner()}",
            lambda: choice([f"namespace(n={inner()})", f"dict(n={inner()})", "namespace(m)"]),
            lambda: choice(["loop", "loop.cycle(1, 2)", "loop.depth", "f", "f(b=1, a=2)", "dict"]),
            lambda: choice(["lazy | first", "raise_exception(a)", "f(1, 2, 3)", "range(2)"]),
        ]
        return f"({self.one_of(*forms * 3, *rare)})"

    def loop(self, depth):
        choice = self.rng.choice
        head = f"{choice(['m', 'item', 'a'])} in {choice(SOURCES)}"
        head += choice(["", "", "", "", f" if {self.expression(1)}", " if not ns.found"])
        self.loops += 1
        body = self.block(depth)
        body = choice(
            [
                *[body] * 4,
                f"{{% if not ns.found %}}{body}{{% set ns.found = loop.index > 1 %}}{{% endif %}}",
                f"{{% if ns.found %}}{{% else %}}{body}{{% set ns.found = a %}}{{% endif %}}",
                f"{{% if {self.expression(1)} and {self.expression(1)} %}}{body}{{% endif %}}",
                f"{{% if {self.expression(1)} %}}{{% {choice(['break', 'continue'])} %}}"
                f"{{% endif %}}{body}",
            ]
        )
        self.loops -= 1
        otherwise = "{% else %}" + self.block(0) if self.rng.random() < 0.1 else ""
        return f"{{% for {head} %}}{body}{otherwise}{{% endfor %}}"

    def statement(self, depth):
        choice, value = self.rng.choice, self.expression
        name = choice(["a", "b", "b", "item", "other", "ns.n", "ns.found", "ns.role"])
        simple = [
            lambda: f"{{{{ {value()} }}}}",
            lambda: f"{{{{- {value()} }}}}|{{{{ {value(0)} }}}}",
            lambda: f"{{% set {name} = {value()} %}}",
            lambda: choice(
                [" ", "\n", "x\n  ", "{% set other = ns %}", "{% set a, ns.n = 1, 2 %}"]
            ),
        ]
        if not depth:
            return self.one_of(*simple)

        def inner():
            return self.block(depth - 1)

        return self.one_of(
            *simple * 2,
            *[lambda: self.loop(depth - 1)] * 4,
            *[lambda: f"{{% if {value()} %}}{inner()}{{% endif %}}"] * 2,
            lambda: (
                f"{{% if {value()} %}}{inner()}{{% elif {value()} %}}{inner()}"
                f"{{% else %}}{inner()}{{% endif %}}"
            ),
            lambda: f"{{% set {name} %}}{inner()}{{% endset %}}",
            lambda: f"{{% with b = {value(1)} %}}{inner()}{{% endwith %}}",
            lambda: f"{{% filter {choice(['trim', 'upper'])} %}}{inner()}{{% endfilter %}}",
            lambda: f"{{% generation %}}{inner()}{{% endgeneration %}}",
            lambda: f"{{% macro g(a, b=a) %}}{inner()}{{% endmacro %}}{{{{ g({value(0)}) }}}}",
        )

    def block(self, depth):
        return "".join(self.statement(depth) for _ in range(self.rng.randint(1, 3)))


def random_template(rng):
    writer = _Writer(rng)
    body = writer.block(1).replace("f(", "h(")
    macros = "{% macro h(a=b, b=1) %}{{ a }}{{ b }}{% endmacro %}"
    macros += f"{{% macro f(a, b=m) %}}{body}{{% endmacro %}}"
    return START + macros + "." + writer.block(3)
