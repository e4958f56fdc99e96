"""Speeds up pipelines that do not split text into words, by adding a split that changes no id.

The split cuts before spaces and punctuation, wherever no token could span the cut. The ids of words
can then be cached, and the BPE engine keeps no state for finished words. In this module, an
*opener* is a space or punctuation mark before which a cut may be made.
"""

import re

from . import charset
from .charset import CharSet
from .fields import Section
from .model import affixes, drops_text
from .regex.syntax import Chars, Choice, Concat, Node, Repeat, not_before
from .stages import BYTE_CHARS, Stages
from .tables import joined_tokens, vocabulary_of

# ASCII's punctuation, and the commonest marks of Chinese and Japanese, which have no spaces.
_PUNCTUATION = (
    r"""!"#$%&'()*+,-./:;<=>?@[\]^_`{|}~""" + "\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f"
)


def _after_stand_ins(tokens: str, unk: str, wanted: str) -> set[str]:
    """Returns the characters that directly follow `unk` or a byte such as `<0x0A>` within a token.

    Those two stand for characters that the vocabulary lacks, so a merge could join a returned
    character to any such character before it. `tokens` is the whole vocabulary as one string, and
    `wanted` is a regex class of the characters to look for.
    """
    patterns = [f"<(?=0x[0-9A-F]{{2}}>({wanted}))"]
    if unk:
        patterns.append(f"{re.escape(unk[0])}(?={re.escape(unk[1:])}({wanted}))")
    return {char for pattern in patterns for char in re.findall(pattern, tokens)}


def _joiners(model: Section, openers: list[str]) -> dict[str, set[str]]:
    """Maps each character in `openers` to the characters that come right before it in some token.

    The text must not be cut between such a pair. A character is left out of the result if some
    token has it after the unknown token or a byte-fallback token, which can stand for many
    characters.
    """
    tokens, wanted = joined_tokens(vocabulary_of(model)), f"[{re.escape(''.join(openers))}]"
    joiners = {opener: {"\0"} for opener in openers}  # a real NUL looks like the separator
    for before, opener in set(re.findall(f"{wanted}(?<=([^\0]{wanted}))", tokens)):
        joiners[opener].add(before)
    for opener in _after_stand_ins(tokens, model.get("unk_token", str, ""), wanted):
        del joiners[opener]
    return joiners


def _word(groups: list[dict[str, set[str]]]) -> Node:
    """Returns a regex that matches the text up to the next position that no token can span.

    Each of `groups` maps spaces or punctuation marks to the characters that come right before them
    in some token. A match ends before a key of a group, unless the character before that key is
    listed anywhere in the same group.
    """
    kinds: list[tuple[CharSet, CharSet]] = [(charset.EVERYTHING, charset.NOTHING)]
    for group in groups:
        openers = charset.from_codes(map(ord, group))
        joining = charset.from_codes(ord(char) for chars in group.values() for char in chars)
        kinds = [
            (charset.intersection(chars, side), charset.union(stops, more))
            for chars, stops in kinds
            for side, more in ((joining, charset.NOTHING), (charset.complement(joining), openers))
        ]
    inside = Choice(
        tuple(Concat((Chars(chars), not_before(stops))) for chars, stops in kinds if chars)
    )
    last = Chars(charset.EVERYTHING)
    return Choice((Concat((Repeat(inside, 1, None), Repeat(last, 0, 1))), last))


def add_safe_cuts(stages: Stages, model: Section) -> None:
    """Adds a split before spaces and punctuation, if there is none and no id would change."""
    vocab = vocabulary_of(model)
    space = chr(BYTE_CHARS[ord(" ")]) if stages.byte_level else stages.space_substitute or " "
    # Extra cuts would change what `ignore_merges` looks up, and offsets after a dropped character.
    if model.get("ignore_merges", bool, False) or drops_text(model, stages.byte_level):
        return
    if stages.splits_words or space not in vocab or any(affixes(model)):
        return

    marks = [mark for mark in _PUNCTUATION if mark in vocab and mark != space]
    joiners = _joiners(model, [space, *marks])
    if space not in joiners:
        return
    spaces = {space: joiners.pop(space)}
    # Marks that follow a letter in some token are left out: the marks form one group, so a single
    # such mark would forbid the cut between that letter and every other mark.
    punctuation = {
        mark: chars for mark, chars in joiners.items() if not any(map(str.isalpha, chars))
    }
    stages.split("model", _word([spaces, punctuation]), "Isolated")
