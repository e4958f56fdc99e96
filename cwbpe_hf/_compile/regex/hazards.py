"""Detects regexes for which an optimization inside Oniguruma gives the wrong matches."""

from .syntax import (
    DOT,
    DOT_ALL,
    LINE_START,
    Anchor,
    Choice,
    Concat,
    Look,
    Node,
    Repeat,
    can_be_empty,
    children,
    descendants,
    fixed_length,
    word_boundary,
)


def peeks_before_dots(
    node: Node, tests: tuple[Node, ...] = (), repeated: bool = False, optional: bool = False
) -> bool:
    """Returns whether a regex starts with an assertion, such as a look-ahead, then `.*` or `.+`.

    As an optimization, Oniguruma tries a regex that starts with `.*` or `.+` only once for each
    line or text. It so misses matches further on, where the assertion would hold. The parameters
    after `node` are for the recursion.
    """
    if isinstance(node, Concat):
        for part in node.parts:
            if fixed_length(part) != 0:
                return peeks_before_dots(part, tests, repeated, optional)
            if isinstance(part, Anchor):
                return False  # An anchor holds only at a search's start, which is always tried.
            if isinstance(part, Look) and part.behind and not (part.negated or optional):
                return False  # Such a look-behind turns the optimization off.
            tests += (part,)
        return False
    repeated |= isinstance(node, Repeat) and node.most is None and node.greedy
    if node is DOT or node is DOT_ALL:
        at_line_start = node is DOT and any(test is LINE_START for test in tests)
        return bool(tests) and repeated and not at_line_start
    optional |= isinstance(node, Choice)
    return any(peeks_before_dots(child, tests, repeated, optional) for child in children(node))


def misses_first_boundary(branches: list[Node]) -> bool:
    """Returns whether Oniguruma could misjudge a word boundary in a look-behind's `branches`.

    This can happen at the start of the text, if a branch varies in length and the word boundary is
    in a branch that can be empty. Oniguruma then tests the boundary without seeing the text that
    follows.
    """
    if all(fixed_length(branch) is not None for branch in branches):
        return False
    boundaries = word_boundary(True), word_boundary(False)
    inside = (node for branch in branches if can_be_empty(branch) for node in descendants(branch))
    return any(node is boundary for node in inside for boundary in boundaries)
