"""Joins two consecutive splits into one regex, if the first cuts out runs of one character class.

An example of such a first split is one at runs of digits. Both splits must keep as pieces their
matches and the text between them. The second split never sees past the edge of a run. So the joined
regex has two restricted copies of the second regex: one for the text between runs, which reads only
characters outside the class, and one for a whole run, which reads only those inside.
"""

from __future__ import annotations

from .. import charset
from ..charset import CharSet
from . import dfa, syntax
from .nfa import Nfa, Place
from .syntax import Anchor, Chars, Choice, Concat, Look, Node, Peek, Repeat

_NEVER = Choice(())


def _as_run(node: Node) -> Repeat | None:
    r"""Returns `node` as a greedy repeat like `[a-z]+` or `\d{1,3}`, or None if it is not one."""
    while isinstance(node, (Concat, Choice)) and len(syntax.children(node)) == 1:
        [node] = syntax.children(node)
    if isinstance(node, Chars):
        return Repeat(node, 1, 1)
    if isinstance(node, Repeat) and node.least == 1 and node.greedy:
        body = _as_run(node.body)
        return node._replace(body=body.body) if body and body.most == 1 else None
    return None


def _confined(node: Node, inside: CharSet) -> Node:
    """Returns a copy of the regex `node` that can match only characters in the set `inside`.

    The copy treats any other character as the end of the text.
    """
    if isinstance(node, Chars):
        members = charset.intersection(node.members, inside)
        return Chars(members) if members else _NEVER
    if isinstance(node, Peek):
        outside = charset.complement(inside) if node.at_end else charset.NOTHING
        return node._replace(
            members=charset.union(charset.intersection(node.members, inside), outside)
        )
    parts = [_confined(child, inside) for child in syntax.children(node)]
    possible = tuple(part for part in parts if part is not _NEVER)
    if isinstance(node, Choice):
        return Choice(possible) if possible else _NEVER
    if isinstance(node, Repeat) and possible:
        return node._replace(body=possible[0])
    if isinstance(node, Repeat) and node.least == 0:
        return Concat(())
    return Concat(possible) if len(possible) == len(parts) else _NEVER


def _gaps(node: Node, inside: CharSet, subject: str) -> Node | None:
    """Returns a regex that matches the text between the matches of `node`, or None if it cannot.

    Both regexes read only characters in the set `inside`. The result is None unless a character and
    the one after it always show whether a match of `node` starts there.
    """
    # The second option never matches. It only makes the classes end where `inside` does.
    nfa = Nfa(Choice((node, Concat((Chars(inside), _NEVER)))), subject)
    starts, bits = charset.overlay((chars, bit) for (chars, _), bit in nfa.set_bits.items())
    ranges: dict[int, list[tuple[int, int]]] = {}
    for class_bits, start, stop in zip(
        bits, starts, [*starts[1:], charset.CODE_POINTS], strict=True
    ):
        ranges.setdefault(class_bits, []).append((start, stop))
    classes = list(map(charset.from_ranges, ranges.values()))
    table = dfa.build(nfa, [Place(class_bits, nfa.end_bits) for class_bits in ranges])

    def is_certain(state: int) -> bool:
        return table.matches_at_end[state] and all(matched for _, matched in table.rows[state])

    options = []
    for chars, (state, _) in zip(classes, table.rows[dfa.START], strict=True):
        if not charset.contains(inside, chars[0]):
            continue
        stops = []
        for following, (after, matched) in zip(classes, table.rows[state], strict=True):
            if not matched and after == dfa.DEAD:
                stops.append(following)
            elif not matched and not is_certain(after):
                return None
        if stops or not table.matches_at_end[state]:
            peek = Peek(charset.union(*stops), not table.matches_at_end[state])
            options.append(Concat((Chars(chars), peek)))
    return Repeat(Choice(tuple(options)), 1, None) if options else _NEVER


def fuse(first: Node, second: Node, subject: str) -> Node | None:
    """Returns one regex that cuts text as splitting by `first` and then by `second` does.

    Returns None if it finds no such regex.
    """
    run = _as_run(first)
    looks_far = any(isinstance(node, (Look, Anchor)) for node in syntax.descendants(second))
    if not run or not isinstance(run.body, Chars) or looks_far or syntax.can_be_empty(second):
        return None
    inside = run.body.members
    between, within = _confined(second, charset.complement(inside)), _confined(second, inside)
    if within is _NEVER or run.most == 1:  # The second split cannot cut a run.
        return Choice((run, between))
    # A gap in a run must become a match, or it would join a gap beside the run.
    gaps = _gaps(within, inside, subject) if run.most is None else None
    return None if gaps is None else Choice((within, gaps, between))
