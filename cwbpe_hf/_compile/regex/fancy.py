"""Parses a regex as `tokenizers` 1.0 reads it: with fancy-regex, in its own syntax or in its
imitation of Oniguruma's. Only what differs from Oniguruma itself is here."""

import re

from .. import charset, limits, unicode
from ..charset import CharSet
from . import casefold, syntax
from .parser import REPEAT, SIMPLE_REPEATS, Options, Parser
from .syntax import Anchor, Chars, Choice, Concat, Look, Node, Peek, Repeat

SYNTAXES = ("oniguruma", "fancy_regex")
_FLAGS = re.compile(r"\?(?=[-ims])([ims]*)(?:-([ims]*))?([:)])")
_OPENS_FLAG_SCOPE = re.compile(r"(?:\A|\(\?[-ims]*:)(?:\(\?[-ims]+\))*\(\Z")
_NEGATED_CLASS = re.compile(r"[DHSW]|p\{\^|P\{(?!\^)")
_WORD_ESCAPE = re.compile(r"\\[wWbB]")
_LINE_START = Look(syntax.DOT, behind=True, negated=True)
_BEFORE_LAST_NEWLINES = Look(Concat((Repeat(Chars((10, 11)), 0, None), syntax.TEXT_END)))


def parse(text: str, path: str, dialect: str) -> Node:
    """Parses a regex as the fancy-regex library does, and returns its tree.

    `dialect` is one of `SYNTAXES`, and `path` names the regex's place in errors.
    """
    parser = _FancyParser(text, path, imitates=dialect == "oniguruma")
    limits.REGEX_LENGTH.check(len(text), parser.subject)
    node = parser.choice(Options())
    if parser.pos < len(text):
        raise parser.invalid("an unmatched )")
    if syntax.can_be_empty(node) and Anchor.SEARCH_START in syntax.descendants(node):
        raise parser.unsupported("\\G in a pattern that can match the empty string")
    return node


class _FancyParser(Parser):
    format_2 = True

    def __init__(self, pattern: str, path: str, imitates: bool) -> None:
        super().__init__(pattern, path)
        self._imitates = self._multi_line = imitates
        self._ignore_case = False  # for the atom being read

    def _atom(self, options: Options) -> Node:
        self._ignore_case = options.ignore_case
        if self.sees("\\b{", "\\B{") or (self.sees("\\<", "\\>") and not self._imitates):
            raise self.unsupported("a boundary at only one end of a word")
        return super()._atom(options)

    def _refuse_long_fold(self, char: str | None) -> None:
        """Does nothing, since in fancy-regex a character such as ß never matches `(?i)ss`."""

    def _folded(self, members: CharSet, negated: bool = False) -> CharSet:
        """Returns `members` with their other cases added, if case is being ignored.

        fancy-regex does this for every part of a class, and before the part is negated. `negated`
        says that `members` has been negated already.
        """
        if not self._ignore_case:
            return members
        self.spend(1 << 13)
        if negated:
            return charset.complement(casefold.close(charset.complement(members)))
        return casefold.close(members)

    def _word(self, in_class: bool) -> CharSet:
        r"""Returns the characters that \w matches in this dialect."""
        if self._imitates:
            return unicode.char_class(r"[\w]" if in_class else r"\w")
        return unicode.char_class(r"\p{word}", format_2=True)

    def escape(self, in_class: bool) -> int | CharSet:
        negated = bool(_NEGATED_CLASS.match(self.pattern, self.pos))
        if self.takes("w") or self.takes("W"):
            word = self._word(in_class)
            return self._folded(charset.complement(word) if negated else word, negated)
        found = super().escape(in_class)
        return found if isinstance(found, int) else self._folded(found, negated)

    def _member(self) -> int | CharSet:
        if self.sees("~~"):
            raise self.unsupported("~~ in a class")
        is_posix, negated = self.sees("[:"), self.sees("[:^")
        found = super()._member()
        return self._folded(found, negated) if is_posix and not isinstance(found, int) else found

    def _union(self, first: bool) -> CharSet:
        # To imitate Oniguruma, fancy-regex first rewrites \w and \b. That step mistakes a leading
        # "]" for the end of the class.
        if first and self.sees("]") and self._imitates and _WORD_ESCAPE.search(self.pattern):
            raise self.unsupported("a class that starts with ] beside \\w or \\b")
        return self._folded(super()._union(first))

    def _anchor(self, name: str, options: Options) -> Node:
        if name in "bB":
            return syntax.boundary_of(self._word(in_class=False), name == "b")
        if name in "^$" and not self._multi_line:
            name = "A" if name == "^" else "z"
        if name == "^" and not self._imitates:
            return _LINE_START
        if name == "Z" and options.in_look_behind:
            raise self.unsupported("the anchor \\Z inside a look-behind")
        if name in "zZ":
            return syntax.TEXT_END if name == "z" else _BEFORE_LAST_NEWLINES
        return super()._anchor(name, options)

    def _look(self, behind: bool, negated: bool, options: Options) -> Node:
        if options.in_look_behind and not behind:
            raise self.unsupported("a look-ahead inside a look-behind")
        node = super()._look(behind, negated, options)
        if isinstance(node, Look) and behind:
            # fancy-regex tries only one length of such a branch before it tests the rest.
            for branch in node.body.options if isinstance(node.body, Choice) else [node.body]:
                tests = (
                    part for part in syntax.descendants(branch) if isinstance(part, (Look, Peek))
                )
                if syntax.fixed_length(branch) is None and any(tests):
                    raise self.unsupported("an anchor or look-around in a look-behind that varies")
        return node

    def _possessive(self, node: Node, name: str, options: Options) -> Node:
        if options.in_look_behind:
            raise self.unsupported(f"{name} inside a look-behind")
        return super()._possessive(node, name, options)

    def _group(self, options: Options) -> Node:
        opens_scope = _OPENS_FLAG_SCOPE.search(self.pattern, 0, self.pos)
        found = self.takes_match(_FLAGS)
        if not found:
            return super()._group(options)
        if found[3] == ")" and not opens_scope:
            raise self.unsupported("an option that is not at the start of the pattern or of (?:")

        def flag(letter: str, before: bool) -> bool:
            return (before or letter in found[1]) and letter not in (found[2] or "")

        outer, self._multi_line = self._multi_line, flag("m", self._multi_line)
        options = options._replace(
            ignore_case=flag("i", options.ignore_case), dot_all=flag("s", options.dot_all)
        )
        node = self.choice(options) if found[3] == ")" else self._group_body(options)
        self._multi_line = outer
        return node

    def _repeats(self, node: Node, options: Options) -> Node:
        found = self.takes_match(REPEAT)
        if not found:
            return node
        simple = found[0] in SIMPLE_REPEATS
        least, most = SIMPLE_REPEATS[found[0]] if simple else self._counts(found)
        greedy = not self.takes("?")
        node = self._repeat(node, least, most, greedy or least == most)
        if greedy and self.takes("+"):
            if self._imitates and not simple:
                node = self._repeat(node, 1, None, greedy=True)
            else:
                node = self._possessive(node, "a possessive repeat", options)
        if REPEAT.match(self.pattern, self.pos):
            raise self.unsupported("a repeat directly after another")
        return node
