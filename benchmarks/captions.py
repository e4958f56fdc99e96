"""CLIP's tokenizer: a patched one against a stock one, and appends to a very long word."""

import argparse
from pathlib import Path
from time import perf_counter

import common
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer

CAPTIONS, WORDS, APPENDS = 10_000, 12, 20_000


def seconds_to_encode(tokenizer, captions):
    start = perf_counter()
    result = tokenizer(captions, padding="max_length", max_length=77, truncation=True)
    return perf_counter() - start, dict(result)


def microseconds_to_append(tokenizer, length):
    """Appends a letter to a word of this length, and takes it back each hundredth time."""
    session, letters, seconds = tokenizer.session("ab" * (length // 2)), "photograph" * 10, 0
    for _ in range(APPENDS // len(letters)):
        start = perf_counter()
        for letter in letters:
            session[session.append(letter) :]
        seconds += perf_counter() - start
        session.truncate(length)
    return 1e6 * seconds / APPENDS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", help="a folder or a Hub name")
    parser.add_argument("english", type=Path, help="a text of at least 3 MB, to cut into captions")
    options = parser.parse_args()
    words = options.english.read_text(encoding="utf-8").split()
    captions = [" ".join(words[start : start + WORDS]) for start in range(0, len(words), WORDS)]
    stock = AutoTokenizer.from_pretrained(options.clip)
    patched, rows = patch_tokenizer(AutoTokenizer.from_pretrained(options.clip)), []
    for start in range(0, 4 * CAPTIONS, CAPTIONS):
        (theirs, expected), (ours, result) = (
            seconds_to_encode(side, captions[start : start + CAPTIONS]) for side in (stock, patched)
        )
        assert result == expected
        rows.append([f"{1e3 * theirs:.0f}", f"{1e3 * ours:.0f}", f"{theirs / ours:.1f}"])
    title = f"{CAPTIONS:,} new captions, padded to 77; {patched.cache_info().delegated} delegated"
    common.print_table(title, ["Stock, ms", "Patched, ms", "Times as fast"], rows)

    tokenizer, lengths = IncrementalTokenizer.from_tokenizer(stock), [10, 1_000_000]
    best = [min(microseconds_to_append(tokenizer, length) for _ in range(5)) for length in lengths]
    header = [f"{length:,} letters" for length in lengths]
    common.print_table("An append to a word, µs", header, [[f"{time:.2f}" for time in best]])


if __name__ == "__main__":
    main()
