"""Parses a regex with Oniguruma's meaning, and refuses by name whatever a DFA cannot do exactly."""

import re
from typing import NamedTuple

from .. import charset, limits
from ..charset import CharSet
from . import casefold
from .reader import Reader
from .syntax import Chars, Choice, Concat, Node, Peek, Repeat, can_be_empty, children, not_before

_NEWLINE: CharSet = (10, 11)
_DOT = Chars(charset.complement(_NEWLINE))
_DOT_ALL = Chars(charset.EVERYTHING)
_SIMPLE_REPEATS = {"?": (0, 1), "*": (0, None), "+": (1, None)}
_REPEAT = re.compile(r"[?*+]|\{([0-9]+)\}|\{(?!,\})([0-9]*),([0-9]*)\}")
_OPTIONS = re.compile(r"\?(?=[-im])([im]*)(?:-([im]*))?([:)])")
_GROUP_NAME = re.compile(r"\?<[A-Za-z_]\w*>|\?'[A-Za-z_]\w*'", re.ASCII)
_REFUSED_GROUPS = {
    "?<=": "a look-behind",
    "?<!": "a look-behind",
    "?~": "an absent group",
    "?(": "a conditional",
    "?#": "a comment",
    "?": "a group option",
    "*": "a callout",
}


class Options(NamedTuple):
    ignore_case: bool = False
    dot_all: bool = False


def parse(pattern: str, path: str) -> Node:
    parser = _Parser(pattern, path)
    limits.REGEX_LENGTH.check(len(pattern), parser.subject)
    node = parser.choice(Options())
    if parser.pos < len(pattern):
        raise parser.invalid("an unmatched )")
    if _peeks_before_dots(node):
        raise parser.unsupported("a look-ahead or anchor before a leading .* or .+")
    return node


def _is_zero_width(node: Node) -> bool:
    if isinstance(node, (Concat, Choice)):
        return all(map(_is_zero_width, children(node)))
    return isinstance(node, Peek) or (
        isinstance(node, Repeat) and (node.most == 0 or _is_zero_width(node.body))
    )


def _peeks_before_dots(node: Node, peeked: bool = False, repeated: bool = False) -> bool:
    """Oniguruma tries a pattern that starts with any number of dots only once for each line or
    text, even when a test before the dots would let it match further on."""
    if isinstance(node, Concat):
        for part in node.parts:
            if not _is_zero_width(part):
                return _peeks_before_dots(part, peeked, repeated)
            peeked = True
        return False
    repeated |= isinstance(node, Repeat) and node.most is None and node.greedy
    if node is _DOT or node is _DOT_ALL:
        return peeked and repeated
    return any(_peeks_before_dots(child, peeked, repeated) for child in children(node))


class _Parser(Reader):
    def choice(self, options: Options) -> Node:
        self.descend()
        branches = [self._concat(options)]
        while self.takes("|"):
            branches.append(self._concat(options))
        self.depth -= 1
        return branches[0] if len(branches) == 1 else Choice(tuple(branches))

    def _concat(self, options: Options) -> Node:
        parts = []
        while self.pos < len(self.pattern) and not self.sees("|", ")"):
            parts.append(self._repeats(self._atom(options)))
        node = parts[0] if len(parts) == 1 else Concat(tuple(parts))
        self._refuse_long_fold(casefold.long_fold_within(node))
        return node

    def _refuse_long_fold(self, char: str | None) -> None:
        if char:
            raise self.unsupported(f"case folding between {char!r} and several characters")

    def _atom(self, options: Options) -> Node:
        if self.takes_match(_REPEAT):
            raise self.invalid("a repeat of nothing")
        if self.takes("\\z"):
            return Peek(charset.NOTHING, True)
        char = self.next_char("regex")
        if char == "(":
            return self._group(options)
        if char == "[":
            return self._class(options)
        if char == ".":
            return _DOT_ALL if options.dot_all else _DOT
        if char == "$":
            return Peek(_NEWLINE, True)
        if char == "^":
            raise self.unsupported("the anchor ^, which looks behind,")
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
            options = Options(
                (options.ignore_case or "i" in on) and "i" not in off,
                (options.dot_all or "m" in on) and "m" not in off,
            )
            # Without a colon, the options open a group that lasts as long as the one around it.
            return self.choice(options) if found[3] == ")" else self._group_body(options)
        if self.takes("?="):
            return self._peek(self._group_body(options))
        if self.takes("?!"):
            peek = self._peek(self._group_body(options))
            return Peek(charset.complement(peek.members), not peek.at_end)
        if self.takes("?>"):
            return self._possessive(self._group_body(options), "an atomic group")
        if not (self.takes("?:") or self.takes_match(_GROUP_NAME)):
            for start, name in _REFUSED_GROUPS.items():
                if self.sees(start):
                    raise self.unsupported(f"{name} {self.pattern[self.pos - 1 :][:4]!r}")
        return self._group_body(options)

    def _group_body(self, options: Options) -> Node:
        body = self.choice(options)
        self.next_char("group")
        return body

    def _peek(self, body: Node) -> Peek:
        if isinstance(body, Choice):
            peeks = [self._peek(option) for option in body.options]
            members = charset.union(*(peek.members for peek in peeks))
            return Peek(members, any(peek.at_end for peek in peeks))
        if isinstance(body, (Chars, Peek)):
            return Peek(body.members, isinstance(body, Peek) and body.at_end)
        raise self.unsupported("a look-ahead of other than one character")

    def _possessive(self, node: Node, name: str) -> Node:
        """A repeat that gives nothing back: it stops only at its most, or before another class."""
        if not (isinstance(node, Repeat) and node.greedy and isinstance(node.body, Chars)):
            raise self.unsupported(f"{name} of more than one class")
        stopped = Concat((node, not_before(node.body.members)))
        if node.most is None:
            return stopped
        return Choice((Repeat(node.body, node.most, node.most), stopped))

    def _repeats(self, node: Node) -> Node:
        depth = self.depth
        while found := self.takes_match(_REPEAT):
            self.descend()
            simple = found[0] in _SIMPLE_REPEATS
            least, most = _SIMPLE_REPEATS[found[0]] if simple else self._counts(found)
            # In Oniguruma {n}? is an optional {n}, and {n,m}+ is one or more {n,m}.
            greedy = bool(found[1]) or not self.takes("?")
            node = self._repeat(node, least, most, greedy)
            if simple and greedy and self.takes("+"):
                node = self._possessive(node, "a possessive repeat")
        self.depth = depth
        return node

    def _counts(self, found: re.Match[str]) -> tuple[int, int | None]:
        counts = [int(digits.lstrip("0")[:9] or 0) if digits else None for digits in found.groups()]
        least, most = (counts[0], counts[0]) if found[1] else (counts[1], counts[2])
        limits.REPEAT_COUNT.check(max(least or 0, most or 0), self.subject)
        if least and most is not None and most < least:
            raise self.unsupported(f"the reversed repeat {found[0]}")
        return least or 0, most

    def _repeat(self, body: Node, least: int, most: int | None, greedy: bool) -> Node:
        if isinstance(body, Peek):
            raise self.unsupported("a repeat of an anchor or look-ahead")
        if most not in (0, 1) and can_be_empty(body):
            raise self.unsupported("a repeat of something that can be empty")
        if isinstance(body, Repeat) and body.greedy != greedy:
            # Oniguruma rewrites these pairs, and not always into an equivalent.
            raise self.unsupported("a lazy and a greedy repeat directly nested")
        return Repeat(body, least, most, greedy)
