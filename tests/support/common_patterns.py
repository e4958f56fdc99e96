"""Splits that vectors can run, made of the parts in which real ones differ."""

from .random_tokenizers import random_definition
from .small import split

_SHORT = "'(?i:[dmst]|ll|re|ve)"
_BLANKS = r"\s*[\r\n]+|\s+(?!\S)|\s+"
_PREFIX = r"[^\r\n\p{L}\p{N}]?"
_UPPER, _LOWER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]", r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"
_CASED = f"{_PREFIX}{_UPPER}*{_LOWER}+END|{_PREFIX}{_UPPER}+{_LOWER}*END"
_WORDS = [
    rf"{_SHORT}|{_PREFIX}\p{{L}}+",
    rf"{_SHORT}|[^\r\n\p{{L}}\p{{N}}]?+\p{{L}}++",
    _CASED.replace("END", f"(?:{_SHORT})?"),
    _CASED.replace("END", ""),
]
# What the masks cannot tell by a character's neighbours, and what they may miscount.
FRAGMENTS = [
    *"aabstAST'''!!//(“”。 \n\n\r\t\f\x00012²٣éÉſǅʰ中あ\u0301\u00a0\u3000\u2028🙂𝐀",
    *["'s", "'ll", "'RE", "  ", "\n  ", "\n \n", "\n/", "1234567", "word", " Word", "<s>"],
]


def common_split(rng):
    """Returns a pre-tokenizer."""
    kind = rng.randrange(6)
    if kind == 0:
        return split(r"'(?:[dmst]|ll|re|ve)| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+")
    if kind == 1:
        words = r"[!-/:-@][A-Za-z]+|[^\r\n\p{L}\p{P}\p{S}]?[\p{L}\p{M}]+| ?[\p{P}\p{S}]+[\r\n]*"
        chain = map(split, [r"\p{N}{1,3}", "[一-龥ぁ-ゟ]+", f"{words}|{_BLANKS}"])
        return {"type": "Sequence", "pretokenizers": list(chain)}
    digits, tail = rng.choice([r"\p{N}", r"\p{N}{1,3}"]), rng.choice([r"[\r\n]*", r"[\r\n/]*"])
    blanks = rng.choice([_BLANKS, _BLANKS, r"\s++\z|\s*[\r\n]|\s+(?!\S)|\s"])
    return split(rf"{_WORDS[kind - 2]}|{digits}| ?[^\s\p{{L}}\p{{N}}]+{tail}|{blanks}")


def common_definition(rng):
    """Returns a random tokenizer.json, as a dict, with such a pre-tokenizer."""
    return random_definition(rng) | {"pre_tokenizer": common_split(rng)}


def common_text(rng, length):
    """A few fragments make most of each text, so that some have long runs, and some no doubts."""
    weights = [rng.random() ** rng.choice([4, 30]) for _ in FRAGMENTS]
    chosen = rng.choices(FRAGMENTS, weights, k=length)
    return "".join(part * (rng.randint(2, 140) if rng.random() < 0.01 else 1) for part in chosen)
