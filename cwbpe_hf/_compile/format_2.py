"""Converts a tokenizer.json of format 2.0, which `tokenizers` 1.0 saves, to format 1.0's shape.

The result still says version 2.0, because the compiler must follow `tokenizers` 1.0 in ways that no
field can express: its Unicode tables, its regex engine, and two rules in the C stages, which
`Stages.format_2` turns on.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from . import limits
from .fields import Section, brief, parse
from .model import affixes, bpe_section, check_id
from .regex.fancy import SYNTAXES
from .stages import BYTE_CHARS
from .tables import vocabulary_of

# The fields that each object may have. The root's first five, and `pair`, `type_id` and `control`,
# have no effect on the ids of one whole text.
_ROOT_FIELDS = """version truncation padding decoder role_to_token added_tokens normalizer
    piece_normalizer pre_tokenizer post_processor model"""
_MODEL_FIELDS = """type vocab merges byte_level dropout unk_token fuse_unk byte_fallback
    ignore_merges continuing_subword_prefix end_of_word_suffix"""
_TOKEN_FIELDS = "id content single_word lstrip rstrip normalized special control"
_NORMALIZERS = {
    **dict.fromkeys(("NFC", "NFD", "NFKC", "NFKD", "Lowercase", "StripAccents"), ""),
    "BertNormalizer": "clean_text handle_chinese_chars strip_accents lowercase",
    "Precompiled": "precompiled_charsmap",
    "Prepend": "prepend",
    "Replace": "pattern content",
    "Strip": "strip_left strip_right",
}
_PIECE_NORMALIZERS = {"Metaspace": "replacement prepend whitespace_match", "PrefixSpace": ""}
_PRE_TOKENIZERS = {
    "Split": "pattern behavior invert",
    "Digits": "individual_digits",
    "Punctuation": "behavior",
    "Whitespace": "",
    "WhitespaceSplit": "",
    "BertPreTokenizer": "",
}
_DEFAULTS = {"behavior": "Isolated", "invert": False, "individual_digits": False}
_ALPHABET = "".join(map(chr, BYTE_CHARS))
_STRAY = re.compile(f"[^{re.escape(_ALPHABET)}]")

# tokenizers 1.0 knows some patterns by their text, and runs code of its own in their place. That
# code groups digits in threes, whichever of these rules the pattern has.
_AROUND_DIGITS = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|",
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
)
_READ_AS = {
    digits.join(_AROUND_DIGITS): r"\p{N}{1,3}".join(_AROUND_DIGITS)
    for digits in (r"\p{N}{1,2}", r"\p{N}+")
}
# tokenizers 1.0 also knows the three `_CLOSING_SPLITS` at the start of a sequence, and then ignores
# the rest of the sequence. Inside a match of the second, it cuts only between a letter or mark and
# anything else.
_KANA_AND_HAN = "\u4e00-\u9fa5\u3040-\u309f\u30a0-\u30ff"
_CLOSING_SPLITS = [
    r"\p{N}{1,3}",
    f"[{_KANA_AND_HAN}]+",
    r"""[!"#$%&'()*+,\-./:;<=>?@\[\\\]^_`{|}~][A-Za-z]+|"""
    "[^\r\n\\p{L}\\p{P}\\p{S}]?[\\p{L}\\p{M}]+| ?[\\p{P}\\p{S}]+[\r\n]*|"
    "\\s*[\r\n]+|\\s+(?!\\S)|\\s+",
]


def _known(section: Section, names: str) -> Section:
    """Returns `section`, after refusing any field that is set but not listed in `names`.

    A later release of `tokenizers` may give any new field a meaning.
    """
    known = names.split()
    for name, value in section.fields.items():
        if name not in known and value is not None:
            where = section if section.path else section._replace(path="tokenizer.json")
            raise where.unsupported(f"the unknown field {brief(name)}")
    return section


def _changed(section: Section, **changes: Any) -> Section:
    """Returns a copy of `section` in which the given fields are replaced."""
    return Section(section.fields | changes, section.path)


def _checked(component: Section, kinds: dict[str, str], noun: str) -> Section:
    """Checks a component's type and fields, and returns it with defaults and a format 1.0 pattern.

    `kinds` maps each supported type to its fields, and `noun` names the component in errors.
    """
    kind = component.get("type", str)
    if kind not in kinds:
        raise component.unsupported(f"the {noun} {brief(kind)} in format 2.0")
    names = kinds[kind].split()
    _known(component, f"type {kinds[kind]}")
    absent = (name for name in names if name in _DEFAULTS and component.fields.get(name) is None)
    component = _changed(component, **{name: _DEFAULTS[name] for name in absent})
    if "pattern" not in names:
        return component
    pattern = _known(component.section("pattern"), "String Regex")
    if pattern.fields.get("String") is not None:
        return _changed(component, pattern={"String": pattern.get("String", str)})
    regex = _known(pattern.section("Regex"), "pattern syntax")
    converted = {"Regex": regex.get("pattern", str), "syntax": regex.choice("syntax", SYNTAXES)}
    return _changed(component, pattern=converted)


