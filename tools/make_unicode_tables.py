"""Derives cwbpe_hf/_compile/unicode.json by probing the installed `tokenizers`.

Its components carry different Unicode versions, so no other source is exact. Run it with no
arguments to rewrite the file; tests/compile/test_unicode.py fails if the file has drifted.
"""

import functools
import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tokenizers
from charsmap_builder import build_charsmap
from tokenizers import AddedToken, Regex, Tokenizer, models, normalizers, pre_tokenizers

TARGET = Path(__file__).parent.parent / "cwbpe_hf" / "_compile" / "unicode.json"
SCALARS = "".join(map(chr, itertools.chain(range(0xD800), range(0xE000, 0x110000))))
HANGUL_SYLLABLES = range(0xAC00, 0xD7A4)

# Each word is one property, with its other names after "=".
CATEGORIES = """
L=Letter LC=Cased_Letter Lu=Uppercase_Letter Ll=Lowercase_Letter Lt=Titlecase_Letter
Lm=Modifier_Letter Lo=Other_Letter M=Mark Mn=Nonspacing_Mark Mc=Spacing_Mark Me=Enclosing_Mark
N=Number Nd=Decimal_Number Nl=Letter_Number No=Other_Number P=Punctuation Pc=Connector_Punctuation
Pd=Dash_Punctuation Ps=Open_Punctuation Pe=Close_Punctuation Pi=Initial_Punctuation
Pf=Final_Punctuation Po=Other_Punctuation S=Symbol Sm=Math_Symbol Sc=Currency_Symbol
Sk=Modifier_Symbol So=Other_Symbol Z=Separator Zs=Space_Separator Zl=Line_Separator
Zp=Paragraph_Separator C=Other Cc=Control Cf=Format Cs=Surrogate Co=Private_Use Cn=Unassigned
"""
BINARY_PROPERTIES = """
Any Assigned Alphabetic Uppercase Lowercase White_Space Ideographic Emoji Emoji_Presentation
Emoji_Modifier Extended_Pictographic
"""
POSIX = "alnum alpha ascii blank cntrl digit graph lower print punct space upper word xdigit"
SCRIPTS = """
Adlam Ahom Anatolian_Hieroglyphs Arabic=Arab Armenian=Armn Avestan Balinese Bamum Bassa_Vah Batak
Bengali=Beng Bhaiksuki Bopomofo=Bopo Brahmi Braille Buginese Buhid Canadian_Aboriginal Carian
Caucasian_Albanian Chakma Cham Cherokee Chorasmian Common=Zyyy Coptic Cuneiform Cypriot
Cypro_Minoan Cyrillic=Cyrl Deseret Devanagari=Deva Dives_Akuru Dogra Duployan Egyptian_Hieroglyphs
Elbasan Elymaic Ethiopic=Ethi Garay Georgian=Geor Glagolitic Gothic Grantha Greek=Grek
Gujarati=Gujr Gunjala_Gondi Gurmukhi=Guru Gurung_Khema Han=Hani Hangul=Hang Hanifi_Rohingya Hanunoo
Hatran Hebrew=Hebr Hiragana=Hira Imperial_Aramaic Inherited=Zinh Inscriptional_Pahlavi
Inscriptional_Parthian Javanese Kaithi Kannada=Knda Katakana=Kana Kawi Kayah_Li Kharoshthi
Khitan_Small_Script Khmer=Khmr Khojki Khudawadi Kirat_Rai Lao=Laoo Latin=Latn Lepcha Limbu Linear_A
Linear_B Lisu Lycian Lydian Mahajani Makasar Malayalam=Mlym Mandaic Manichaean Marchen Masaram_Gondi
Medefaidrin Meetei_Mayek Mende_Kikakui Meroitic_Cursive Meroitic_Hieroglyphs Miao Modi
Mongolian=Mong Mro Multani Myanmar=Mymr Nabataean Nag_Mundari Nandinagari New_Tai_Lue Newa Nko Nushu
Nyiakeng_Puachue_Hmong Ogham Ol_Chiki Ol_Onal Old_Hungarian Old_Italic Old_North_Arabian Old_Permic
Old_Persian Old_Sogdian Old_South_Arabian Old_Turkic Old_Uyghur Oriya=Orya Osage Osmanya
Pahawh_Hmong Palmyrene Pau_Cin_Hau Phags_Pa Phoenician Psalter_Pahlavi Rejang Runic Samaritan
Saurashtra Sharada Shavian Siddham SignWriting Sinhala=Sinh Sogdian Sora_Sompeng Soyombo Sundanese
Sunuwar Syloti_Nagri Syriac Tagalog Tagbanwa Tai_Le Tai_Tham Tai_Viet Takri Tamil=Taml Tangsa Tangut
Telugu=Telu Thaana Thai Tibetan=Tibt Tifinagh Tirhuta Todhri Toto Tulu_Tigalari Ugaritic Unknown Vai
Vithkuqi Wancho Warang_Citi Yezidi Yi Zanabazar_Square
"""


