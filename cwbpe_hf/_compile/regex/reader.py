"""Reads the parts of a regex that stand for one character: escapes and bracketed classes."""

import re

from ..._core.errors import InvalidTokenizerError, UnsupportedTokenizerError
from .. import charset, limits, unicode
from ..charset import CharSet
from ..fields import brief

_CONTROLS = {"t": 9, "n": 10, "v": 11, "f": 12, "r": 13, "a": 7, "e": 27}
_CODE = re.compile(r"x\{([0-9a-fA-F]{1,8})\}|u([0-9a-fA-F]{4})|x([0-9a-fA-F]{1,2})|(0[0-7]{0,2})")
_PROPERTY = re.compile(r"([pP])\{(\^?)([^}]*)\}")
_POSIX = re.compile(r"\[:(\^?)([a-z]+):\]")
_REFUSED_ESCAPES = {
    **dict.fromkeys("123456789k", "back-reference"),
    **dict.fromkeys("yY", "text segment boundary"),
    "g": "subexpression call",
}


class Reader:
    """Keeps a position in a regex, and reads the escapes and bracketed classes there."""

    format_2 = False  # whether to use the Unicode tables of tokenizers 1.0

    def __init__(self, pattern: str, path: str) -> None:
        self.pattern = pattern
        self.subject = f"{path}: the regex {brief(pattern)}"
        self.pos = 0
        self.depth = 0
        self.work = 0

    def invalid(self, fault: str) -> InvalidTokenizerError:
        return InvalidTokenizerError(f"{self.subject} has {fault} at position {self.pos}")

    def unsupported(self, what: str) -> UnsupportedTokenizerError:
        return UnsupportedTokenizerError(
            f"{self.subject} uses {what} near position {self.pos}, which is not supported"
        )

    def sees(self, *texts: str) -> bool:
        """Returns whether one of `texts` comes next in the pattern, without consuming it."""
        return self.pattern.startswith(texts, self.pos)

    def takes(self, text: str) -> bool:
        """Consumes `text` if it comes next in the pattern, and returns whether it did."""
        found = self.sees(text)
        self.pos += len(text) * found
        return found

    def takes_match(self, regex: re.Pattern[str]) -> re.Match[str] | None:
        """Consumes and returns a match of `regex` at the current position, or returns None."""
        found = regex.match(self.pattern, self.pos)
        if found:
            self.pos = found.end()
        return found

    def next_char(self, context: str) -> str:
        """Consumes and returns the next character, or raises that `context` is unfinished."""
        if self.pos == len(self.pattern):
            raise self.invalid(f"an unfinished {context}")
        self.pos += 1
        return self.pattern[self.pos - 1]

    def descend(self) -> None:
        """Enters one more level of nesting, and refuses the regex if that is over the limit."""
        self.depth += 1
        limits.REGEX_NESTING.check(self.depth, self.subject)

    def spend(self, steps: int) -> None:
        """Counts `steps` of parsing work, and refuses the regex if the total is over the limit."""
        self.work += steps
        limits.REGEX_WORK.check(self.work, self.subject)

    def escape(self, in_class: bool) -> int | CharSet:
        """Reads the escape after a backslash, and returns its code point or character set."""
        if found := self.takes_match(_CODE):
            return self._code(found)
        if found := self.takes_match(_PROPERTY):
            try:
                members = unicode.property_class(found[3], self.format_2)
            except KeyError:
                raise self.unsupported(f"the property {brief(found[3])}") from None
            return charset.complement(members) if (found[1] == "P") != bool(found[2]) else members
        letter = self.next_char("escape")
        if letter in "dDhHsSwW":
            name = f"\\{letter.lower()}"
            members = unicode.char_class(f"[{name}]" if in_class else name)
            return charset.complement(members) if letter.isupper() else members
        if letter in _CONTROLS:
            return _CONTROLS[letter]
        if letter == "b" and in_class:
            return 8
        if letter.isascii() and letter.isalnum():
            raise self.unsupported(f"the {_REFUSED_ESCAPES.get(letter, 'escape')} \\{letter}")
        return ord(letter)

    def _code(self, found: re.Match[str]) -> int:
        is_byte = found[1] is None and found[2] is None
        code = int(found[4], 8) if found[4] else int(found[1] or found[2] or found[3], 16)
        if (is_byte and code > 0x7F) or 0xD800 <= code < 0xE000 or code >= charset.CODE_POINTS:
            raise self.unsupported(f"the escape \\{found[0]}, which is not a character,")
        return code

    def bracket(self) -> tuple[CharSet, bool]:
        """Reads a class after its "[", and returns its members and whether it is negated."""
        self.descend()
        negated = self.takes("^")
        operands = [self._union(first=True)]
        while self.takes("&&"):
            operands.append(self._union(first=False))
        self.pos += 1
        self.depth -= 1
        return operands[0] if len(operands) == 1 else charset.intersection(*operands), negated

    def _union(self, first: bool) -> CharSet:
        """Reads the members of a character class up to "&&" or "]", and returns their union."""
        parts: list[CharSet] = []
        while not (self.sees("&&") or (self.sees("]") and (parts or not first))):
            if self.sees("--") or (
                parts and self.sees("-") and self.pattern[self.pos + 2 :][:1] == "-"
            ):
                raise self.unsupported("an ambiguous hyphen in a class")
            low = self._member()
            if not self.sees("-") or self.sees("-]", "-&&"):
                parts.append((low, low + 1) if isinstance(low, int) else low)
                continue
            self.pos += 1
            high = self._member()
            if not (isinstance(low, int) and isinstance(high, int)):
                raise self.unsupported("a range that starts or ends with a class")
            if high < low:
                raise self.invalid("a range that runs backwards")
            parts.append((low, high + 1))
        if not parts:
            raise self.unsupported("an empty side of &&")
        self.spend(sum(map(len, parts)))
        return charset.union(*parts)

    def _member(self) -> int | CharSet:
        """Reads one item of a character class, and returns its code point or character set."""
        if self.sees("[:"):
            found = self.takes_match(_POSIX)
            try:
                members = unicode.char_class(f"[[:{found[2] if found else ''}:]]", self.format_2)
            except KeyError:
                raise self.unsupported("an unknown POSIX bracket") from None
            return charset.complement(members) if found and found[1] else members
        char = self.next_char("class")
        if char == "[":
            members, negated = self.bracket()
            return charset.complement(members) if negated else members
        return self.escape(in_class=True) if char == "\\" else ord(char)
