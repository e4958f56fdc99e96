"""Divides text at spaces, for pipelines that leave it whole, wherever no token could span the cut.

The ids are the same, but words then come from the cache and closed ones keep no engine state.
"""

import re

from . import charset
from .fields import Section
from .model import drops_text
from .regex.syntax import Chars, Choice, Concat, Repeat, not_before
from .stages import BYTE_CHARS, Stages

_ENDS_WITH_FALLBACK = re.compile(r"<0x[0-9A-F]{2}>\Z")


def add_safe_cuts(stages: Stages, model: Section) -> None:
    vocab = model.get("vocab", dict)
    space = chr(BYTE_CHARS[ord(" ")]) if stages.byte_level else stages.space_substitute or " "
    # Both a whole-piece look-up and the offsets after a dropped character depend on the piece.
    if model.get("ignore_merges", bool, False) or drops_text(model, stages.byte_level):
        return
    if stages.splits_words or space not in vocab:
        return

    unk = model.get("unk_token", str, "")
    joiners = set()  # the characters that some token has before a space
    for token in [token for token in vocab if space in token[1:]]:
        for found in re.finditer(re.escape(space), token):
            before = token[max(0, found.start() - max(6, len(unk))) : found.start()]
            if (unk and before.endswith(unk)) or _ENDS_WITH_FALLBACK.search(before):
                return  # Any unknown character may join the space.
            joiners.update(before[-1:])

    joining = charset.from_codes(map(ord, joiners))
    other = Chars(charset.complement(joining))
    inside = Choice((Chars(joining), Concat((other, not_before((ord(space), ord(space) + 1))))))
    word = Choice((Concat((Repeat(inside, 1, None), Repeat(other, 0, 1))), other))
    stages.split("model", word, "Isolated")