def _components(root: Section, name: str, members: str) -> Iterator[Section]:
    """Returns `root.components(name, members)`, after refusing unknown fields in any Sequence."""
    pending = [root.section(name)] if root.fields.get(name) is not None else []
    while pending:
        component = pending.pop()
        if component.fields.get("type") == "Sequence":
            pending += _known(component, f"type {members}").sections(members)
    return root.components(name, members)


def _normalizers(root: Section) -> Iterator[Section]:
    """Yields the checked normalizers, except those that prepend or replace the empty string."""
    for component in _components(root, "normalizer", "normalizers"):
        checked = _checked(component, _NORMALIZERS, "normalizer")
        if checked.fields.get("prepend") != "" and checked.fields.get("pattern") != {"String": ""}:
            yield checked


def _isolated_regex(split: Section) -> str | None:
    """Returns the regex of a Split that is "Isolated" and not inverted, and otherwise None.

    Such a Split makes a piece of each match, and of the text between two matches.
    """
    fields = split.fields
    is_plain = fields.get("behavior") == "Isolated" and fields.get("invert") is False
    return fields["pattern"].get("Regex") if is_plain else None


def _splits(root: Section) -> list[Section]:
    """Returns the checked pre-tokenizers, with the patterns that `tokenizers` 1.0 really runs."""
    splits = []
    for component in _components(root, "pre_tokenizer", "pretokenizers"):
        split = _checked(component, _PRE_TOKENIZERS, "pre-tokenizer")
        pattern = split.fields.get("pattern") or {}
        if pattern.get("String") == "":
            raise split.invalid("the pattern is empty")
        drops_gaps = (split.fields.get("behavior"), split.fields.get("invert")) == ("Removed", True)
        if pattern.get("Regex") in _READ_AS and (drops_gaps or _isolated_regex(split)):
            split = _changed(split, pattern=pattern | {"Regex": _READ_AS[pattern["Regex"]]})
        splits.append(split)
    if list(map(_isolated_regex, splits[:3])) != _CLOSING_SPLITS:
        return splits
    last = rf"[{_KANA_AND_HAN}&&[^\p{{L}}\p{{M}}]]+|{_CLOSING_SPLITS[2]}"
    return [*splits[:2], _changed(splits[2], pattern={"Regex": last, "syntax": SYNTAXES[0]})]


def _with_piece_normalizer(root: Section, splits: list[Section]) -> list[Section]:
    """Returns the pre-tokenizers `splits`, with the file's `piece_normalizer` put before them.

    Format 1.0 has no such field, so it is converted to a Metaspace pre-tokenizer, with a
    WhitespaceSplit before it if needed. Without the field, `splits` is returned unchanged.
    """
    if root.fields.get("piece_normalizer") is None:
        return splits
    normalizer = _checked(root.section("piece_normalizer"), _PIECE_NORMALIZERS, "piece normalizer")
    if normalizer.fields["type"] == "PrefixSpace":
        as_metaspace = {"type": "Metaspace", "replacement": " ", "split": False}
        return [Section(as_metaspace, normalizer.path), *splits]
    scheme = normalizer.choice("prepend", ("always", "first", "never"))
    metaspace = _changed(normalizer, prepend_scheme=scheme, split=False)
    if normalizer.choice("whitespace_match", ("only_space", "any_unicode")) == "only_space":
        return [metaspace, *splits]
    pattern = {"String": normalizer.get("replacement", str)}
    word_split = {
        "type": "Split",
        "pattern": pattern,
        "behavior": "MergedWithNext",
        "invert": False,
    }
    if scheme != "always" or not splits or splits[0].fields != word_split:
        raise normalizer.unsupported(
            'whitespace_match "any_unicode" without prepend "always" and a Split before each'
            " replacement"
        )
    return [Section({"type": "WhitespaceSplit"}, normalizer.path), metaspace, *splits]


def _post_processor(root: Section) -> dict[str, Any] | None:
    """Returns the post-processor as a TemplateProcessing of format 1.0, or None if it is absent."""
    if root.fields.get("post_processor") is None:
        return None
    kinds = {"TemplateProcessing": "single pair"}
    template = _checked(root.section("post_processor"), kinds, "post-processor")
    single, runs = [], {}
    for piece in template.sections("single"):
        if _known(piece, "seq ids type_id").fields.get("seq") is not None:
            single.append({"Sequence": {"id": piece.choice("seq", ("A",))}})
        else:
            ids = piece.get("ids", list)
            limits.TEMPLATE_IDS.check(len(ids), template.path)
            single.append({"SpecialToken": {"id": piece.path}})
            runs[piece.path] = {"ids": [check_id(id, piece.path) for id in ids]}
    return {"type": "TemplateProcessing", "single": single, "special_tokens": runs}


