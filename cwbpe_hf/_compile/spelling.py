"""Compiles what it takes to turn ids back into text."""

from .._bridge import Spec, byte_strings, words
from .._native import lib
from .added_tokens import AddedToken, rewrite
from .stages import Stages

# A private-use character, which no normal form changes.
_PROBE = "\U000f0000".encode()


def _prefix_of(stage: Spec) -> bytes:
    prefix: bytes = stage.get("replace", {}).get("prefix", b"")
    return prefix


def _opening(stages: list[Spec], at_start: bool) -> bytes:
    """What the stages put before a segment, found by running them."""
    rewriters = [
        stage | {"replace": stage["replace"] | {"prefix": b""}}
        if _prefix_of(stage) and stage["replace"]["prefix_first_only"] and not at_start
        else stage
        for stage in stages
        if stage["kind"] not in (lib.CWBPE_STAGE_ADDED, lib.CWBPE_STAGE_SPLIT)
    ]
    if not any(map(_prefix_of, rewriters)):
        return b""
    once, twice = rewrite([_PROBE, _PROBE * 2], rewriters)
    return once[: max(0, 2 * len(once) - len(twice))]


def spelling_spec(
    tokens: list[AddedToken],
    vocab: dict[str, int],
    stages: Stages,
    normalizers: list[Spec],
    normalized_space: str,
) -> Spec:
    """`normalized_space` stands for a space once `normalizers` have run, or is empty."""
    space = stages.space_substitute
    # A normalized token is matched with the normalizers' opening, so that is part of its text.
    lead = _opening(normalizers, True)
    if normalized_space:
        lead = lead.replace(normalized_space.encode(), b" ")
    contents = {token.content for token in tokens}

    def flags(token: AddedToken) -> int:
        own: int = (
            lib.CWBPE_SPELLED_SPECIAL * bool(token.flags & lib.CWBPE_ADDED_SPECIAL)
            | lib.CWBPE_SPELLED_NORMALIZED * token.normalized
            | lib.CWBPE_SPELLED_JOINS_SPACE * (token.content + " " in contents)
        )
        return own

    def is_run_of_spaces(token: AddedToken) -> bool:
        """Such as Gemma's ▁▁, which is spelled like any other token of the vocabulary."""
        ordinary = token.content in vocab and not token.flags & lib.CWBPE_ADDED_SPECIAL
        return ordinary and space != " " and not token.content.strip(space)

    added = [token for token in tokens if not is_run_of_spaces(token)]
    if " " in contents:  # No segment can start with a space of its own.
        optional = lib.CWBPE_OPENING_ALWAYS
    elif any(b" " in lead * t.normalized + t.content.encode() for t in tokens):
        optional = lib.CWBPE_OPENING_CONTESTED
    else:
        optional = lib.CWBPE_OPENING_OPTIONAL
    rule = lib.CWBPE_OPENING_ALWAYS if lead else optional
    pre_tokenizers = [s for s in stages.specs if not any(s is own for own in normalizers)]
    openings = [(stages.specs, True), (stages.specs, False), (pre_tokenizers, False)]
    return {
        "added_entries": words(t.id << lib.CWBPE_ADDED_FLAG_BITS | flags(t) for t in added),
        "added_texts": byte_strings([lead * t.normalized + t.content.encode() for t in added]),
        "normalized_lead": len(lead),
        "space_substitute": space.encode(),
        "openings": byte_strings([_opening(*place) for place in openings]),
        "opening_rules": words([rule, rule, optional]),
    }
