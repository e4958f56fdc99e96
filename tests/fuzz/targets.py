"""The Atheris targets. Arguments: the target's name, then libFuzzer's own."""

import contextlib
import json
import sys

import atheris

# The excluded modules loop over Unicode tables: tracing them is slow and shows nothing.
with atheris.instrument_imports(
    include=["cwbpe_hf"],
    exclude=[f"cwbpe_hf._compile.{name}" for name in ("charset", "unicode", "regex.casefold")],
):
    from cwbpe_hf import CwbpeError, IncrementalTokenizer

from support import random_regex, small
from support.budgets import Oracle
from support.families import Family
from support.mirror import NoAnswer, panic_as_no_answer
from support.random_tokenizers import BEHAVIORS, FRAGMENTS
from tokenizers import Tokenizer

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
    """A use, a pattern, a NUL and a text. The uses are the behaviours of Split, and Replace."""
    pattern, _, text = data[1:].decode(errors="ignore").partition("\0")
    choice = data[0] if data else 0
    if choice % 6 < len(BEHAVIORS):
        whole = small.piece_revealing(small.split(pattern, BEHAVIORS[choice % 6], choice >= 128))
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


if __name__ == "__main__":
    atheris.Setup(sys.argv[1:], {"regex": fuzz_regex, "loader": fuzz_loader}[sys.argv[1]])
    atheris.Fuzz()
