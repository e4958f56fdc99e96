"""Ignores case as Oniguruma does, and finds where one character matches several (ß and ss)."""

from functools import cache
from itertools import groupby

from .. import charset, unicode
from ..charset import CharSet
from .syntax import Chars, Concat, Node, Repeat


@cache
def _groups() -> dict[int, tuple[int, ...]]:
    """Maps each code point that has other cases to all of its cases, itself included."""
    groups = [(first, *others) for first, others in unicode.mapping("case_partners").items()]
    return {code: group for group in groups for code in group}


def variants(code: int) -> CharSet:
    """Returns the set of characters that match the code point `code` when case is ignored."""
    return charset.from_codes(_groups().get(code, (code,)))


def close(chars: CharSet) -> CharSet:
    """Returns `chars` together with the other cases of each member."""
    groups = (group for code, group in _groups().items() if charset.contains(chars, code))
    return charset.union(chars, charset.from_codes(code for group in groups for code in group))


def _fold(text: str) -> str:
    return "".join(chr(_groups().get(ord(c), (ord(c),))[0]) for c in text)


@cache
def _long_folds() -> dict[str, str]:
    """Returns the strings that match a single character when case is ignored, such as SS for ß.

    The result maps each string, case-folded, to that character.
    """
    folds = unicode.mapping("long_folds")
    return {_fold("".join(map(chr, codes))): chr(code) for code, codes in folds.items()}


def long_fold_among(chars: CharSet) -> str | None:
    """Returns a member of `chars` that matches several characters when case is ignored, or None."""
    codes = unicode.mapping("long_folds")
    return next((chr(code) for code in codes if charset.contains(chars, code)), None)


def _literals(node: Node) -> str:
    """Returns the case-insensitive literals in `node`, with a NUL in place of everything else.

    Oniguruma may join adjacent literals into one string.
    """
    if isinstance(node, Concat):
        return "".join(map(_literals, node.parts))
    if isinstance(node, Repeat) and (node.least > 1 or node.least == node.most):
        # No fold is longer than three characters, so only the ends of a long body can matter.
        body = _literals(node.body)
        return (body if len(body) < 8 else f"{body[:3]}\0{body[-3:]}") * min(node.least, 3)
    return (node.caseless_literal if isinstance(node, Chars) else "") or "\0"


def long_fold_within(node: Node) -> str | None:
    """Returns a character that would match several adjacent literals in `node`, or else None.

    For example, ß matches `(?i)ss`. Only case-insensitive literals count.
    """
    runs = ["".join(run) for is_gap, run in groupby(_literals(node), "\0".__eq__) if not is_gap]
    text = _fold("\0".join(run for run in runs if len(run) > 1))
    return next((c for fold, c in _long_folds().items() if fold in text), None) if text else None
