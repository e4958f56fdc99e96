"""Random regexes over the whole syntax, and some beyond it."""

from tokenizers import Regex

LITERALS = [*"aabbcsSAk1 '<", "é", "ſ", "中", r"\n", r"\t", r"\.", r"\x61", r"\u00e9", r"\x{4E2D}"]
CLASSES = [
    *(rf"\{letter}" for letter in "sSdDwWh"),
    *(rf"\p{{{name}}}" for name in ["L", "Lu", "Ll", "N", "M", "P", "Han", "Latin", "^L"]),
    r"\P{Ll}",
]
MEMBERS = [*LITERALS, *CLASSES, "a-c", "A-Z", "0-9", "[:alpha:]", "[:^space:]", "[^a]", "[b\\s]"]
REPEATS = [
    "?",
    "*",
    "+",
    "??",
    "*?",
    "+?",
    "{2}",
    "{1,3}",
    "{2,}",
    "{,2}",
    "{1,2}?",
    "{2}?",
    "{1,2}+",
]
POSSESSIVE = ["?+", "*+", "++"]
TEXT = [*"aaabbbcsSAkK1 2'<.\n\t", "é", "É", "ſ", "\u212a", "ß", "中", "²", "\u0301", "  ", "_"]


def bracket(rng):
    def members():
        return "".join(rng.choices(MEMBERS, k=rng.randint(1, 3)))

    inside = members() + ("&&" + members() if rng.random() < 0.15 else "")
    return f"[{rng.choice(['', '', '^'])}{inside}{rng.choice(['', '', '', '-'])}]"


def one_char(rng):
    kind = rng.random()
    return bracket(rng) if kind < 0.25 else rng.choice([*CLASSES, "."] if kind < 0.5 else LITERALS)


def item(rng, depth):
    kind = rng.random()
    if kind < 0.1:
        return rng.choice([f"(?={one_char(rng)})", f"(?!{one_char(rng)})", "$", r"\z", r"(?=\s|$)"])
    if kind < 0.3 and depth < 2:
        opening = rng.choice(["(", "(?:", "(?:", "(?i:", "(?i:", "(?m:", "(?-i:", "(?:(?i)"])
        return f"{opening}{alternation(rng, depth + 1)})" + rng.choice(
            ["", "", rng.choice(REPEATS)]
        )
    return one_char(rng) + rng.choice(["", rng.choice(REPEATS + POSSESSIVE)])


def alternation(rng, depth):
    def branch():
        return "".join(item(rng, depth) for _ in range(rng.choice([1, 1, 2, 2, 3, 4])))

    return "|".join(branch() for _ in range(rng.choice([1, 1, 2, 3])))


def random_regex(rng):
    while True:
        pattern = alternation(rng, 0)
        try:
            Regex(pattern)
        except Exception:  # Oniguruma rejects a few, such as a repeated anchor.
            continue
        return pattern