def pack_numbers(numbers: Iterable[int]) -> str:
    """Increasing numbers, as the differences between them."""
    return " ".join(str(b - a) for a, b in itertools.pairwise([0, *numbers]))


def pack_set(members: Iterable[str]) -> str:
    """A set, as the code points at which membership flips."""
    codes = set(map(ord, members))
    return pack_numbers(sorted(codes ^ {code + 1 for code in codes}))


def pack_mapping(mapping: dict[str, str]) -> str:
    return ",".join(" ".join(f"{ord(c):x}" for c in key + mapping[key]) for key in sorted(mapping))


def unmatched(pattern: str, text: str = SCALARS) -> str:
    return normalizers.Replace(Regex(pattern), "").normalize_str(text)


def matched(atom: str, text: str = SCALARS) -> str:
    """The characters that a one-character regex matches."""
    return unmatched(f"(?:(?!{atom})\\O){{1,4096}}", text)


def regex_classes() -> tuple[dict[str, str], dict[str, str]]:
    # Oniguruma's \w is not the same inside brackets as outside.
    atoms = [*(f"\\{c}" for c in "dhsw"), *(f"[\\{c}]" for c in "dhsw")]
    atoms += [f"[[:{name}:]]" for name in POSIX.split()]
    aliases = {}
    for word in f"{CATEGORIES} {BINARY_PROPERTIES} {POSIX} {SCRIPTS}".split():
        name, *others = word.lower().replace("_", "").split("=")
        atoms.append(f"\\p{{{name}}}")
        aliases.update(dict.fromkeys(others, name))
    return {atom: pack_set(matched(atom)) for atom in atoms}, aliases


def splitting_chars(pre_tokenizer: Any, filler: str) -> list[str]:
    """The characters that do not stay in one piece with `filler` on both sides."""
    tokenizer = Tokenizer(models.WordLevel({"": 0}, unk_token=""))
    tokenizer.pre_tokenizer = pre_tokenizer
    encodings = tokenizer.encode_batch_fast([filler + c + filler for c in SCALARS])
    return [c for c, encoding in zip(SCALARS, encodings, strict=True) if len(encoding) > 1]


def chars_before_token(token: AddedToken, id_count: int) -> list[str]:
    """The characters that give `id_count` ids when the token follows them."""
    tokenizer = Tokenizer(models.WordLevel({"": 0}, unk_token=""))
    tokenizer.add_tokens([token])
    encodings = tokenizer.encode_batch_fast([c + token.content for c in SCALARS])
    return [c for c, encoding in zip(SCALARS, encodings, strict=True) if len(encoding) == id_count]


def rust_classes() -> dict[str, str]:
    space = splitting_chars(pre_tokenizers.WhitespaceSplit(), "a")
    word = set(SCALARS).difference(splitting_chars(pre_tokenizers.Whitespace(), "a"))
    # One table serves the pre-tokenizers and the added tokens, which is right only if they agree.
    assert space == chars_before_token(AddedToken("<t>", lstrip=True), 1)
    assert word == set(chars_before_token(AddedToken("<t>", single_word=True), 1))
    return {
        "space": pack_set(space),
        "word": pack_set(word),
        "numeric": pack_set(splitting_chars(pre_tokenizers.Digits(), "a")),
        "punctuation": pack_set(splitting_chars(pre_tokenizers.Punctuation(), "a")),
    }


def normalize_each(normalizer: Any, texts: list[str]) -> list[str]:
    return normalizer.normalize_str("\n".join(texts)).split("\n")


def changed_chars(normalizer: Any) -> dict[str, str]:
    chars = SCALARS.replace("|", "")
    results = normalizer.normalize_str("|".join(chars)).split("|")
    return {char: result for char, result in zip(chars, results, strict=True) if result != char}


def bert_classes() -> dict[str, str]:
    """Probes which characters BertNormalizer and StripAccents remove or surround with spaces."""

    def bert(option: str) -> dict[str, str]:
        options = ("clean_text", "handle_chinese_chars", "strip_accents", "lowercase")
        return changed_chars(normalizers.BertNormalizer(**{key: key == option for key in options}))

    cleaned = bert("clean_text")
    assert all(result == " " and char.isspace() for char, result in cleaned.items() if result)
    return {
        "bert_control": pack_set(char for char, result in cleaned.items() if not result),
        "bert_chinese": pack_set(bert("handle_chinese_chars")),
        "bert_accent": pack_set(char for char, left in bert("strip_accents").items() if not left),
        "accent": pack_set(changed_chars(normalizers.StripAccents())),
    }


def joining_chars(before: str, after: str) -> set[str]:
    """The characters that, between these two, leave the last of `after` inside a longer grapheme.

    `Precompiled` shows it: if that character starts a grapheme, its key swallows a mark after it.
    """
    normalizer = normalizers.Precompiled(build_charsmap({after[-1].encode(): "k"}))
    chars = SCALARS.replace("\n", "")
    results = normalize_each(normalizer, [f"{before}{char}{after}\u0301" for char in chars])
    return {char for char, result in zip(chars, results, strict=True) if result[-1] != "k"}


