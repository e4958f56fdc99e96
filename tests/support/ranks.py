"""Encodings of tiktoken: real ones, where their files are at hand, and small ones."""

import base64
import json
import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import rank_tokenizer
import tiktoken
from tiktoken_ext import openai_public

from .mirror import Mirror

FOLDER = os.environ.get("CWBPE_TEST_RANKS")
REAL = ["cl100k_base", "o200k_base", "o200k_harmony", "kimi", "llama4", "tekken"] * bool(FOLDER)
REAL = [name for name in REAL if "harmony" not in name or hasattr(openai_public, name)]
# It has a possessive count, an end anchor and a look-ahead, as OpenAI's patterns do.
PATTERN = r"(?i:'s)| ?\p{L}++|\p{N}{1,3}+|[^\s\p{L}\p{N}]+|\s++$|\s+(?!\S)|\s"
SPECIAL = {"<|a|>": 300, "<|b|>": 305, "a|>x": 306}
BYTES = {bytes([byte]): byte for byte in range(256)}
RANKS = BYTES | {token: id for id, token in enumerate([b"ab", b" a", b"abc", b"12", b"  "], 256)}


def small_encoding(pattern=PATTERN, ranks=RANKS, special=SPECIAL, kind=tiktoken.Encoding):
    return kind("small", pat_str=pattern, mergeable_ranks=ranks, special_tokens=special)


@cache
def arguments(name):
    """Those of `tiktoken.Encoding`."""
    if hasattr(openai_public, name):
        with mock.patch.dict(os.environ, TIKTOKEN_CACHE_DIR=f"{FOLDER}/tiktoken"):
            return getattr(openai_public, name)()
    if name == "tekken":
        whole = json.loads(Path(FOLDER, "tekken.json").read_bytes())
        ranks = {base64.b64decode(entry["token_bytes"]): entry["rank"] for entry in whole["vocab"]}
        pattern, special = whole["config"]["pattern"], {}
    else:
        ranks = rank_tokenizer.read_ranks(Path(FOLDER, f"{name}.model"))
        special = {f"<|spare_{number}|>": len(ranks) + number for number in range(256)}
        pattern = arguments("o200k_base")["pat_str"]
        if name == "kimi":
            pattern = Path(FOLDER, "kimi.pattern").read_text(encoding="utf-8")
    return {"name": name, "pat_str": pattern, "mergeable_ranks": ranks, "special_tokens": special}


def encoding(name):
    """A new one, which a test may patch."""
    return small_encoding() if name == "small" else tiktoken.Encoding(**arguments(name))


def mirror(tokenizer, oracle, splits=False):
    def encode(text, add_special_tokens):
        ids = oracle.encode_ordinary(text) if splits else oracle.encode(text, allowed_special="all")
        return SimpleNamespace(ids=ids)

    session = tokenizer.session(split_special_tokens=splits)
    return Mirror(session, SimpleNamespace(encode=encode), offsets=False)
