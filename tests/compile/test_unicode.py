"""Every Unicode scalar value, against `tokenizers`."""

import json
import random

import make_unicode_tables
import pytest
from make_unicode_tables import SCALARS
from support import small
from support.versions import IN_0_22
from tokenizers import Regex, Tokenizer, normalizers

from cwbpe_hf import IncrementalTokenizer
from cwbpe_hf._compile import charset, unicode
from cwbpe_hf._compile.fields import Section
from cwbpe_hf._compile.normalizers import _form, add_normalizers
from cwbpe_hf._compile.stages import Stages, rewrite

FORMS = ["NFC", "NFD", "NFKC", "NFKD", "Lowercase"]


@pytest.mark.exhaustive
def test_the_tables_equal_what_the_installed_tokenizers_does():
    """Probes every scalar value again, for each class and each form."""
    stored, probed = dict(unicode._tables()), make_unicode_tables.make_tables()
    del stored["tokenizers"], probed["tokenizers"]  # Every allowed version must give these tables.
    if IN_0_22:  # It has the graphemes of Unicode 16, as docs/compatibility.md says.
        classes = stored["classes"].items()
        probed["classes"] |= {name: chars for name, chars in classes if name.startswith("grapheme")}
    assert [name for name in probed if stored[name] != probed[name]] == []
    assert stored.keys() == probed.keys()


def test_aliases_name_the_same_property():
    for alias in unicode._tables()["aliases"]:
        members = unicode.property_class(alias)
        near = {code for flip in members for code in (flip - 1, flip) if 0 <= code < 0x110000}
        text = "".join(chr(code) for code in sorted(near) if not 0xD800 <= code < 0xE000)
        outside = normalizers.Replace(Regex(f"\\p{{{alias}}}"), "").normalize_str(text)
        assert outside == "".join(c for c in text if not charset.contains(members, ord(c))), alias


@pytest.mark.parametrize("form", FORMS)
def test_the_c_core_normalizes_every_scalar_value(form):
    rng, marks = random.Random(form), unicode.combining_classes()
    combining = [
        chr(code) for members in marks for span in charset.ranges(members) for code in range(*span)
    ]
    composing = [chr(code) for pair in unicode.mapping("compositions").values() for code in pair]
    busy = [*map(chr, unicode.mapping("canonical")), *combining, *composing * 2]
    jamo = [*map(chr, range(0x10FF, 0x11C5)), "가", "각", "힣"]
    hf = getattr(normalizers, form)()
    for text in [
        SCALARS,
        "a\u0301".join(SCALARS[:0x20000]),
        normalizers.NFD().normalize_str(SCALARS[:0x30000]),
        "".join(rng.choices(busy, k=200_000)),
        "".join(rng.choices(jamo, k=50_000)),
    ]:
        same = rewrite([text.encode()], [_form(form)]) == [hf.normalize_str(text).encode()]
        assert same


@pytest.mark.parametrize(
    "normalizer",
    [
        normalizers.BertNormalizer(),
        normalizers.BertNormalizer(lowercase=False),
        normalizers.BertNormalizer(False, False, strip_accents=True, lowercase=False),
        normalizers.StripAccents(),
    ],
    ids=["uncased", "cased", "accents", "StripAccents"],
)
def test_berts_normalizers_on_every_scalar_value(normalizer):
    stages = Stages()
    add_normalizers(stages, Section({"normalizer": json.loads(normalizer.__getstate__())}, ""))
    same = rewrite([SCALARS.encode()], stages.specs) == [normalizer.normalize_str(SCALARS).encode()]
    assert same


@pytest.mark.parametrize(
    "pre_tokenizer",
    [
        small.split(r"\p{L}+|\p{N}+|\s+|\w+|\p{P}+"),
        small.split(r"\W+|[\W]+"),
        small.split(r"(?i:[a-zа-я\x{10400}-\x{10427}]+)"),
        {"type": "Whitespace"},
        {"type": "BertPreTokenizer"},
        {"type": "Digits", "individual_digits": False},
        {"type": "Punctuation"},
    ],
    ids=str,
)
@pytest.mark.exhaustive
def test_the_c_core_splits_every_scalar_value(pre_tokenizer):
    definition = json.dumps(small.piece_revealing(pre_tokenizer))
    session = IncrementalTokenizer.from_str(definition).session(SCALARS)
    assert session.offsets() == Tokenizer.from_str(definition).encode(SCALARS).offsets
