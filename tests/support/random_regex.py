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
ANCHORS = ["^", "$", r"\A", r"\Z", r"\b", r"\b", r"\B"]
TEXT = [*"aaabbbcsSAkK1 2'<.\n\t", "é", "É", "ſ", "\u212a", "ß", "中", "²", "\u0301", "  ", "_"]


def bracket(rng):
    def members():
        return "".join(rng.choices(MEMBERS, k=rng.randint(1, 3)))

    inside = members() + ("&&" + members() if rng.random() < 0.15 else "")
    return f"[{rng.choice(['', '', '^'])}{inside}{rng.choice(['', '', '', '-'])}]"


def one_char(rng):
    kind = rng.random()
    return bracket(rng) if kind < 0.25 else rng.choice([*CLASSES, "."] if kind < 0.5 else LITERALS)


def look_around(rng, depth, behind):
    opening = rng.choice(["(?<=", "(?<!"] + ["(?=", "(?!"] * 2 * (not behind))
    return f"{opening}{alternation(rng, depth + 1, '<' in opening)})"


def item(rng, depth, behind):
    kind = rng.random()
    if kind < 0.08 and not behind:
        return rng.choice([f"(?={one_char(rng)})", f"(?!{one_char(rng)})", "$", r"\z", r"(?=\s|$)"])
    if kind < 0.14:
        return rng.choice(ANCHORS + [r"\G"] * (depth == 0))
    if kind < 0.22 and depth < 2:
        return look_around(rng, depth, behind)
    if kind < 0.24:
        fixed = rng.choice([f"{one_char(rng)}{{2}}", f"{one_char(rng)}|a", f"a{one_char(rng)}"])
        return f"(?>{fixed})" + rng.choice(["", *REPEATS, *POSSESSIVE])
    if kind < 0.38 and depth < 2:
        opening = rng.choice(["(", "(?:", "(?:", "(?i:", "(?i:", "(?m:", "(?-i:", "(?:(?i)"])
        repeat = rng.choice(["", "", rng.choice(REPEATS)])
        return f"{opening}{alternation(rng, depth + 1, behind)}){repeat}"
    return one_char(rng) + rng.choice(["", rng.choice(REPEATS + POSSESSIVE * (not behind))])


def alternation(rng, depth, behind=False):
    def branch():
        return "".join(item(rng, depth, behind) for _ in range(rng.choice([1, 1, 2, 2, 3, 4])))

    return "|".join(branch() for _ in range(rng.choice([1, 1, 1, 2, 2, 3])))


def random_regex(rng):
    while True:
        pattern = alternation(rng, 0)
        try:
            Regex(pattern)
        except Exception:  # Oniguruma rejects a few, such as a repeated anchor.
            continue
        return pattern
