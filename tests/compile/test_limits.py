"""Past each limit comes a refusal that names it. One child, capped in memory and CPU, tries all."""

import json
import mmap
import subprocess
import sys

import pytest
from support.small import added, definition, split

CHILD = """
import json, sys
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    most = 1 << (32 if "t" in sys.abiflags else 30)  # Without the GIL, Python reserves 1 GiB.
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
from cwbpe_hf import CwbpeError, IncrementalTokenizer
for line in sys.stdin:
    try:
        IncrementalTokenizer.from_str(line)
        print("loaded")
    except CwbpeError as error:
        print(ascii(str(error)))
"""


def regex(pattern):
    return definition(pre_tokenizer=split(pattern))


def replace(pattern, content):
    return {"type": "Replace", "pattern": {"String": pattern}, "content": content}


def normalizers(*steps):
    return definition(normalizer={"type": "Sequence", "normalizers": list(steps)})


def vocabulary(tokens):
    return {"model": {"vocab": {token: i for i, token in enumerate(tokens)}, "merges": []}}


def cases():
    special = {"x": {"ids": [0] * 1000}}
    template = {"single": [{"SpecialToken": {"id": "x"}}] * 1000, "special_tokens": special}
    many_classes = "|".join(f"[\\p{{L}}&&[^{chr(0x4E00 + i)}]]x" for i in range(1000))
    yield "JSON nesting", '{"a":' * 100_000 + "1" + "}" * 100_000
    yield "JSON nesting", definition(decoder=json.loads("[" * 100 + "]" * 100))
    yield "pipeline depth", normalizers(*[replace("a", "b")] * 100)
    yield "text growth", normalizers(*[replace("a", "a" * 100)] * 8)
    yield "replacement length", normalizers(replace("a", "b" * 1000))
    yield "added token length", definition(added_tokens=[added("a" * 5000)])
    yield "template length", definition(post_processor=template)
    yield "token length", vocabulary(["a" * 20_000])
    yield "vocabulary size", vocabulary(f"{i:016000}" for i in range(4300))
    yield "id range", definition(model={"vocab": {"a": 1 << 24}, "merges": []})
    yield "regex length", regex("a" * 20_000)
    yield "regex nesting", regex("(" * 5000 + "a" + ")" * 5000)
    yield "regex nesting", regex("[" * 5000 + "a" + "]" * 5000)
    yield "regex nesting", regex("a" + "{1}" * 5000)
    yield "repeat count", regex("a{" + "9" * 5000 + "}")
    yield "expanded regex size", regex("((a{1000}){1000}){1000}")
    yield "DFA states", regex("[ab]*a[ab]{30}")
    yield "DFA states", regex("(?=[ab]{30}a)")
    yield "DFA states", regex("(?<=a[ab]{30})")
    yield "look-around classes", regex("|".join(f"(?=.{{{n}}}a).{{{n}}}" for n in range(1, 9)))
    yield "regex compile steps", regex(many_classes)


@pytest.mark.exhaustive
def test_each_limit_is_refused_by_name():
    names, files = zip(*cases(), strict=True)
    lines = "\n".join(file if isinstance(file, str) else json.dumps(file) for file in files)
    child = subprocess.run(
        [sys.executable, "-c", CHILD], input=lines, capture_output=True, text=True, check=False
    )
    assert child.returncode == 0, child.stderr
    for name, answer in zip(names, child.stdout.splitlines(), strict=True):
        assert f"{name} limit" in answer


def test_text_length(gpt2):
    session = gpt2.session("kept")
    untouched_pages = mmap.mmap(-1, 1 << 30)
    with pytest.raises(ValueError, match="text length limit"):
        session.append(untouched_pages)
    assert session.text == "kept"
