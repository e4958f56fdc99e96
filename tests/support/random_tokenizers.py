"""Small tokenizers from random combinations of every supported component."""

import base64
import contextlib
import json

from charsmap_builder import build_charsmap
from tokenizers import Tokenizer, pre_tokenizers

from .mirror import NoAnswer, panic_as_no_answer
from .random_regex import one_char, random_regex
from .small import split

FRAGMENTS = [
    *"aaabbbcAB   \n\n\t12.,'<>_",
    *["'s", "ab", "  ", "▁", "é", "e", "\u0301", "\u0323", "\u0316", "\u0344", "\u0f73", "İ", "ﬁ"],
    *[
        "\u1112",
        "\u1161",
        "\u11ab",
        "한",
        "中",
        "²",
        "\u3000",
        "\u0085",
        "🙂",
        "Ġ",
        "\u09c7",
        "\u09be",
    ],
    *["<s>", "</s>", "<unk>", "<0x0A>", "<m>", "\x01", "##", "</w>"],
]
ADDED = [
    "<s>",
    "</s>",
    "<m>",
    "<s",
    "<s>a",
    "ab",
    "a",
    "b a",
    " ",
    "  ",
    "\n",
    " b",
    "é",
    "▁",
    "A1",
]
BEHAVIORS = ["Removed", "Isolated", "MergedWithPrevious", "MergedWithNext", "Contiguous"]
WORD_PATTERNS = [
    r"(?i:'s|'ll)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}{1,3}|"
    r" ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
    r" ?\p{Lu}*\p{Ll}+| ?\p{Lu}+|\s++$|\s*\n|\s|[^\s\d]",
    r"<[^>]*>|\w+|\s+$|.",
    r"a*b|.",
]
LOOKING_PATTERNS = [
    r"\d{1,2}(?=(?:\d\d)*\b)",
    r"(?=(\w\w)+(?!\w))",
    r"\A\w|\G\w\w",
    r"\G\s*|\d\b",
    r"(?:,?\n)+(?!,?\n)",
    r"(?<=[ab])\s+|^.",
    r"\b\w(?=[^<]*>)|\s",
    r"(?<!a\s*)b|\s+\Z",
    r" ?\b\w+|\s+(?!\S\S)",
]
REPLACED_PATTERNS = [
    r" {2,}",
    r"\s+",
    r"\A▁",
    r"^[ ▁]+$",
    r" +▁",
    r"[\n\t]",
    r"(?<=\w)(?=\d)",
    r"a*",
]


def coin(rng, chance=0.5):
    return rng.random() < chance


def random_text(rng, most=12):
    """Mostly short; now and then with a long run, or long enough for every fast path."""
    parts = rng.choices(FRAGMENTS, k=rng.randint(1, most * 60 if coin(rng, 0.02) else most))
    if coin(rng, 0.15):
        run = "".join(rng.choices(FRAGMENTS, k=rng.choice([1, 1, 2])))
        parts.insert(rng.randint(0, len(parts)), run * rng.choice([3, 9, 20, 40, 300]))
    return "".join(parts)


def precompiled(table):
    return {"type": "Precompiled", "precompiled_charsmap": base64.b64encode(table).decode()}


def random_charsmap(rng):
    keys = ("".join(rng.choices(FRAGMENTS, k=rng.choice([1, 1, 2]))) for _ in range(8))
    return build_charsmap({key.encode(): rng.choice(["", " ", "a", "é", "b中 "]) for key in keys})


