"""Compiles the normalizer of a tokenizer.json to stages."""

from functools import cache
from itertools import accumulate, chain

from .._core.bridge import Spec, words
from .._core.native import lib
from . import charset, unicode
from .charset import CharSet
from .fields import Section, brief
from .regex.syntax import TEXT_END, Anchor, Chars, Choice, Concat, Repeat
from .stages import Stages

# How many times as long each of these normalizers can make a text, in UTF-8.
_FORM_GROWTH = {"NFC": 3, "NFD": 3, "NFKC": 11, "NFKD": 11, "Lowercase": 2}
_HANGUL_SYLLABLES = (0xAC00, 0xD7A4)
_HANGUL_VOWELS_AND_FINALS = (0x1161, 0x1176, 0x11A8, 0x11C3)
# The oldest files give no type, and a normalizer is known by its fields.
_TYPE_BY_FIELD = {
    "prepend": "Prepend",
    "pattern": "Replace",
    "clean_text": "BertNormalizer",
    "strip_left": "Strip",
    "precompiled_charsmap": "Precompiled",
}


@cache
def _form(name: str, format_2: bool = False) -> Spec:
    """Returns the stage spec for a Unicode normal form, such as "NFC", or for "Lowercase"."""
    is_normal_form = name != "Lowercase"
    compatible = unicode.mapping("compatible", format_2) if "K" in name else {}
    expansions = unicode.mapping("canonical" if is_normal_form else "lowercase", format_2)
    expansions = expansions | compatible
    composites = unicode.mapping("compositions", format_2) if name.endswith("C") else {}

    seconds = {second for _, second in composites.values()}
    changed = (
        code
        for code, parts in expansions.items()
        if code not in composites or code in compatible or parts[0] in seconds
    )
    unsettled = charset.from_codes(chain(changed, seconds))
    layers = [
        ((code, code + 1), index << lib.CWBPE_FORM_INDEX_SHIFT)
        for index, code in enumerate(expansions, 1)
    ]
    if is_normal_form:
        hangul = _HANGUL_VOWELS_AND_FINALS if composites else _HANGUL_SYLLABLES
        unsettled = charset.union(unsettled, hangul)
        ordered = unicode.combining_classes(format_2)
        classes = [(marks, rank) for rank, marks in enumerate(ordered, 1)]
    else:
        classes = []
    rows = sorted((*pair, code) for code, pair in composites.items())
    form = {
        "properties": unicode.ranges_spec(
            [*layers, *classes, (unsettled, lib.CWBPE_FORM_UNSETTLED)]
        ),
        "expansion_ends": words(accumulate(map(len, expansions.values()))),
        "expansions": words(chain.from_iterable(expansions.values())),
        "compositions": words(chain.from_iterable(rows)),
        "hangul": is_normal_form,
    }
    return {"kind": lib.CWBPE_STAGE_FORM, "form": form}


def _add_replace(stages: Stages, component: Section) -> None:
    pattern = component.section("pattern")
    if "Regex" in pattern.fields:
        node = stages.parse_regex(pattern, f"{component.path} (Replace)")
        subject = f"{component.path} (Replace): the pattern"
        stages.replace_matches(subject, node, component.get("content", str))
        return
    text = pattern.get("String", str)
    if not text:
        raise component.unsupported("Replace of the empty string")
    stages.replace(component.path, text, component.get("content", str))


def _add_strip(stages: Stages, component: Section) -> None:
    blanks = Repeat(Chars(unicode.char_class("space")), 1, None)
    left, right = Concat((Anchor.TEXT_START, blanks)), Concat((blanks, TEXT_END))
    sides = {"strip_left": left, "strip_right": right}
    if chosen := [side for name, side in sides.items() if component.get(name, bool)]:
        stages.replace_matches(component.path, Choice(tuple(chosen)), "")


def _add_prepend(stages: Stages, component: Section) -> None:
    prefix = component.get("prepend", str)
    if not prefix:
        # Hugging Face then loses track of the first character, and later steps repeat it or fail.
        raise component.unsupported("Prepend of the empty string")
    stages.replace(component.path, prefix=prefix)


def _remove(stages: Stages, component: Section, class_name: str) -> None:
    """Adds the stages that delete all characters of a named Unicode class."""
    stages.replace_matches(
        component.path, Repeat(Chars(unicode.char_class(class_name)), 1, None), ""
    )


def _mapping(chars: CharSet, properties: int, expansion: str = "") -> Spec:
    """Returns the spec of a stage that replaces each of `chars`, or puts spaces around each.

    The bits in `properties` say which (see `cwbpe_form_spec`). `expansion` is the replacement.
    """
    form = {
        "properties": unicode.ranges_spec([(chars, lib.CWBPE_FORM_UNSETTLED | properties)]),
        "expansion_ends": words([len(expansion)]),
        "expansions": words(map(ord, expansion)),
        "compositions": words(()),
    }
    return {"kind": lib.CWBPE_STAGE_FORM, "form": form}


def _add_bert(stages: Stages, component: Section) -> None:
    if component.get("clean_text", bool):
        _remove(stages, component, "bert_control")
        blanks = charset.intersection(unicode.char_class("space"), charset.complement((32, 33)))
        stages.rewrite(_mapping(blanks, 1 << lib.CWBPE_FORM_INDEX_SHIFT, " "), 1)
    if component.get("handle_chinese_chars", bool):
        stages.rewrite(_mapping(unicode.char_class("bert_chinese"), lib.CWBPE_FORM_SPACED), 2)
    lowercase = component.get("lowercase", bool)
    if component.get("strip_accents", bool, lowercase):
        _add_form(stages, "NFD")
        _remove(stages, component, "bert_accent")
    if lowercase:
        _add_form(stages, "Lowercase")


def _add_form(stages: Stages, name: str) -> None:
    stages.rewrite(_form(name, stages.format_2), _FORM_GROWTH[name])


def normalizer_type(component: Section) -> str:
    """Returns a normalizer's type, which is inferred from its fields if the file gives none."""
    implied = [kind for field, kind in _TYPE_BY_FIELD.items() if field in component.fields]
    return component.get("type", str, *implied[:1])


def add_normalizers(stages: Stages, root: Section) -> None:
    for component in root.components("normalizer", "normalizers"):
        kind = normalizer_type(component)
        if kind in _FORM_GROWTH:
            _add_form(stages, kind)
        elif kind == "Replace":
            _add_replace(stages, component)
        elif kind == "Strip":
            _add_strip(stages, component)
        elif kind == "Prepend":
            _add_prepend(stages, component)
        elif kind == "StripAccents":
            _remove(stages, component, "accent")
        elif kind == "BertNormalizer":
            _add_bert(stages, component)
        elif kind == "Precompiled":
            from .charsmap import add_charsmap  # Few tokenizers need it, or its imports.

            add_charsmap(stages, component)
        else:
            raise component.unsupported(f"the normalizer {brief(kind)}")
