"""Texts to test on. CWBPE_TEST_TEXTS names a folder with more: lists in JSON, and any *.txt."""

import argparse
import json
import os
import pydoc_data.topics
from functools import cache
from pathlib import Path

_FOLDER = os.environ.get("CWBPE_TEST_TEXTS") and Path(os.environ["CWBPE_TEST_TEXTS"]).absolute()

# Each is a sequence of appends, of which a later one changes what an earlier one gave.
_CASES = [
    ["x", "  ", " ", "y\t", "\t", "z"],
    ["they", "'", "r", "e DON", "'", "T I'", "ſ"],
    ["done.", "\n", "\n ", "  ", "\n", " next"],
    ["pi=3.", "14", "159", "26 ½²", "٣٤٥٦"],
    ["parse", "XML", "Doc", "ument'", "d"],
    ["/*", "*/\r", "\n/", "/"],
    ["cafe", "\u0301 a\u0302", "\u0316", "\u0323 \u1100", "\u1175", "\u11b7"],
    ["\ufeff\x00", "\u0085", "\u00a0\u3000 ", "\x1f\u200b"],
    ["<|endo", "ftext|>", "<|endoftext", "| <", "/s", "><s", ">"],
    ["fill", " \n ", "<ma", "sk", "> in<mask", " >"],
    ["<b>x</b>", " <", "/i> ▁", "▁ y"],
    [" " * 23, " ", " " * 9, "\n" * 30, "\n", "\n"],
    ["👩", "\u200d", "🔬", "\U000f0000", "\U0010ffff"],
    ["následu", "jící vi", "ệc", " hợp", "s"],
]
_MULTILINGUAL = (
    "Der Fluß fließt über die Straße. Τα κύματα σκάνε ΣΤΗΝ ΑΚΤΉ. Поезд ушёл в 7:45, а мы остались. "
    "今日は雨が降っています。明天我们去图书馆看书，好吗？ 오늘 날씨가 참 좋네요. "
    "वह हर सुबह बाज़ार जाती है। আমি ভাত খাই। ฉันชอบกินข้าวผัดมาก القمر جميل الليلة، أليس كذلك؟ "
    "הספר מונח על השולחן. Tôi thích uống cà phê sữa đá. İstanbul'da yağmur yağıyor. "
)


def listed_in(name):
    """The items of a JSON file in the folder, if it is there."""
    file = Path(_FOLDER or "", name)
    return json.loads(file.read_bytes()) if _FOLDER and file.is_file() else []


def cases():
    explained = json.loads(Path(__file__).with_name("cases.json").read_bytes())
    return _CASES + [case["appends"] for case in explained]


@cache
def corpora():
    """English, code and other languages."""
    files = sorted(Path(_FOLDER).rglob("*.txt")) if _FOLDER else []
    return [
        "".join(pydoc_data.topics.topics.values()),
        Path(argparse.__file__).read_text(encoding="utf-8"),
        _MULTILINGUAL * 20,
        *(file.read_bytes().decode() for file in files),
    ]


def sample(rng, corpus, length):
    start = rng.randrange(max(1, len(corpus) - length))
    return corpus[start : start + length]
