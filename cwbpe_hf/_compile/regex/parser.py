"""Parses a regex as the Oniguruma library, which `tokenizers` uses, would read it.

A construct that a DFA cannot match exactly raises an error that names the construct.
"""

import re
from typing import NamedTuple

from .. import charset, limits
from . import casefold, hazards, syntax
from .reader import Reader
from .syntax import Anchor, Chars, Choice, Concat, Look, Node, Peek, Repeat

SIMPLE_REPEATS = {"?": (0, 1), "*": (0, None), "+": (1, None)}
REPEAT = re.compile(r"[?*+]|\{([0-9]+)\}|\{(?!,\})([0-9]*),([0-9]*)\}")
_OPTIONS = re.compile(r"\?(?=[-im])([im]*)(?:-([im]*))?([:)])")
_GROUP_NAME = re.compile(r"\?<[A-Za-z_]\w*>|\?'[A-Za-z_]\w*'", re.ASCII)
_ANCHOR = re.compile(r"[$^]|\\[AbBGzZ]")
_PLAIN_ANCHORS: dict[str, Node] = {
    "^": syntax.LINE_START,
    "$": syntax.LINE_END,
    "z": syntax.TEXT_END,
    "Z": syntax.LAST_LINE_END,
}
_LOOK = re.compile(r"\?(<?)([=!])")
_REFUSED_GROUPS = {
    "?~": "an absent group",
    "?(": "a conditional",
    "?#": "a comment",
    "?": "a group option",
    "*": "a callout",
}


class Options(NamedTuple):
    """Holds the flags in force at a point of a regex, and whether that is in a look-around."""

    ignore_case: bool = False
    dot_all: bool = False
    in_look: bool = False
    in_look_behind: bool = False


def parse(pattern: str, path: str) -> Node:
    """Parses a regex as Oniguruma does, and returns its tree. `path` names its place in errors."""
    parser = Parser(pattern, path)
    limits.REGEX_LENGTH.check(len(pattern), parser.subject)
    node = parser.choice(Options())
    if parser.pos < len(pattern):
        raise parser.invalid("an unmatched )")
    if hazards.peeks_before_dots(node):
        raise parser.unsupported("a look-around or anchor before a leading .* or .+")
    return node


def _any_of(branches: list[Node]) -> Node:
    return branches[0] if len(branches) == 1 else Choice(tuple(branches))


def _as_peek(node: Node) -> Peek | None:
    """Converts the look-ahead `(?=node)` to a `Peek`, which tests only the next character.

    Returns None unless `node` is a single character, a `Peek`, or a choice of those.
    """
    if isinstance(node, (Chars, Peek)):
        return Peek(node.members, isinstance(node, Peek) and node.at_end)
    if not isinstance(node, Choice):
        return None
    peeks = [peek for peek in map(_as_peek, node.options) if peek]
    if len(peeks) < len(node.options):
        return None
    return Peek(
        charset.union(*(peek.members for peek in peeks)), any(peek.at_end for peek in peeks)
    )


def _look_ahead(body: Node, negated: bool) -> Node:
    peek = _as_peek(body)
    if peek and negated:
        return Peek(charset.complement(peek.members), not peek.at_end)
    return peek or Look(body, negated=negated)


