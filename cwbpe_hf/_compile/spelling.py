"""Compiles the tables that turn ids back into text.

A *segment* is the text between two added tokens. An *opening* is what the pipeline puts before a
segment, such as ▁.
"""

from collections.abc import Mapping

from .._core.bridge import Spec, byte_strings, words
from .._core.native import lib
from .added_tokens import AddedToken
from .stages import PROBE, Stages, rewrite

_REWRITING_PRE_TOKENIZERS = (lib.CWBPE_STAGE_REPLACE, lib.CWBPE_STAGE_BYTE_CHARS)


def _prefix_of(stage: Spec) -> bytes:
    """Returns the text that a stage prepends to its input, or b"" if it prepends none."""
    prefix: bytes = stage.get("replace", {}).get("prefix", b"")
    return prefix


def _opening(stages: list[Spec], at_start: bool) -> bytes:
    """Returns the prefix, such as ▁, that `stages` put before a stretch of text, by running them.

    `at_start` says whether the stretch starts the whole text, or follows an added token.
    """
    rewriters = [
        stage | {"replace": stage["replace"] | {"prefix": b""}}
        if _prefix_of(stage) and stage["replace"]["prefix_first_only"] and not at_start
        else stage
        for stage in stages
    ]
    if not any(map(_prefix_of, rewriters)):
        return b""
    once, twice = rewrite([PROBE, PROBE * 2], rewriters)
    return once[: max(0, 2 * len(once) - len(twice))]


def _keeps_own_space(stages: list[Spec]) -> bool:
    """Returns whether a text's leading space is kept in addition to the prefix that `stages` add.

    Otherwise the space takes the place of that prefix.
    """
    bare, spaced = rewrite([PROBE, b" " + PROBE], stages)
    return len(spaced) > len(bare)


def drops_spaces(stages: list[Spec]) -> bool:
    """Returns whether a space between two words leaves nothing for the model to read."""
    spaced, joined = rewrite([b"a b", b"ab"], stages)
    return spaced == joined


def spelling_spec(
    tokens: list[AddedToken],
    vocab: Mapping[str, int],
    stages: Stages,
    normalizers: list[Spec],
    normalized_space: str,
) -> Spec:
    """Returns the `cwbpe_spelling_spec`, with which C turns ids back into text.

    `normalized_space` is the character, such as ▁, with which `normalizers` replace a space. It is
    "" if they replace none.
    """
    space = stages.space_substitute
    # A normalized token is matched with the normalizers' opening, so that is part of its text.
    lead = _opening(normalizers, True)
    if normalized_space:
        lead = lead.replace(normalized_space.encode(), b" ")
    contents = {token.content for token in tokens}

    def flags(token: AddedToken) -> int:
        bits: int = (
            lib.CWBPE_SPELLED_SPECIAL * bool(token.flags & lib.CWBPE_ADDED_SPECIAL)
            | lib.CWBPE_SPELLED_NORMALIZED * token.normalized
            | lib.CWBPE_SPELLED_JOINS_SPACE * (token.content + " " in contents)
        )
        return bits

    def is_run_of_spaces(token: AddedToken) -> bool:
        """Returns whether an added token is only a run of the space substitute, such as Gemma's ▁▁.

        Such a token is decoded like any other token of the vocabulary.
        """
        ordinary = token.content in vocab and not token.flags & lib.CWBPE_ADDED_SPECIAL
        return ordinary and space != " " and not token.content.strip(space)

    # If tiktoken has two names for one id, the id decodes to the later name.
    added = {token.id: token for token in tokens if not is_run_of_spaces(token)}.values()
    if " " in contents:  # No segment can start with a space of its own.
        optional = lib.CWBPE_OPENING_ALWAYS
    elif any(b" " in lead * t.normalized + t.content.encode() for t in tokens):
        optional = lib.CWBPE_OPENING_CONTESTED
    else:
        optional = lib.CWBPE_OPENING_OPTIONAL
    pre_tokenizers = [
        stage
        for stage in stages.specs
        if stage["kind"] in _REWRITING_PRE_TOKENIZERS and not any(stage is n for n in normalizers)
    ]
    whole = normalizers + pre_tokenizers
    openings = [
        _opening(*case) for case in [(whole, True), (whole, False), (pre_tokenizers, False)]
    ]
    is_always = lead or (openings[0] and _keeps_own_space(whole))
    rule = lib.CWBPE_OPENING_ALWAYS if is_always else optional
    return {
        "added_entries": words(t.id << lib.CWBPE_ADDED_FLAG_BITS | flags(t) for t in added),
        "added_texts": byte_strings([lead * t.normalized + t.content.encode() for t in added]),
        "normalized_lead": len(lead),
        "space_substitute": space.encode(),
        "openings": byte_strings(openings),
        "opening_rules": words([rule, rule, optional]),
    }
