"""Computes a *floor*: a lower bound on the number of ids in a run of characters.

The bound holds however the run is split, and whatever follows it. Cutting a text into chunks needs
it for runs in which later text could still change every id: combining marks that Unicode
normalization may reorder, whitespace that an added token may strip, and digits that are grouped
from the right.

The run's *alphabet* is the set of its characters. If every stage keeps those characters, each of
their bytes ends up in a token. Give a byte the *weight* 1/n, where n is the length of the longest
token over that alphabet that could hold it. Then the bytes of a token weigh at most 1 in all,
except in the two tokens that reach across the run's ends. So, apart from those ends, a run has at
least as many ids as its total weight.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from .._core.bridge import Spec
from .._core.native import lib
from . import charset, unicode
from .model import affixes, bpe_section, forms_of
from .specs import compile_specs, read_root
from .stages import BYTE_CHARS, rewrite
from .tables import vocabulary_of

_SPACES = frozenset(" ▁")
_MOST_COMPOSED = 4  # characters of a run that one normal form can join to a neighbour, at each end
_HANGUL_JAMO = range(0x1100, 0x1200)
_SEPARATOR = "\ud800"  # occurs in no token, and is not the escape of any byte
_FALLBACK = re.compile("<0x([0-9A-F]{2})>")
_CHARACTER_OR_PART = re.compile(rb"[^\x80-\xbf][\x80-\xbf]*|[\x80-\xbf]+")


class Floor(NamedTuple):
    """Holds the data for a lower bound on the number of ids in a run of characters.

    The bound is the sum of `weights[char]` over the run, less `slack`. A character's weight is the
    smallest fraction of a token that it can take up.
    """

    weights: dict[str, float]
    slack: float  # the weight that the run's two ends can lose
    shortest: int  # in a run of fewer characters, one token could reach across both ends
    taken_by: tuple[str, ...]  # the bound does not hold if one of these texts follows the run
    only_at_start: bool  # whether the bound holds only if no text comes before the run


@cache
def marks() -> frozenset[str]:
    """Returns the combining marks, which a Unicode normal form may reorder with earlier marks.

    Characters that decompose to a leading mark count too. The data is from the later of our two
    versions of Unicode, which has all the marks of the earlier.
    """
    codes = {
        code
        for members in unicode.combining_classes(format_2=True)
        for start, end in charset.ranges(members)
        for code in range(start, end)
    }
    for name in ("canonical", "compatible"):
        expansions = unicode.mapping(name, format_2=True)
        codes |= {code for code, parts in expansions.items() if parts[0] in codes}
    return frozenset(map(chr, codes))


class _NoFloor(Exception):
    """Signals that no lower bound on the number of ids in a run of characters is known.

    The cause is a stage, or a gap in the vocabulary, that may drop or change the characters in a
    way that depends on the text around them.
    """


class _Passage:
    """Tracks what the characters of a run become as they pass through a pipeline's stages."""

    def __init__(self, alphabet: frozenset[str]) -> None:
        self.images = {char: char for char in alphabet}  # what each character has become
        self.inserted = ""  # characters that a stage may insert into the run
        self.added_tokens: list[str] = []
        self.taken_by: list[str] = []
        self.only_at_start = self.is_rewritten = False
        self.composed = 0
        self._looks: list[Spec] = []  # the look-around stages of the next split

    def alphabet(self) -> set[str]:
        """Returns all characters that the run can contain after the stages applied so far."""
        return {*"".join(self.images.values()), *self.inserted}

    def take(self, stage: Spec) -> None:
        """Applies one stage to the tracked characters.

        Raises _NoFloor if the result could depend on the text around them.
        """
        match stage["kind"]:
            case lib.CWBPE_STAGE_ADDED:
                self._match(stage["added"])
            case lib.CWBPE_STAGE_FORM:
                self._normalize(stage)
            case lib.CWBPE_STAGE_REPLACE:
                self._replace(stage["replace"])
            case lib.CWBPE_STAGE_SPLIT:
                self._split(stage["split"])
            case lib.CWBPE_STAGE_LOOK_BEHIND | lib.CWBPE_STAGE_LOOK_AHEAD:
                self._looks.append(stage["look"])
            case lib.CWBPE_STAGE_FILL:
                self.is_rewritten = True
            case _:
                raise _NoFloor

    def _translate(self, changes: dict[str, str]) -> None:
        table = str.maketrans(changes)
        self.images = {char: image.translate(table) for char, image in self.images.items()}
        self.inserted = self.inserted.translate(table)
        self.added_tokens = [token.translate(table) for token in self.added_tokens]
        self.is_rewritten = True

    def _match(self, added: Spec) -> None:
        """Records a stage's added tokens, and whether they can strip the run's whitespace.

        Raises _NoFloor if a token that strips whitespace could lie wholly inside the run.
        """
        joined, lengths = added["patterns"]["joined"], added["patterns"]["lengths"]
        tokens = [joined[a:b].decode() for a, b in pairwise(accumulate(lengths, initial=0))]
        self.added_tokens += tokens
        if not any(map(str.isspace, "".join(self.images.values()))):
            return
        alphabet = "".join(self.alphabet())
        for token, entry in zip(tokens, added["entries"], strict=True):
            rest = token.lstrip(alphabet)
            if entry & (lib.CWBPE_ADDED_LSTRIP | lib.CWBPE_ADDED_RSTRIP) and not rest:
                raise _NoFloor
            if entry & lib.CWBPE_ADDED_LSTRIP:
                self.taken_by.append("" if self.is_rewritten else rest)
            self.only_at_start |= bool(entry & lib.CWBPE_ADDED_RSTRIP)

    def _normalize(self, stage: Spec) -> None:
        chars = list(self.alphabet())
        images = rewrite([char.encode() for char in chars], [stage])
        self._translate(dict(zip(chars, map(bytes.decode, images), strict=True)))
        rows = stage["form"]["compositions"]
        if seconds := set(rows[1::3]):
            # A composed character can join the one before it if its first part can.
            seconds |= {rows[at + 2] for at in range(0, len(rows), 3) if rows[at] in seconds}
            self.composed += 2 * _MOST_COMPOSED
            codes = map(ord, self.alphabet())
            joins = any(code in seconds or code in _HANGUL_JAMO for code in codes)
            if joins and not self.images.keys() <= marks():  # a mark never joins a mark
                raise _NoFloor

    def _replace(self, replace: Spec) -> None:
        pattern, content, prefix = (
            replace[key].decode() for key in ("pattern", "content", "prefix")
        )
        is_substitution = pattern in _SPACES and content in _SPACES
        if set(prefix) - _SPACES or (not is_substitution and self.alphabet() & set(pattern)):
            raise _NoFloor
        self._translate({pattern: content} if is_substitution else {})
        self.inserted += prefix

    def _split(self, split: Spec) -> None:
        """Raises _NoFloor if a split stage might drop one of the tracked characters."""
        looks, self._looks = self._looks, []
        if not split["drop_matches"] and not split["drop_gaps"]:
            return
        first = [*looks, split][0]
        if first["bytewise"]:
            raise _NoFloor
        starts, values = first["classes"]["starts"], [0, *first["classes"]["values"]]
        columns = {values[bisect_right(starts, ord(char))] for char in self.alphabet()}
        for look in looks:  # the next stage reads any mark that some state gives
            width, end = max(look["classes"]["values"]) + 1, look["first_doubt"]
            entries = {
                entry for column in columns for entry in look["transitions"][column:end:width]
            }
            columns = {entry % (1 << lib.CWBPE_MARK_BITS) for entry in entries}
        table, width = split["transitions"], split["class_count"] + 1
        for column in columns:
            for state in (1, split["search_start"], split["text_start"]):
                entry = table[state * width + column]
                if split["drop_matches"]:  # no match holds the character, or is empty before it
                    is_kept = entry == 0 and max(table[column::width]) < 2
                else:  # an attempt that starts at the character matches it
                    is_kept = all(step & 1 for step in table[entry // 2 * width :][:width])
                if not is_kept:
                    raise _NoFloor


def _to_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _to_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


class Floors:
    """Computes, for one tokenizer, lower bounds on the number of ids in runs of characters.

    It parses the definition again, since few programs ever need these bounds.
    """

    def __init__(self, definition: bytes) -> None:
        root = read_root(definition)
        model, tokenizer, _ = compile_specs(root, literally=True)
        self._stages: list[Spec] = tokenizer["stages"]
        self._byte_level = bool(model["byte_chars"])
        self._falls_back = model["byte_fallback"]
        section = bpe_section(root)
        tokens = list(vocabulary_of(section))
        prefix, suffix = self._affixes = affixes(section)
        longest_atom = max(len("<0x00>"), len(prefix) + 1 + len(suffix))
        self._atoms = {token for token in tokens if len(token) <= longest_atom}
        if prefix or suffix:  # An affix's text may also be plain characters, so all readings count.
            tokens += [token.removeprefix(prefix) for token in tokens]
            tokens += [token.removesuffix(suffix) for token in tokens]
        self._unk = "" if model["unk_id"] == lib.CWBPE_NO_ID else section.get("unk_token", str)
        self._longest = max(map(len, tokens), default=0)
        self._tokens = self._as_text(tokens)
        self.of = lru_cache(maxsize=64)(self._of)

    def _as_text(self, tokens: list[str]) -> str:
        """Returns the text that each token stands for, joined by `_SEPARATOR`.

        Each byte that is not part of a whole character is escaped as a surrogate.
        """
        joined = _SEPARATOR.join(tokens)
        if self._byte_level:
            escaped = map(_to_text, (bytes([byte]) for byte in range(256)))
            joined = joined.translate(dict(zip(BYTE_CHARS, escaped, strict=True)))
        elif self._falls_back:
            joined = _FALLBACK.sub(lambda found: _to_text(bytes.fromhex(found[1])), joined)
        return _SEPARATOR.join(_to_text(_to_bytes(token)) for token in joined.split(_SEPARATOR))

    def _is_known(self, char: str) -> bool:
        """Returns whether the vocabulary can encode `char` without the unknown token.

        A character that it cannot encode may get no id at all.
        """
        if self._byte_level:
            if all(self._has_every_form(chr(BYTE_CHARS[byte])) for byte in char.encode()):
                return True
            raise _NoFloor  # what is left of two such characters could spell a third
        fallbacks = (f"<0x{byte:02X}>" for byte in char.encode())
        if self._has_every_form(char):
            return True
        if any(self._affixes):
            raise _NoFloor  # It may be known at one place in a word, and not at another.
        return self._falls_back and self._atoms.issuperset(fallbacks)

    def _has_every_form(self, char: str) -> bool:
        """Returns whether `char` is a token both with and without the model's prefix and suffix."""
        return self._atoms.issuperset(forms_of(char, *self._affixes))

    def _of(self, alphabet: frozenset[str]) -> Floor | None:
        """Returns the lower bound on ids for runs of these characters, or None if none is known."""
        passage = _Passage(alphabet)
        try:
            for stage in self._stages:
                passage.take(stage)
            return self._weigh(passage)
        except _NoFloor:
            return None

    def _weigh(self, passage: _Passage) -> Floor:
        """Returns the lower bound on ids, from a `passage` to which every stage has been applied.

        It computes each character's weight from the longest tokens that could contain it.
        """
        chars = passage.alphabet()
        known = set(filter(self._is_known, chars))
        chars |= set(self._unk if known != chars else "")
        escapes = {chr(0xDC00 + byte) for char in known for byte in char.encode() if byte >= 0x80}
        ranges = charset.ranges(charset.from_codes(map(ord, chars | escapes)))
        stretch = "".join(f"\\U{start:08x}-\\U{end - 1:08x}" for start, end in ranges)
        tokens = _SEPARATOR.join(["", self._tokens, *passage.added_tokens, ""])

        longest: dict[bytes, int] = {}
        for token in re.findall(f"{_SEPARATOR}([{stretch}]+)(?={_SEPARATOR})", tokens):
            data = _to_bytes(token)
            for part in _CHARACTER_OR_PART.findall(data):
                longest[part] = max(longest.get(part, 1), len(data))
        weighed = set("".join(passage.images.values())) & known
        weights = {char: _weight(char.encode(), longest) for char in weighed}

        heaviest = max(weights.values(), default=0)
        at_an_end = (
            sum(1 if char in escapes else weights.get(char, 0) for char in part)
            for part in set(re.findall(f"[{stretch}]+", tokens))
        )
        shortest = max([self._longest, *map(len, passage.added_tokens)]) + passage.composed
        return Floor(
            {
                char: sum(weights.get(part, 0) for part in image)
                for char, image in passage.images.items()
            },
            2 * max(at_an_end, default=0) + passage.composed * heaviest + 1,  # 1 for rounding
            shortest,
            tuple(passage.taken_by),
            passage.only_at_start,
        )


def _weight(char: bytes, longest: dict[bytes, int]) -> float:
    """Returns the smallest fraction of a token that the UTF-8 character `char` can take up.

    Each byte counts 1/n, where n is the length of the longest token that could hold it. `longest`
    gives that length for each character, and for each part of a character.
    """
    ends = range(len(char) + 1)
    return sum(
        1 / max(longest.get(char[a:b], 1) for a in ends[: byte + 1] for b in ends[byte + 1 :])
        for byte in range(len(char))
    )