class Parser(Reader):
    """Parses the structure of an Oniguruma regex: alternatives, groups, anchors and repeats."""

    def choice(self, options: Options) -> Node:
        """Parses alternatives separated by "|", up to a ")" or the end of the pattern."""
        return _any_of(self._branches(options))

    def _branches(self, options: Options) -> list[Node]:
        self.descend()
        branches = [self._concat(options)]
        while self.takes("|"):
            branches.append(self._concat(options))
        self.depth -= 1
        return branches

    def _concat(self, options: Options) -> Node:
        parts = []
        while self.pos < len(self.pattern) and not self.sees("|", ")"):
            parts.append(self._repeats(self._atom(options), options))
        node = parts[0] if len(parts) == 1 else Concat(tuple(parts))
        self._refuse_long_fold(casefold.long_fold_within(node))
        return node

    def _refuse_long_fold(self, char: str | None) -> None:
        """Refuses the regex because `char` matches several characters when case is ignored.

        Does nothing if `char` is None.
        """
        if char:
            raise self.unsupported(f"case folding between {char!r} and several characters")

    def _atom(self, options: Options) -> Node:
        if self.takes_match(REPEAT):
            raise self.invalid("a repeat of nothing")
        if found := self.takes_match(_ANCHOR):
            return self._anchor(found[0][-1], options)
        char = self.next_char("regex")
        if char == "(":
            return self._group(options)
        if char == "[":
            return self._class(options)
        if char == ".":
            return syntax.DOT_ALL if options.dot_all else syntax.DOT
        if char == "{" and self.sees(*"0123456789,"):
            raise self.unsupported("a malformed counted repeat")
        code = self.escape(in_class=False) if char == "\\" else ord(char)
        if not isinstance(code, int):
            return Chars(code)  # Oniguruma folds only literals and brackets.
        if not options.ignore_case:
            return Chars((code, code + 1))
        members = casefold.variants(code)
        self._refuse_long_fold(casefold.long_fold_among(members))
        return Chars(members, chr(code))

    def _anchor(self, name: str, options: Options) -> Node:
        if name in "bB":
            return syntax.word_boundary(name == "b")
        if name == "A":
            return syntax.NOTHING_BEHIND if options.in_look else Anchor.TEXT_START
        if name == "G":
            if options.in_look:
                raise self.unsupported("the anchor \\G inside a look-around")
            return Anchor.SEARCH_START
        if name in "zZ" and options.in_look_behind:
            raise self.invalid(f"the anchor \\{name} inside a look-behind")
        return _PLAIN_ANCHORS[name]

    def _class(self, options: Options) -> Node:
        members, negated = self.bracket()
        if options.ignore_case:
            self.spend(1 << 13)
            members = casefold.close(members)
            self._refuse_long_fold(None if negated else casefold.long_fold_among(members))
        return Chars(charset.complement(members) if negated else members)

    def _group(self, options: Options) -> Node:
        if found := self.takes_match(_OPTIONS):
            on, off = found[1], found[2] or ""
            options = options._replace(
                ignore_case=(options.ignore_case or "i" in on) and "i" not in off,
                dot_all=(options.dot_all or "m" in on) and "m" not in off,
            )
            # Without a colon, the options open a group that lasts as long as the one around it.
            return self.choice(options) if found[3] == ")" else self._group_body(options)
        if found := self.takes_match(_LOOK):
            return self._look(bool(found[1]), found[2] == "!", options)
        if self.takes("?>"):
            return self._possessive(self._group_body(options), "an atomic group", options)
        if not (self.takes("?:") or self.takes_match(_GROUP_NAME)):
            for start, name in _REFUSED_GROUPS.items():
                if self.sees(start):
                    raise self.unsupported(f"{name} {self.pattern[self.pos - 1 :][:4]!r}")
        return self._group_body(options)

    def _group_body(self, options: Options) -> Node:
        body = self.choice(options)
        self.next_char("group")
        return body

    def _look(self, behind: bool, negated: bool, options: Options) -> Node:
        if options.in_look_behind and not behind:
            raise self.invalid("a look-ahead inside a look-behind")
        branches = self._branches(options._replace(in_look=True, in_look_behind=behind))
        self.next_char("group")
        body = _any_of(branches)
        if not behind:
            return _look_ahead(body, negated)
        if options.in_look_behind and syntax.can_be_empty(body):
            raise self.unsupported("a look-behind that can be empty inside another")
        if hazards.misses_first_boundary(branches):
            raise self.unsupported(
                "\\b or \\B in a look-behind of varying length that can be empty"
            )
        return Look(body, behind, negated)

    def _possessive(self, node: Node, name: str, options: Options) -> Node:
        """Returns a regex that matches `node` and never backtracks into it.

        A repeat then stops only at its maximum count, or where its body fails. Forms that cannot be
        rewritten so raise an error, in which `name` describes them.
        """
        if syntax.fixed_length(node) is not None:
            return node  # Every way to match it ends in the same place.
        if not (isinstance(node, Repeat) and node.greedy and syntax.fixed_length(node.body)):
            raise self.unsupported(f"{name} with a part whose length varies")
        if options.in_look_behind:
            raise self.unsupported(f"{name} inside a look-behind")
        if any(isinstance(part, Anchor) for part in syntax.descendants(node)):
            raise self.unsupported(f"{name} with \\A or \\G in it")
        stopped = Concat((node, _look_ahead(node.body, negated=True)))
        if node.most is None:
            return stopped
        return Choice((Repeat(node.body, node.most, node.most), stopped))

    def _repeats(self, node: Node, options: Options) -> Node:
        """Parses any quantifiers that follow `node`, and returns `node` with them applied."""
        depth = self.depth
        while found := self.takes_match(REPEAT):
            self.descend()
            simple = found[0] in SIMPLE_REPEATS
            least, most = SIMPLE_REPEATS[found[0]] if simple else self._counts(found)
            # In Oniguruma {n}? is an optional {n}, and {n,m}+ is one or more {n,m}.
            greedy = bool(found[1]) or not self.takes("?")
            node = self._repeat(node, least, most, greedy)
            if simple and greedy and self.takes("+"):
                node = self._possessive(node, "a possessive repeat", options)
        self.depth = depth
        return node

    def _counts(self, found: re.Match[str]) -> tuple[int, int | None]:
        """Returns the minimum and maximum of a quantifier such as {2,5}. None means no maximum."""
        counts = [int(digits.lstrip("0")[:9] or 0) if digits else None for digits in found.groups()]
        least, most = (counts[0], counts[0]) if found[1] else (counts[1], counts[2])
        limits.REPEAT_COUNT.check(max(least or 0, most or 0), self.subject)
        if least and most is not None and most < least:
            raise self.unsupported(f"the reversed repeat {found[0]}")
        return least or 0, most

    def _repeat(self, body: Node, least: int, most: int | None, greedy: bool) -> Node:
        if isinstance(body, (Peek, Look, Anchor)):
            raise self.unsupported("a repeat of an anchor or look-around")
        if most not in (0, 1) and syntax.can_be_empty(body):
            raise self.unsupported("a repeat of something that can be empty")
        if isinstance(body, Repeat) and body.greedy != greedy:
            # Oniguruma rewrites these pairs, and not always into an equivalent.
            raise self.unsupported("a lazy and a greedy repeat directly nested")
        return Repeat(body, least, most, greedy)