def _added_tokens(root: Section, vocab: Mapping[str, int]) -> dict[str, Section]:
    """Returns the added tokens by their text, with the ids that `tokenizers` 1.0 gives them.

    If a token is listed twice, the last listing sets its options, `special` included.
    """
    tokens: dict[str, Section] = {}
    next_id = len(vocab)
    for token in root.sections("added_tokens") if "added_tokens" in root.fields else ():
        content = _known(token, _TOKEN_FIELDS).get("content", str)
        if content in tokens:
            tokens[content] = _changed(token, id=tokens[content].fields["id"])
        elif content:
            tokens[content] = _changed(token, id=vocab.get(content, next_id))
            next_id += content not in vocab
    return tokens


def _is_always_matched(root: Section, token: Section | None) -> bool:
    """Returns whether an added token's text is always matched before BPE can see it."""
    if token is None or token.get("special", bool) or token.get("single_word", bool):
        return False
    is_normalized = token.get("normalized", bool) or not any(_normalizers(root))
    return is_normalized and root.fields.get("piece_normalizer") is None


def _strays(root: Section, model: Section, added: dict[str, Section]) -> list[str]:
    """Returns the tokens that have a character outside ByteLevel's alphabet, yet can be produced.

    `tokenizers` 1.0 reads such a character as its UTF-8 bytes when it looks up a whole piece in the
    vocabulary. It looks up every piece with `ignore_merges`, and otherwise only pieces of one byte.
    """
    vocab = vocabulary_of(model)
    candidates: Iterable[str] = (char for char in map(chr, range(0x80)) if char in vocab)
    if model.get("ignore_merges", bool, False):
        candidates = vocab
    strays = filter(_STRAY.search, candidates)
    return [token for token in strays if not _is_always_matched(root, added.get(token))]


def _respelled(model: Section, strays: list[str]) -> Section:
    """Returns a copy of the model, with the tokens in `strays` rewritten in ByteLevel's alphabet.

    Raises UnsupportedTokenizerError if the rewriting could change how other text is encoded, as
    when the rewritten token is already in the vocabulary.
    """

    def respell(found: re.Match[str]) -> str:
        return "".join(_ALPHABET[byte] for byte in found[0].encode(errors="surrogatepass"))

    vocab = model.get("vocab", dict)
    merges = (merge for merge in model.get("merges", list) if isinstance(merge, (list, str)))
    parts = chain.from_iterable(
        merge.split(" ") if isinstance(merge, str) else merge for merge in merges
    )
    merged = _STRAY.search("".join(map(str, parts)))
    spellings, taken = {}, set(vocab)
    for token in strays:
        spellings[token] = spelling = _STRAY.sub(respell, token)
        if (
            spelling in taken
            or len(spelling) == 1
            or merged
            or token == model.fields.get("unk_token")
        ):
            raise model.unsupported(
                f"the token {brief(token)}, which is not written in ByteLevel's characters,"
            )
        taken.add(spelling)
    return _changed(model, vocab={spellings.get(token, token): id for token, id in vocab.items()})


def convert(root: Section, definition: bytes) -> Section:
    """Converts a tokenizer.json of format 2.0 to the shape of format 1.0.

    `definition` is the file's bytes, and `root` is the same file, parsed.
    """
    model = _known(bpe_section(_known(root, _ROOT_FIELDS)), _MODEL_FIELDS)
    added = _added_tokens(root, vocabulary_of(model))
    pre_tokenizers = _with_piece_normalizer(root, _splits(root))
    if model.get("byte_level", bool, False):
        last = {"type": "ByteLevel", "add_prefix_space": False, "use_regex": False}
        pre_tokenizers.append(Section(last, model.path_of("byte_level")))
        if not re.fullmatch("[!-~]*", "".join(affixes(model))):
            raise model.unsupported("in a byte-level model, an affix that is not visible ASCII")
        if strays := _strays(root, model, added):
            model = _respelled(parse(definition).section("model"), strays)  # now as plain lists
        model = _changed(model, byte_fallback=False)
    return _changed(
        root,
        added_tokens=list(added.values()),
        normalizer={"type": "Sequence", "normalizers": list(_normalizers(root))},
        pre_tokenizer={"type": "Sequence", "pretokenizers": pre_tokenizers},
        post_processor=_post_processor(root),
        model=model.fields,
    )
