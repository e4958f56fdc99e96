"""The Atheris targets. Arguments: the target's name, then libFuzzer's own."""

import contextlib
import functools
import json
import os
import sys
from pathlib import Path

import atheris

# The excluded modules loop over Unicode tables: tracing them is slow and shows nothing.
with atheris.instrument_imports(
    include=["cwbpe_hf"],
    exclude=[f"cwbpe_hf._compile.{name}" for name in ("charset", "unicode", "regex.casefold")],
):
    from cwbpe_hf import CwbpeError, IncrementalTokenizer
    from cwbpe_hf._compile import specs  # noqa: F401
    from cwbpe_hf._files import digests, folder, pipelines

from support import random_regex, small
from support.budgets import Oracle
from support.families import Family
from support.mirror import NoAnswer, panic_as_no_answer
from support.random_tokenizers import BEHAVIORS, FRAGMENTS
from tokenizers import Tokenizer

RUNS = [r"\d{1,3}", "[中ab]+", r"\s+", r"\p{Lu}", r"[^\w\s]+"]
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2**24,
    2**40,
    0.5,
    "",
    " ",
    "a",
    "▁",
    "<unk>",
    [],
    {},
    [[]],
    [0],
]


def compare(definition, text):
    """Any refusal is fine, and so is loading what Hugging Face will not. Wrong ids are not."""
    try:
        tokenizer = IncrementalTokenizer.from_str(definition)
    except CwbpeError:
        return
    tokenizer.session(text).offsets()
    with contextlib.suppress(NoAnswer):
        try:
            with panic_as_no_answer():
                hf = Tokenizer.from_str(definition)
        except Exception:
            return
        hf.no_truncation()
        hf.no_padding()
        family = Family(tokenizer, hf)
        mirror = family.mirror()
        data = text.encode()
        mirror.append(data)
        assert tokenizer.encode(text) == mirror.ids
        assert tokenizer.count(text) == len(mirror.ids)
        mirror.check_prefix(len(data) // 3)
        oracle = Oracle(family, text[:24])
        oracle.check(oracle.count("") + len(data) % 8, [" "])
        mirror.truncate(len(data) // 2)
        mirror.append_bytewise(data[len(data) // 2 :][:4])


def fuzz_regex(data):
    """A use, a pattern, a NUL and a text. The uses are the behaviours of Split, Replace, and a
    Split after others that it may be fused with."""
    pattern, _, text = data[1:].decode(errors="ignore").partition("\0")
    choice = data[0] if data else 0
    if choice % 7 == 6:
        steps = [*map(small.split, RUNS[choice // 7 % len(RUNS) :][:2]), small.split(pattern)]
        whole = small.piece_revealing({"type": "Sequence", "pretokenizers": steps})
    elif choice % 7 < len(BEHAVIORS):
        whole = small.piece_revealing(small.split(pattern, BEHAVIORS[choice % 7], choice >= 128))
    else:
        whole = small.definition(normalizer=small.replace(pattern, "▁" * (choice >= 128)))
    compare(json.dumps(whole), text + "".join(random_regex.TEXT) + pattern)


def places(value):
    """Each container and key in a JSON value."""
    pending = [value]
    while pending:
        holder = pending.pop()
        for key in list(holder)[:12] if isinstance(holder, dict) else range(len(holder))[:12]:
            yield holder, key
            if isinstance(holder[key], (dict, list)):
                pending.append(holder[key])


def fuzz_loader(data):
    """A file, a NUL, and pairs of bytes that each put an odd value somewhere in the file's JSON.
    Changing bytes alone would seldom leave JSON that parses."""
    file, _, changes = data.partition(b"\0")
    definition = file.decode(errors="ignore")
    with contextlib.suppress(ValueError, RecursionError):
        root = [json.loads(definition)]
        for where, what in zip(changes[:8:2], changes[1::2], strict=False):
            spots = list(places(root))
            holder, key = spots[where % len(spots)]
            if what >= 224 and holder is not root:
                del holder[key]
            else:
                holder[key] = json.loads(json.dumps(ODD_VALUES[what % len(ODD_VALUES)]))
        definition = json.dumps(root[0]) if changes else definition
    compare(definition, "".join(FRAGMENTS))


@functools.cache
def compiled_file():
    pipelines._SMALLEST_KEPT = 0
    definition = json.dumps(small.definition(normalizer={"type": "Lowercase"}))
    IncrementalTokenizer.from_str(definition)
    [path] = Path(os.environ["CWBPE_COMPILED_DIR"]).iterdir()
    expected = Tokenizer.from_str(definition).encode("".join(FRAGMENTS)).ids
    return definition, path, path.read_bytes(), expected


def fuzz_files(data):
    """A choice, and edits of four bytes: a place, a length and a filling. The load must give the
    right ids. Sums stop nearly all damage at once, so half of the inputs mend the header's."""
    definition, path, whole, expected = compiled_file()
    choice, damaged = data[0] if data else 0, bytearray(whole)
    reach = 2048 if choice & 2 else len(whole)  # The first holds the header.
    for high, low, length, filling in zip(*[iter(data[1:33])] * 4, strict=False):
        start = (high << 8 | low) * reach >> 16
        damaged[start : start + length % 4 ** (choice >> 6)] = bytes([filling]) * (length >> 6)
    if choice & 1:
        end = 16 + int.from_bytes(damaged[8:16], "little")
        damaged[:8] = digests.digest(damaged[8:end], digests.BUILD).to_bytes(8, "little")
    path.unlink()
    path.write_bytes(damaged)
    if not choice & 1:
        assert IncrementalTokenizer.from_str(definition).encode("".join(FRAGMENTS)) == expected
    elif content := folder.read(path.name.rsplit("-", 1)[0]):
        # A file with right sums is trusted, but its blocks must still be those that were written.
        assert all(bytes(block) in whole for block in content.get("model", ()))


if __name__ == "__main__":
    targets = {"regex": fuzz_regex, "loader": fuzz_loader, "files": fuzz_files}
    atheris.Setup(sys.argv[1:], targets[sys.argv[1]])
    atheris.Fuzz()
