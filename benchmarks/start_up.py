"""What a program pays before its first id, with and without compiled files, in fresh processes."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import common
import compare
from common import print_table

# Each has its imports, and then its work. `name` is a file, a folder or a name on the Hub.
OURS = "from cwbpe_hf import IncrementalSession, IncrementalTokenizer"
FROM_PRETRAINED = (
    OURS,
    "session = IncrementalSession.from_pretrained(name); session.append('Hello')",
)
FROM_FILE = OURS, "tokenizer = IncrementalTokenizer.from_file(name); tokenizer.session('Hello')"
AUTO = "from transformers import AutoTokenizer", "tokenizer = AutoTokenizer.from_pretrained(name)"
CHAT = "[{'role': 'user', 'content': 'Hello'}]"
CHATS = {
    "AutoTokenizer": (AUTO[0], f"{AUTO[1]}; tokenizer.apply_chat_template({CHAT})"),
    "session": (
        OURS,
        "session = IncrementalSession.from_pretrained(name, add_special_tokens=False);"
        f" session.apply_chat_template({CHAT})",
    ),
    "trajectory": (
        f"{OURS}, Trajectory",
        f"trajectory = Trajectory(IncrementalTokenizer.from_pretrained(name), {CHAT})",
    ),
}
TIKTOKEN = "import tiktoken", "encoding = tiktoken.get_encoding('o200k_harmony')"
CHILD = """
import sys, time
name, start = sys.argv[1], time.process_time()
{}
imported = time.process_time()
{}
end = time.process_time()
kilobytes = int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0])
print([1e3 * (end - start), 1e3 * (end - imported), kilobytes * 1024e-6])
"""
# Two tokenizers take turns on the same unseen text, after a megabyte that is not timed.
MAPPED_AND_COMPILED = """
import os, sys, time
from cwbpe_hf import IncrementalTokenizer
name, *texts = sys.argv[1:]
both = [IncrementalTokenizer.from_file(name)]
os.environ["CWBPE_COMPILED_DIR"] = ""
both.append(IncrementalTokenizer.from_file(name))
texts = [open(text, encoding="utf-8").read() for text in texts]
sessions, seconds = [loaded.session(texts[0][:1_000_000]) for loaded in both], [[0, 0], [0, 0]]
rest = texts[0][1_000_000:2_000_000] + "".join(text[:1_000_000] for text in texts[1:])
for turn, start in enumerate(range(0, len(rest), 50_000)):
    whole = rest[start : start + 40_000]
    chunks = [rest[at : at + 4] for at in range(start + 40_000, start + 50_000, 4)]
    for side in (turn % 2, 1 - turn % 2):
        session, began = sessions[side], time.process_time()
        for chunk in chunks:
            session[session.append(chunk) :]
        appended = time.process_time()
        both[side].encode(whole)
        seconds[0][side] += appended - began
        seconds[1][side] += time.process_time() - appended