def normalizer(rng):
    forms = ["NFC", "NFD", "NFKC", "NFKD", "Lowercase"]
    others = ["Precompiled", "BertNormalizer", "StripAccents"]
    kind = rng.choice([*forms, "Prepend", "Strip", *["Replace"] * 5, *others])
    if kind == "Precompiled":
        return precompiled(random_charsmap(rng))
    if kind == "BertNormalizer":
        options = {name: coin(rng) for name in ("clean_text", "handle_chinese_chars", "lowercase")}
        return {"type": kind, "strip_accents": rng.choice([None, False, True]), **options}
    if kind == "Strip":
        return {"type": kind, "strip_left": coin(rng), "strip_right": coin(rng, 0.7)}
    if kind == "Prepend":
        return {"type": kind, "prepend": rng.choice(["▁", " ", "a ", "e"])}
    if kind == "Replace":
        string = {"String": rng.choice([" ", " ", "a", "ab", "aab", "  ", "é", "\n"])}
        known = [
            {"Regex": rng.choice(patterns)} for patterns in (REPLACED_PATTERNS, LOOKING_PATTERNS)
        ]
        pattern = rng.choices([string, *known, {"Regex": random_regex(rng)}], [4, 3, 1, 1])[0]
        content = rng.choice(["▁", "▁", "", "a", " ", "\u0301", "b中 "])
        return {"type": kind, "pattern": pattern, "content": content}
    return {"type": kind}


def byte_level(rng):
    options = ("add_prefix_space", "trim_offsets", "use_regex")
    return {"type": "ByteLevel", **{name: coin(rng) for name in options}}


def pre_tokenizer(rng):
    kind = rng.choice(
        ["Split"] * 5
        + ["ByteLevel", "Metaspace"] * 2
        + ["Digits", "Punctuation", "Whitespace", "WhitespaceSplit", "BertPreTokenizer"]
    )
    if kind == "Split":
        pattern = rng.choice(
            [
                {"String": rng.choice([" ", "▁", "ab", "aa", ".", ""])},
                {"Regex": random_regex(rng)},
                {"Regex": rng.choice(WORD_PATTERNS)},
                {"Regex": rng.choice(LOOKING_PATTERNS)},
            ]
        )
        behavior = rng.choice([*BEHAVIORS, "Isolated"])
        return {"type": kind, "pattern": pattern, "behavior": behavior, "invert": coin(rng, 0.3)}
    if kind == "Metaspace":
        scheme = rng.choice(["always", "first", "first", "never"])
        replacement = rng.choice("▁▁▁_ ")
        return {
            "type": kind,
            "replacement": replacement,
            "prepend_scheme": scheme,
            "split": coin(rng),
        }
    if kind == "ByteLevel":
        return byte_level(rng)
    return {"type": kind} | {
        "Digits": {"individual_digits": coin(rng)},
        "Punctuation": {"behavior": rng.choice(BEHAVIORS)},
    }.get(kind, {})


def post_processor(rng):
    ends = {"cls": ["<c>", 1], "sep": ["<e>", 2]}
    special = {"SpecialToken": {"id": "<c>", "type_id": 0}}
    text = {"Sequence": {"id": "A", "type_id": 0}}
    template = {
        "type": "TemplateProcessing",
        "single": [special] * rng.randint(0, 2) + [text] + [special] * rng.randint(0, 1),
        "pair": [text],
        "special_tokens": {"<c>": {"id": "<c>", "ids": [0, 3], "tokens": ["<c>", "<d>"]}},
    }
    roberta = {
        "type": "RobertaProcessing",
        "trim_offsets": coin(rng),
        "add_prefix_space": coin(rng),
    }
    bert = {"type": "BertProcessing"}
    return rng.choice([byte_level(rng), template, roberta | ends, bert | ends])


def some(rng, make, members, most=3):
    count = rng.choice([0, 0, 1, 1, 1, 2, most])
    if count < 2 and coin(rng, 0.8):
        return make(rng) if count else None
    return {"type": "Sequence", members: [make(rng) for _ in range(count)]}


def sample_pieces(rng, definition):
    """Pieces as the pipeline makes them, so that the merges learnt from them will be used."""
    hf = Tokenizer.from_str(json.dumps(definition | {"model": {"vocab": {}, "merges": []}}))
    text = "".join(rng.choices(FRAGMENTS, k=150)) + "aaaaaaaa      abababab"
    with contextlib.suppress(NoAnswer), panic_as_no_answer():
        text = hf.normalizer.normalize_str(text) if hf.normalizer else text
        if hf.pre_tokenizer:
            return [piece for piece, _ in hf.pre_tokenizer.pre_tokenize_str(text)]
    return [text] if text else []


