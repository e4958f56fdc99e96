"""Finds out whether C can run a split regex with its vector code for GPT-style patterns.

That code implements one regex with a few variants, the *common pattern*. The patterns of GPT-2,
cl100k, o200k and DeepSeek differ mostly in which characters play which *role* in it, such as
letter, digit or blank. A class of characters gets a role only if the regex's DFA and the common
pattern's DFA then agree on every text made of the classes that have a role. So it does not matter
how the regex is written, and a wrong guess costs only speed.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

from ..._core.bridge import Spec, words
from ..._core.native import lib
from .. import charset
from . import dfa, parser
from .nfa import Nfa, Place, Rows

# The common pattern is written with one character for each role.
_ROLES = {
    "x": lib.CWBPE_ROLE_LETTER,
    "X": lib.CWBPE_ROLE_LETTER | lib.CWBPE_ROLE_UPPER,
    "0": lib.CWBPE_ROLE_DIGIT,
    " ": lib.CWBPE_ROLE_BLANK | lib.CWBPE_ROLE_PREFIX | lib.CWBPE_ROLE_SPACE,
    "\t": lib.CWBPE_ROLE_BLANK | lib.CWBPE_ROLE_PREFIX,
    "\n": lib.CWBPE_ROLE_BLANK | lib.CWBPE_ROLE_TRAILS,
    "\f": lib.CWBPE_ROLE_BLANK,
    "!": lib.CWBPE_ROLE_SIGN | lib.CWBPE_ROLE_PREFIX,
    "/": lib.CWBPE_ROLE_SIGN | lib.CWBPE_ROLE_PREFIX | lib.CWBPE_ROLE_TRAILS,
    "%": lib.CWBPE_ROLE_SIGN,
}
_COMMON = (
    "[ \t!/]?(?:X*x+|X+)|{digits}| ?[!/%]+[\n/]*|{at_end}"
    "[ \t\n\f]*\n+|[ \t\n\f]+(?![xX!/%{visible}])|[ \t\n\f]+"
)
_DIGITS = {
    lib.CWBPE_DIGITS_ALL: " ?0+",
    lib.CWBPE_DIGITS_ONE: "0",
    lib.CWBPE_DIGITS_THREE: "0{1,3}",
    lib.CWBPE_DIGITS_THREE_FIRST: "0{1,3}",
}
# Each of these characters must get one of the roles listed for it. In this order, the roles found
# so far are enough to tell which.
_NEEDED = {"x": "x", " ": " ", "0": "0", "\n": "\n\f", "!": "!%", "X": "xX"}
_OPTIONAL = "xX!/%\t\f\n0"


class Automaton(NamedTuple):
    rows: Rows[bool]
    matches_at_end: list[bool]


@cache
def _common_automaton(digits: int, joins_last_blanks: bool) -> Automaton:
    """Builds the DFA of one variant of the GPT-style split pattern, with a column for each role.

    The columns are in the order of `_ROLES`.
    """
    pattern = _COMMON.format(
        digits=_DIGITS[digits],
        visible="" if digits == lib.CWBPE_DIGITS_THREE_FIRST else "0",
        at_end="[ \t\n\f]+(?![xX!/%0 \t\n\f])|" if joins_last_blanks else "",
    )
    nfa = Nfa(parser.parse(pattern, "the common pattern"), "the common pattern")
    places = []
    for char in _ROLES:
        sets = (bit for (of, _), bit in nfa.set_bits.items() if charset.contains(of, ord(char)))
        places.append(Place(sum(sets), nfa.end_bits))
    table = dfa.build(nfa, places)
    return Automaton(table.rows, table.matches_at_end)


class _Casting:
    """Assigns roles, such as letter or digit, to a regex's character classes, one at a time."""

    def __init__(self, given: Automaton, common: Automaton, opener: int) -> None:
        self._given, self._common = given, common
        self.columns: dict[int, int] = {}  # by class: its column in the common automaton
        # Contractions such as "'s" are not compared: a text is left out if one of the classes in
        # `followers` comes right after the opener.
        self.opener = opener  # the class of the apostrophe
        self.followers: set[int] = set()

    def cast(self, number: int, roles: str) -> bool:
        """Gives the class `number` the first of `roles` that fits, and returns whether any did.

        `roles` has one key of `_ROLES` for each role. A role fits if the regex then still matches
        as the built-in GPT-style pattern does. A class that already has a role keeps it, and the
        result says whether it is in `roles`.
        """
        if number in self.columns:
            return list(_ROLES)[self.columns[number]] in roles
        for role in roles:
            self.columns[number] = list(_ROLES).index(role)
            if self._agree():
                return True
        del self.columns[number]
        return False

    def _agree(self) -> bool:
        """Returns whether the regex always finds the same first match as our GPT-style pattern.

        They are compared only on texts made of the character classes that have a role so far.
        """
        pending = [(dfa.START, dfa.START, False, True)]
        seen = set(pending)
        while pending:
            state, common_state, follows_opener, agreed = pending.pop()
            at_end = self._given.matches_at_end[state], self._common.matches_at_end[common_state]
            if not _still_agree(agreed, *at_end):
                return False
            row, common_row = self._given.rows[state], self._common.rows[common_state]
            for number, column in self.columns.items():
                if follows_opener and number in self.followers:
                    continue
                (after, matched), (common_after, common_matched) = row[number], common_row[column]
                agrees = _still_agree(agreed, matched, common_matched)
                reached = after, common_after, number == self.opener, agrees
                if reached not in seen:
                    seen.add(reached)
                    pending.append(reached)
        return True


def _still_agree(agreed: bool, one_matches: bool, other_matches: bool) -> bool:
    """Returns whether two DFAs' latest matches end at the same position, after one more step.

    `agreed` is the answer before the step. The other two flags say whether each DFA matches now.
    """
    return one_matches == other_matches and (agreed or one_matches)


def _roles_of(casting: _Casting, count: int, class_of: Callable[[str], int]) -> list[int] | None:
    """Returns the role (letter, digit and so on) of each of a regex's `count` character classes.

    Returns None if a class that must have a role gets none.
    """
    if not all(casting.cast(class_of(char), roles) for char, roles in _NEEDED.items()):
        return None
    if not casting.cast(casting.opener, "!%"):
        return None
    for number in range(count):
        if not casting.cast(number, _OPTIONAL):
            casting.followers.add(number)
            if not casting.cast(number, "xX"):
                casting.followers.remove(number)
    paired = casting.followers and {casting.opener, *casting.followers}
    roles = [lib.CWBPE_ROLE_DOUBTFUL] * count
    for number, column in casting.columns.items():
        roles[number] = list(_ROLES.values())[column] | lib.CWBPE_ROLE_PAIRED * (number in paired)
    return roles


def find_roles(given: Automaton, class_of: Callable[[str], int]) -> Spec:
    """Returns the `cwbpe_split_spec` fields that let C run a GPT-style regex with vector code.

    `given` is the regex's DFA, and `class_of` maps a character to its column there. Returns {} if
    the regex does not split like any variant of the pattern that the vector code implements.
    """
    for joins_last_blanks, digits in product([False, True], _DIGITS):
        casting = _Casting(given, _common_automaton(digits, joins_last_blanks), class_of("'"))
        if roles := _roles_of(casting, len(given.rows[0]), class_of):
            return {"roles": words(roles), "digits": digits, "joins_last_blanks": joins_last_blanks}
    return {}