print([mapped / compiled for mapped, compiled in seconds])
"""


def run(script, *arguments, python=sys.executable, **variables):
    environment = (
        os.environ | {"PYTHONPATH": str(compare.HERE), "CWBPE_COMPILED_DIR": ""} | variables
    )
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [python, "-c", script, *arguments]
    return json.loads(subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL))


def has_chat_template(folder):
    configuration = (folder / "tokenizer_config.json").read_text(encoding="utf-8")
    return "chat_template" in configuration or (folder / "chat_template.jinja").exists()


def measure(file, hub_name, texts, peers, repeats, folder):
    """By row, the median of each figure that the children print."""
    samples, on = defaultdict(list), {"CWBPE_COMPILED_DIR": folder}
    model = hub_name or file.parent

    def take(row, code, name, **options):
        samples[row].append(run(CHILD.format(*code), name, **options))

    for _ in range(repeats):
        take("auto", AUTO, model)
        # `from_file` is quick and its first load varies most, so it runs more often.
        loads = [("file", FROM_FILE, file)] * 5 + [("pretrained", FROM_PRETRAINED, model)]
        for row, code, name in loads:
            shutil.rmtree(folder, ignore_errors=True)
            take(f"{row} off", code, name)
            take(f"{row} first", code, name, **on)
            take(f"{row} later", code, name, **on)
        if not hub_name and has_chat_template(model):
            for side, code in CHATS.items():
                take(f"chat {side}", code, model, **on)
        if hub_name:
            take("auto offline", AUTO, model, HF_HUB_OFFLINE="1")
            take("pretrained offline", FROM_PRETRAINED, model, HF_HUB_OFFLINE="1", **on)
        run(CHILD.format(*FROM_FILE), file, **on)
        samples["mapped"].append(run(MAPPED_AND_COMPILED, file, *texts, **on))
        for side, python in peers.items():
            take(side, ("import sides", f"side = sides.{side}(name)"), file, python=python)
        if file.parent.name == "gpt-oss":
            take("tiktoken", TIKTOKEN, "")
    return {
        row: [median(values) for values in zip(*all, strict=True)] for row, all in samples.items()
    }


def rows(found):
    def ratio(over, under, column=0):
        return f"{found[over][column] / found[under][column]:.2f}"

    yield "AutoTokenizer, ms", f"{found['auto'][0]:.0f}"
    yield "A later from_pretrained, ms", f"{found['pretrained later'][0]:.0f}"
    yield "times as fast", ratio("auto", "pretrained later")
    yield "private memory, MB", f"{found['pretrained later'][2]:.0f}"
    yield "that of AutoTokenizer, MB", f"{found['auto'][2]:.0f}"
    for side in CHATS if "chat session" in found else ():
        yield f"A first chat with {side}, ms", f"{found[f'chat {side}'][0]:.0f}"
        if side != "AutoTokenizer":
            yield f"times as fast with a {side}", ratio("chat AutoTokenizer", f"chat {side}")
    if "auto offline" in found:
        yield "times as fast, both offline", ratio("auto offline", "pretrained offline")
    yield "A first from_pretrained, over the cache off", ratio("pretrained first", "pretrained off")
    yield "from_file with the cache off, ms", f"{found['file off'][0]:.0f}"
    yield "A later from_file, ms", f"{found['file later'][0]:.0f}"
    yield "times as fast as with the cache off", ratio("file off", "file later")
    yield "the same apart from imports", ratio("file off", "file later", 1)
    yield "A first from_file, over the cache off", ratio("file first", "file off")
    yield "Appends, mapped over compiled", f"{found['mapped'][0]:.2f}"
    yield "Whole texts, mapped over compiled", f"{found['mapped'][1]:.2f}"
    for side in (*compare.PEERS, "tiktoken"):
        if side in found:
            yield f"{compare.LABELS.get(side, side)}, ms", f"{found[side][0]:.0f}"


def main():
    parser = common.parser(__doc__, ["qwen3", "gpt-oss", "gemma3", "gpt2"])
    parser.add_argument(
        "--environments", type=Path, default=compare.HERE.parent, help="as in compare.py"
    )
    options = parser.parse_args()
    pythons = compare.install_peers(options.environments, ["peers"])
    peers, columns = {side: pythons[side] for side in compare.PEERS}, {}
    common.pin_to_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        texts = {Path(scratch, name): text for name, text in common.corpora(options).items()}
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
        for name, file in common.tokenizer_files(options).items():
            hub_name, folder = common.HUB.get(name), f"{scratch}/compiled"
            found = measure(file, hub_name, texts, peers, options.repeats, folder)
            columns[f"{name}, by its Hub name" if hub_name else name] = dict(rows(found))
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    table = [[label, *(cells.get(label, "") for cells in columns.values())] for label in labels]
    print_table("Start-up, in CPU time with imports", ["", *columns], table)


if __name__ == "__main__":
    main()
