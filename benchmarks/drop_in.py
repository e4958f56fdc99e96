"""`patch_tokenizer` against transformers patched by fastokens, in one process, and the vLLM plugin
against the stock server. Needs the `bench` extra; memory and vLLM's time are read on Linux."""

import contextlib
import multiprocessing
import random
import tempfile
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from time import perf_counter

import common
import vllm_server
from common import print_table
from scaling import resident_bytes, trim_heap
from transformers import AutoTokenizer

from cwbpe_hf import patch_tokenizer

PLAIN_TEMPLATE = "{% for m in messages %}{{ m.role }}: {{ m.content }}{{ eos_token }}{% endfor %}"
TURN_CHARS = 2000
CACHE_BYTES = 64 << 20


def load(folder):
    return AutoTokenizer.from_pretrained(folder, model_max_length=1 << 30)


def load_rival(folder):
    import fastokens

    with contextlib.redirect_stdout(None):
        fastokens.patch_transformers()
    rival = load(folder)
    fastokens.unpatch_transformers()
    rival.backend_tokenizer._fast.enable_segment_cache(256 << 20)
    return rival


def messages_of(text):
    parts = common.chunks_of(text, len(text), TURN_CHARS)
    roles = ("user", "assistant")
    return [{"role": roles[index % 2], "content": part} for index, part in enumerate(parts)]


def render(hf, text):
    template = None if hf.chat_template else PLAIN_TEMPLATE
    return hf.apply_chat_template(messages_of(text), chat_template=template, tokenize=False)


def side_by_side(sides, inputs):
    """The median seconds of each side, which take turns at going first."""
    seconds = [[] for _ in sides]
    for index, argument in enumerate(inputs):
        results = []
        for place in sorted(range(len(sides)), reverse=index % 2 == 1):
            start = perf_counter()
            results.append(sides[place](argument, add_special_tokens=False)["input_ids"])
            seconds[place].append(perf_counter() - start)
        if results[0] != results[1]:
            raise SystemExit("the two sides give different ids")
    return [median(times) for times in seconds]


def rival_row(folder, english):
    sides = [patch_tokenizer(load(folder)), load_rival(folder)]
    parts = iter(common.chunks_of(english[700_000:], 100, 100_000))
    first_turns = [render(sides[0], next(parts)) for _ in range(9)]
    short = common.chunks_of(next(parts), 1000, 64)
    batches = [common.chunks_of(next(parts) + next(parts), 100, 4096) for _ in range(5)]
    turns = [render(sides[0], english[: 500_000 + 2 * TURN_CHARS * n]) for n in range(22)]
    cases = [side_by_side(sides, inputs) for inputs in (first_turns, short, batches)]
    side_by_side(sides, turns[:1])
    cases.insert(0, side_by_side(sides, turns[1:]))
    cells = [f"{1e3 * ours:.3g} ms, {rival / ours:.2f}" for ours, rival in cases]
    return [f"{len(sides[0].encode(turns[-1])):,}", *cells]


def search_ratio(folder, english):
    """The whole call, on texts so short that the search is as large a share of it as it can be."""
    rng, sets = random.Random(0), []
    for count in (10, 1000):
        chats = [english[:4500] + english[5000 + 600 * n :][:500] for n in range(count)]
        sets.append((patch_tokenizer(load(folder)), chats, []))
        for chat in chats:
            sets[-1][0](chat)
    for _ in range(300):
        for hf, chats, seconds in sets:
            index = rng.randrange(len(chats))
            chats[index] += " a"
            start = perf_counter()
            hf(chats[index])
            seconds.append(perf_counter() - start)
    return median(sets[1][2]) / median(sets[0][2])


def growth(folder, english):
    """Of resident memory over 5,000 different long texts, as a multiple of `cache_bytes`."""
    hf, rng = patch_tokenizer(load(folder), cache_bytes=CACHE_BYTES), random.Random(0)
    hf(english[:1000])
    trim_heap()
    before = resident_bytes()
    for index in range(5000):
        start = rng.randrange(len(english) // 2)
        hf(f"{index} {english[start : start + rng.randint(5000, 200_000)]}")
    return (resident_bytes() - before) / CACHE_BYTES


def vllm_rows(environment, folder, english):
    hf = load(folder)
    with (
        tempfile.TemporaryDirectory() as scratch,
        vllm_server.stock_and_patched(environment, folder, scratch) as servers,
    ):
        for chars, turns in ((128_000, 20), (520_000, 10)):
            start = messages_of(english[:chars])
            turn = [{"role": role, "content": "Go on."} for role in ("user", "assistant")]
            chats = [start + turn * n + turn[:1] for n in range(turns + 1)]
            seconds = [0.0, 0.0]
            for index, chat in enumerate(chats):
                for place, server in enumerate(servers):
                    before = server.cpu_seconds()
                    tokens = len(server.chat_ids(chat))
                    seconds[place] += (server.cpu_seconds() - before) * (index > 0) / turns
            texts = [hf.apply_chat_template(chat, tokenize=False) for chat in chats]
            start = perf_counter()
            for chat in chats:
                hf.apply_chat_template(chat, tokenize=False)
            rendering = (perf_counter() - start) / len(chats)
            patched = patch_tokenizer(load(folder))
            call = side_by_side([patched, patched], texts)
            yield [
                f"{tokens:,}",
                *(f"{1e3 * duration:.1f}" for duration in (*seconds, rendering, max(call))),
                f"{seconds[1] / seconds[0]:.2f}",
            ]


def main():
    parser = common.parser(__doc__, ["qwen3", "llama3", "deepseek-v3"])
    parser.add_argument("--vllm", help="an environment with vLLM and cwbpe-hf")
    options = parser.parse_args()
    folders = {name: file.parent for name, file in common.tokenizer_files(options).items()}
    english = next(iter(common.corpora(options).values()))
    if len(english) < 3_000_000:
        raise SystemExit("give an English text of 3 MB or more")
    print_table(
        "Our time, and fastokens' over ours",
        ["", "Tokens", "A later turn", "A first turn of 100 kB", "64 characters", "A batch of 49"],
        ([name, *rival_row(folder, english)] for name, folder in folders.items()),
    )
    first = next(iter(folders.values()))
    print(
        f"\nA turn among 1,000 conversations over one among 10: {search_ratio(first, english):.2f}"
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(f"Growth over cache_bytes: {pool.submit(growth, first, english).result():.2f}")
    if options.vllm:
        header = ["Tokens", "Stock", "With the plugin", "Jinja alone", "Our call alone", "Ratio"]
        print_table(
            "vLLM: CPU ms for a later turn", header, vllm_rows(options.vllm, first, english)
        )


if __name__ == "__main__":
    main()
