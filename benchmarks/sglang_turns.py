"""A later turn of a long chat in the real SGLang server, stock beside the plugin. Linux only."""

import argparse
import os
import signal
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import common
import sglang_server
from server_process import running
from sglang_server import ON, Server

TOKENS, TURNS, TURN_CHARS = 30_000, 9, 2000
ENCODES = "sglang.srt.entrypoints.openai.parallel_prompt_encode.parallel_prompt_encode"


def time_encoding():
    """A second plugin, in both servers. It notes the CPU time that all threads spend on a chat's
    text, from the rendered prompt to its list of ids."""
    from sglang.srt.plugins.hook_registry import HookRegistry, HookType

    def timed(encode, *args, **kwargs):
        start = time.process_time()
        ids = encode(*args, **kwargs)
        seconds = time.process_time() - start
        with open(os.environ["ENCODING_TIMES"], "a") as file:
            print(seconds, file=file)
        return ids

    HookRegistry.register(ENCODES, timed, HookType.AROUND)


def starter(environment, model, scratch, name, variables):
    metadata = Path(scratch, "timer-0.dist-info")
    metadata.mkdir(exist_ok=True)
    (metadata / "METADATA").write_text("Name: timer\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text(
        f"[sglang.srt.plugins]\ntimer = {Path(__file__).stem}:{time_encoding.__name__}\n"
    )
    timer_variables = {
        "PYTHONPATH": os.pathsep.join([scratch, str(Path(__file__).absolute().parent)]),
        "ENCODING_TIMES": str(Path(scratch, f"{name}.times")),
    }
    return partial(
        Server, environment, model, Path(scratch, f"{name}.log"), timer_variables | variables
    )


def chats_of(server, english):
    """The first has about `TOKENS` ids, and each other adds a short reply and a question."""
    history, roles = [], ("user", "assistant")
    parts = (english[at : at + TURN_CHARS] for at in range(0, len(english), TURN_CHARS))
    while not history or tokenize(server, history) < TOKENS:
        history += [{"role": role, "content": next(parts)} for role in roles]
    for _ in range(2 * TURNS + 1):
        history.append({"role": "user", "content": next(parts)[:200]})
        yield list(history)
        history.append({"role": "assistant", "content": next(parts)[:200]})


def complete(server, chat):
    return server.chat(chat)["usage"]["prompt_tokens"]


def tokenize(server, chat):
    return server.request("/tokenize", {"messages": chat})["count"]


def measure(servers, request, chats):
    """For each server: the median seconds of a request, and the mean CPU of its first process."""
    walls, cpus = [[] for _ in servers], [0.0] * len(servers)
    for chat in chats:
        counts = set()
        for place, server in enumerate(servers):
            cpu, start = server.cpu_seconds(), time.perf_counter()
            counts.add(request(server, chat))
            walls[place].append(time.perf_counter() - start)
            cpus[place] += (server.cpu_seconds() - cpu) / len(chats)
        [tokens] = counts
    return tokens, list(map(median, walls)), cpus


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("environment", help="of tools/make_sglang_environment.py, with cwbpe-hf")
    parser.add_argument("qwen3", help="the folder of Qwen 3's tokenizer")
    parser.add_argument("corpora", nargs="*", type=Path, help="English (default: Python's manual)")
    options = parser.parse_args()
    if not sglang_server.is_in_own_network():
        if why := sglang_server.why_no_own_network():
            sys.exit(f"SGLang needs a network of its own: {why}")
        command = [*sglang_server.OWN_NETWORK, sys.executable, *sys.argv]
        os.execvp(command[0], command)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))  # so that the servers stop
    sides = {"stock": {}, "plugin": ON}
    with tempfile.TemporaryDirectory() as scratch:
        model = sglang_server.make_model(Path(scratch, "model"), options.qwen3)
        start = partial(starter, Path(options.environment).absolute(), model, scratch)
        with running([start(*side) for side in sides.items()]) as servers:
            english = next(iter(common.corpora(options).values()))
            first, *later = chats_of(servers[0], english)
            measure(servers, complete, [first])
            tokens, walls, cpus = measure(servers, complete, later[:TURNS])
            noted = (Path(scratch, f"{name}.times").read_text().split() for name in sides)
            encodings = [median(map(float, times[-TURNS:])) for times in noted]
            _, tokenizing, _ = measure(servers, tokenize, later[TURNS:])
    rows = {
        "Encoding, CPU": encodings,
        "All that the tokenizer's process does for a chat completion, CPU": cpus,
        "A whole chat completion, with one new token of a one-layer model on the CPU": walls,
        "A whole request to /tokenize": tokenizing,
    }
    common.print_table(
        f"SGLang: milliseconds for each of {TURNS} later turns, up to {tokens:,} tokens",
        ["", *sides, "stock / plugin"],
        (
            [name, *(f"{1e3 * seconds:.2f}" for seconds in pair), f"{pair[0] / pair[1]:.1f}"]
            for name, pair in rows.items()
        ),
    )


if __name__ == "__main__":
    main()