def model(rng, pieces, prefix="", suffix=""):
    unk = rng.choice([None, "<unk>", "<unk>", "a"])
    fallback = coin(rng, 0.4)
    known = rng.choice([1, 1, 0.9, 0.6])
    chars = {*"".join(pieces), *(pre_tokenizers.ByteLevel.alphabet() if coin(rng) else "")}
    chars = {before + c + after for c in chars for before in ("", prefix) for after in ("", suffix)}
    tokens = [char for char in sorted(chars) if coin(rng, known)] + ([unk] if unk else [])
    known = rng.choice([1, 1, 0.8])
    tokens += [f"<0x{byte:02X}>" for byte in range(256) if fallback and coin(rng, known)]

    def atoms(char):
        spelled = [f"<0x{byte:02X}>" for byte in char.encode()]
        if char in tokens or not stand_ins_merge:
            return [char]
        return spelled if set(spelled) <= set(tokens) else [unk or char]

    stand_ins_merge = coin(rng, 0.3)
    affixed = ([piece[0], *(prefix + char for char in piece[1:])] for piece in pieces)
    affixed = ([*chars[:-1], chars[-1] + suffix] for chars in affixed)
    words = [[atom for char in chars for atom in atoms(char)] for chars in affixed]
    merges = []
    for _ in range(rng.choice([0, 20, 60, 120]) if words else 0):
        word = rng.choices(words, list(map(len, words)))[0]
        at = rng.randrange(len(word))
        pair = word[at : at + 2]
        cut = pair[-1][: len(prefix)]  # A merge cuts so many bytes from its second token.
        if (
            len(pair) == 2
            and set(pair) <= set(tokens)
            and len(cut.encode()) == len(cut) == len(prefix)
        ):
            merges.append(pair)
            tokens.append(pair[0] + pair[1][len(prefix) :])
            word[at : at + 2] = tokens[-1:]
    merges += rng.sample(merges, min(len(merges), rng.choice([0, 3])))
    if coin(rng, 0.4):
        rng.shuffle(merges)
    tokens += rng.sample(pieces, min(len(pieces), 3))  # reachable only through ignore_merges
    tokens = list(dict.fromkeys(tokens))
    rng.shuffle(tokens)
    if coin(rng) and not any(" " in "".join(pair) for pair in merges):
        merges = [" ".join(pair) for pair in merges]
    optional = {
        "type": "BPE",
        "fuse_unk": coin(rng),
        "byte_fallback": fallback,
        "ignore_merges": coin(rng, 0.3),
    }
    return {
        "vocab": {token: index for index, token in enumerate(tokens)},
        "merges": merges,
        "unk_token": unk,
        "continuing_subword_prefix": prefix or None,
        "end_of_word_suffix": suffix or None,
        **{name: value for name, value in optional.items() if coin(rng, 0.9)},
    }


def random_affixes(rng):
    prefix, suffix = rng.choice(["##", "##", "a", "<"]), rng.choice(["</w>", "</w>", "b", "▁"])
    return rng.choice([(prefix, ""), ("", suffix), (prefix, suffix)])


def random_definition(rng, affix_chance=0.2):
    affixes = random_affixes(rng) if coin(rng, affix_chance) else ()
    flags = ("lstrip", "rstrip", "single_word", "normalized", "special")
    definition = {
        "normalizer": some(rng, normalizer, "normalizers"),
        "pre_tokenizer": some(rng, pre_tokenizer, "pretokenizers"),
    }
    return definition | {
        "model": model(rng, sample_pieces(rng, definition), *affixes),
        "post_processor": some(rng, post_processor, "processors", most=2),
        "added_tokens": [
            {"id": 0, "content": content, **{flag: coin(rng, 0.35) for flag in flags}}
            for content in rng.sample(ADDED, rng.choice([0, 1, 3, 6]))
        ],
    }


def affixed_definition(rng):
    return random_definition(rng, affix_chance=1)