def grapheme_classes() -> dict[str, str]:
    """Probes the classes of Unicode's rules for graphemes, as far as `Precompiled` shows them."""
    chars = SCALARS.replace("\n", "")
    swallowing = normalizers.Precompiled(build_charsmap({b"a": "k"}))
    results = normalize_each(swallowing, ["a" + char for char in chars])
    prepend = joining_chars("", "a")
    syllables = set(map(chr, HANGUL_SYLLABLES))
    leading = joining_chars("", "\u1100") - prepend
    before_vowel = joining_chars("", "\u1161") - prepend - leading
    before_trailing = joining_chars("", "\u11a8") - prepend - before_vowel
    pictographic = joining_chars("", "\u200d©")
    ka, virama = "\u0915", "\u094d"
    classes = {
        "attached": {char for char, result in zip(chars, results, strict=True) if result == "k"},
        "control": set(SCALARS) - joining_chars("", "\u0300"),
        "prepend": prepend,
        "leading": leading,
        "vowel": before_vowel - syllables,
        "trailing": before_trailing - syllables,
        "open_syllable": before_vowel & syllables,
        "syllable": before_trailing & syllables,
        "pictographic": pictographic,
        "extend": joining_chars("©", "\u200d©") - pictographic,
        "consonant": joining_chars("", virama + ka),
        "linker": joining_chars(ka, ka) - prepend,
        "in_conjunct": joining_chars(ka + virama, ka) - prepend,
    }
    return {f"grapheme_{name}": pack_set(members) for name, members in classes.items()}


def changes(normalizer: Any) -> dict[str, str]:
    chars = [c for c in SCALARS if c != "\n" and ord(c) not in HANGUL_SYLLABLES]
    return {
        c: to for c, to in zip(chars, normalize_each(normalizer, chars), strict=True) if to != c
    }


def combining_classes(nfd: Any, decomposed: dict[str, str]) -> list[str]:
    """The marks of each class, lowest first. Only their order can be observed, or matters."""
    chars = [c for c in SCALARS if c != "\n" and c not in decomposed]
    chars = [c for c in chars if ord(c) not in HANGUL_SYLLABLES]
    # A mark lets the lowest class pass the highest.
    probes = [f"\u0345{c}\u0334" for c in chars]
    results = normalize_each(nfd, probes)
    marks = [probe[1] for probe, result in zip(probes, results, strict=True) if probe != result]

    def compare(a: str, b: str) -> int:
        return (nfd.normalize_str(a + b) != a + b) - (nfd.normalize_str(b + a) != b + a)

    by_class = functools.cmp_to_key(compare)
    return [
        pack_set(group) for _, group in itertools.groupby(sorted(marks, key=by_class), by_class)
    ]


def normal_forms(normalizers: Any = normalizers) -> dict[str, Any]:
    canonical, compatible = changes(normalizers.NFD()), changes(normalizers.NFKD())
    nfc = normalizers.NFC().normalize_str
    return {
        "combining_classes": combining_classes(normalizers.NFD(), canonical),
        "canonical": pack_mapping(canonical),
        "compatible": pack_mapping(
            {c: to for c, to in compatible.items() if canonical.get(c) != to}
        ),
        "compositions": pack_mapping(
            {c: nfc(parts[:-1]) + parts[-1] for c, parts in canonical.items() if nfc(c) == c}
        ),
        "lowercase": pack_mapping(changes(normalizers.Lowercase())),
    }


def case_folding() -> dict[str, str]:
    cased = matched(r"[\p{Cased}\p{Changes_When_Casemapped}]")
    assert set(matched(f"(?i:[{cased}])")) == set(cased)
    spaced = " ".join(cased)
    groups = {c: matched(f"(?i:{c})", spaced) for c in cased}
    # Python only proposes the folds to several characters; Oniguruma confirms each.
    long_folds = {c: c.casefold() for c in cased if len(c.casefold()) > 1}
    assert not any(unmatched(f"(?i:{c})", fold) for c, fold in long_folds.items())
    return {
        "case_partners": pack_mapping(
            {c: group[1:] for c, group in groups.items() if group[0] == c and len(group) > 1}
        ),
        "long_folds": pack_mapping(long_folds),
    }


def make_tables() -> dict[str, Any]:
    classes, aliases = regex_classes()
    return {
        "about": "Generated by tools/make_unicode_tables.py. Do not edit.",
        "tokenizers": tokenizers.__version__,
        "classes": classes | rust_classes() | bert_classes() | grapheme_classes(),
        "aliases": aliases,
        **normal_forms(),
        **case_folding(),
    }


if __name__ == "__main__":
    TARGET.write_text(json.dumps(make_tables(), indent=0) + "\n", encoding="ascii")
