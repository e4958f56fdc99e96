"""Reads the added tokens of a tokenizer.json, and compiles the stages that find them in text."""

from collections.abc import Mapping
from typing import NamedTuple

from .._core.bridge import Spec, byte_strings, words
from .._core.errors import UnsupportedTokenizerError
from .._core.native import lib
from . import limits
from .fields import Section, brief, is_format_2
from .model import check_id
from .stages import Stages, rewrite

_FLAGS = {
    "lstrip": lib.CWBPE_ADDED_LSTRIP,
    "rstrip": lib.CWBPE_ADDED_RSTRIP,
    "single_word": lib.CWBPE_ADDED_SINGLE_WORD,
    "special": lib.CWBPE_ADDED_SPECIAL,
}


class AddedToken(NamedTuple):
    id: int
    content: str
    flags: int
    normalized: bool


def read_added_tokens(root: Section, vocab: Mapping[str, int]) -> list[AddedToken]:
    """Returns the file's added tokens, sorted by the ids that Hugging Face gives them.

    Hugging Face ignores the ids in the file, and numbers new tokens after the vocabulary.
    """
    ids: dict[str, int] = {}
    tokens: dict[int, AddedToken] = {}
    specials = set()
    next_id = len(vocab)
    for token in root.sections("added_tokens") if "added_tokens" in root.fields else ():
        if not 0 <= token.get("id", int) < 1 << 32:
            check_id(token.fields["id"], token.path)
        content, normalized = token.get("content", str), token.get("normalized", bool)
        flags = sum(flag for name, flag in _FLAGS.items() if token.get(name, bool))
        if not content:
            continue
        if content not in ids:
            # The conversion from format 2.0 has numbered them already.
            id = token.fields["id"] if is_format_2(root) else vocab.get(content, next_id)
            ids[content] = check_id(id, token.path)
            next_id += content not in vocab
        if flags & lib.CWBPE_ADDED_SPECIAL:
            specials.add(content)
        elif content in specials:  # A token that is listed again stays special.
            flags |= lib.CWBPE_ADDED_SPECIAL
        tokens[ids[content]] = AddedToken(ids[content], content, flags, normalized)
    return sorted(tokens.values())


def _check_lengths(tokens: list[AddedToken], patterns: list[bytes]) -> None:
    length, token = max(zip(map(len, patterns), tokens, strict=True))
    limits.ADDED_TOKEN_BYTES.check(length, f"the added token {brief(token.content)}")


def add_matcher(stages: Stages, tokens: list[AddedToken], normalizers: list[Spec]) -> None:
    """Adds a stage that finds the added `tokens` in the text, if there are any.

    The stage looks for each token's text as `normalizers` rewrite it.
    """
    if not tokens:
        return
    patterns = [token.content.encode() for token in tokens]
    _check_lengths(tokens, patterns)
    if normalizers:
        try:
            patterns = rewrite(patterns, normalizers)
        except ValueError as error:
            raise UnsupportedTokenizerError(f"added_tokens, once normalized: {error}") from None
        _check_lengths(tokens, patterns)
    seen: dict[bytes, AddedToken | None] = {b"": None}
    for token, pattern in zip(tokens, patterns, strict=True):
        if pattern in seen:
            other = seen[pattern]
            raise UnsupportedTokenizerError(
                f"added_tokens: {brief(token.content)} is normalized to the same text as"
                f" {brief(other.content) if other else 'the empty string'}, so Hugging Face's match"
                " is not defined"
            )
        seen[pattern] = token
    entries = words(token.id << lib.CWBPE_ADDED_FLAG_BITS | token.flags for token in tokens)
    added = {
        "patterns": byte_strings(patterns),
        "entries": entries,
        "searches_anew": stages.format_2,
    }
    stages.add({"kind": lib.CWBPE_STAGE_ADDED, "added": added})