def lossless_definition(rng):
    """Like `random_definition`, but no part drops, folds or strips text, and at most one adds
    a prefix. The vocabulary may still lack a character."""
    splitters = []
    while len(splitters) < 2:
        part = pre_tokenizer(rng)
        if part["type"] in ("Split", "Digits", "Punctuation") and part.get("behavior") != "Removed":
            splitters.append(part)
    splitters = splitters[: rng.randint(0, 2)]
    prepend = {"type": "Prepend", "prepend": rng.choice([" ", " ", "  ", "7 "])}
    underline = {"type": "Replace", "pattern": {"String": " "}, "content": "▁"}
    doubling = {"type": "Replace", "pattern": {"Regex": r"\A▁"}, "content": "▁▁"}
    scheme = rng.choice(["always", "first", "never"])
    metaspace = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": scheme}
    normalizers, pre = rng.choice(
        [
            ([], splitters),
            ([prepend], splitters),
            ([underline], splitters),
            ([prepend, underline], splitters),
            ([underline, {"type": "Prepend", "prepend": "▁"}], splitters),
            ([], [metaspace | {"split": coin(rng)}, *splitters]),
            ([prepend], [metaspace | {"prepend_scheme": "never"}, *splitters]),
            ([underline, doubling], [metaspace | {"prepend_scheme": "always"}, *splitters]),
            ([underline | {"pattern": {"Regex": "[ ]"}}], splitters),
            ([], [byte_level(rng), *splitters]),
            ([prepend], [byte_level(rng) | {"add_prefix_space": False}, *splitters]),
            ([], [*splitters, byte_level(rng) | {"add_prefix_space": False}]),
        ]
    )
    definition = {
        "normalizer": {"type": "Sequence", "normalizers": normalizers},
        "pre_tokenizer": {"type": "Sequence", "pretokenizers": pre},
    }
    bpe = model(rng, sample_pieces(rng, definition))
    if any(part["type"] == "ByteLevel" for part in pre):
        bpe["byte_fallback"] = False  # It would spell ByteLevel's characters, not the text.
    contents = ["<s>", "</s>", "<m>", "<s", "<s>a", "b a", "  ", "\n", "é", "A1", "cc"]
    if any(part["type"] == "Prepend" for part in normalizers):
        # One id would stand for a text both with and without what is prepended.
        contents = [content for content in contents if content not in bpe["vocab"]]
    return definition | {
        "model": bpe,
        "added_tokens": [
            {"id": 0, "content": content, "normalized": coin(rng), "special": coin(rng)}
            | dict.fromkeys(("lstrip", "rstrip", "single_word"), False)
            for content in rng.sample(contents, min(len(contents), rng.choice([0, 1, 3, 6])))
        ],
    }


def _run_split(rng):
    if coin(rng, 0.15):
        return {"type": "Digits", "individual_digits": True}
    return split(one_char(rng) + rng.choice(["", "+", "+", "+", "{1,3}", "{1,2}"]))


def shortcut_definition(rng):
    """Like `random_definition`, but most have splits that can be fused, or spaces that can stay."""
    underline = {"type": "Replace", "pattern": {"String": " "}, "content": rng.choice("▁▁_a")}
    last = split(rng.choice([random_regex(rng), *rng.sample(WORD_PATTERNS, 2)]))
    chain = [*(_run_split(rng) for _ in range(rng.randint(1, 2))), last]
    metaspace = {"type": "Metaspace", "replacement": "▁", "split": coin(rng, 0.3)}
    metaspace["prepend_scheme"] = rng.choice(["always", "first", "never"])
    normalizers, pre = rng.choice(
        [
            ([], chain),
            ([], [*chain[:-1], byte_level(rng) | {"add_prefix_space": False}]),
            ([], [byte_level(rng), *chain]),
            ([underline], chain * coin(rng)),
            ([{"type": "Prepend", "prepend": "▁"}, underline], []),
            ([normalizer(rng)] * coin(rng), [metaspace, *[pre_tokenizer(rng)] * coin(rng)]),
        ]
    )
    parts = {
        "normalizer": {"type": "Sequence", "normalizers": normalizers},
        "pre_tokenizer": {"type": "Sequence", "pretokenizers": pre},
    }
    whole = random_definition(rng) | parts
    for token in whole["added_tokens"]:
        token["normalized"] = coin(rng, 0.05)
    bpe = model(rng, sample_pieces(rng, parts))
    return whole | {"model": bpe | {"ignore_merges": coin(rng, 0.05)}}
