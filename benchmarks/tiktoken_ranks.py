"""Patched encodings of tiktoken, and what holds them, against stock ones."""

import gc
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median
from time import process_time

import common
import rank_tokenizer
import tiktoken
import vllm_server
from common import print_table
from sides import cut, documents
from tiktoken_ext import openai_public

from cwbpe_hf import patch_tokenizer

NAMES = ["cl100k_base", "o200k_base", "o200k_harmony"]
LOAD = """
import sys, time, tiktoken
from cwbpe_hf import IncrementalTokenizer
start = time.process_time()
encoding = tiktoken.get_encoding(sys.argv[1])
loaded = time.process_time()
IncrementalTokenizer.from_tokenizer(encoding)
print((time.process_time() - loaded) / (loaded - start))
"""


def gain(stock, patched, inputs, turns=10):
    """The two calls take turns on the inputs, which neither has seen, and must agree."""
    seconds = [0.0, 0.0]
    for part in cut(inputs, -(-len(inputs) // turns)):
        results = []
        for side, call in enumerate((stock, patched)):
            gc.collect()
            start = process_time()
            results.append(list(map(call, part)))
            seconds[side] += process_time() - start
        assert results[0] == results[1]
    return f"{seconds[0] / seconds[1]:.1f}"


def twins(make):
    """The piece cache of the pair before must be gone, or the text would not be unseen."""
    gc.collect()
    return make(), patch_tokenizer(make())


def encoding_rows(texts):
    for name in NAMES:
        arguments = getattr(openai_public, name)()
        for label, parts in (("4 KiB", documents), ("64 characters", lambda whole: cut(whole, 64))):
            row = [f"{name}, {label}"]
            for text in texts:
                pair = twins(lambda kwargs=arguments: tiktoken.Encoding(**kwargs))
                row.append(gain(*(encoding.encode for encoding in pair), parts(text)))
                del pair
            yield row


def first_loads(repeats):
    for name in NAMES:
        ratios = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder:
                environment = os.environ | {"CWBPE_COMPILED_DIR": folder}
                command = [sys.executable, "-c", LOAD, name]
                ratios.append(float(subprocess.check_output(command, env=environment)))
        yield name, f"{median(ratios):.2f}"


def as_chat(text):
    roles = ("user", "assistant")
    parts = cut(text, 2000)
    parts = parts[: len(parts) - 1 + len(parts) % 2]  # It ends with the user.
    return [{"role": roles[at % 2], "content": part} for at, part in enumerate(parts)]


def holder_rows(folder, texts):
    calls = {
        "encode of 100 kB": (100_000, lambda hf, text: hf.encode(text)),
        "__call__ of 100 kB": (100_000, lambda hf, text: hf(text)),
        "apply_chat_template of 100 kB": (
            100_000,
            lambda hf, text: hf.apply_chat_template(as_chat(text)),
        ),
        "encode of 40-character segments": (40, lambda hf, text: hf.encode(text)),
    }
    for label, (size, call) in calls.items():
        row = [label]
        for text in texts:
            pair = twins(lambda: rank_tokenizer.RankTokenizer.from_pretrained(folder))
            row.append(gain(*(partial(call, hf) for hf in pair), cut(text, size)))
            del pair
        yield row


def program_rows(ranks, english):
    from langchain_text_splitters import RecursiveCharacterTextSplitter
    from mistral_common.protocol.instruct.request import ChatCompletionRequest
    from mistral_common.tokens.tokenizers.mistral import MistralTokenizer

    def splitter():
        tiktoken.registry.ENCODINGS.clear()
        encoding = tiktoken.get_encoding("o200k_base")
        options = {"chunk_size": 512, "chunk_overlap": 64}
        return encoding, RecursiveCharacterTextSplitter.from_tiktoken_encoder(
            "o200k_base", **options
        )

    (_, stock), (encoding, patched) = splitter(), splitter()
    patch_tokenizer(encoding)
    yield "LangChain's splitter", gain(stock.split_text, patched.split_text, cut(english, 100_000))

    pair = twins(lambda: MistralTokenizer.from_file(ranks / "tekken.json"))
    chats = [ChatCompletionRequest(messages=as_chat(chunk)) for chunk in cut(english, 100_000)]
    calls = (
        lambda chat, tokenizer=tokenizer: tokenizer.encode_chat_completion(chat).tokens
        for tokenizer in pair
    )
    yield "mistral-common's chat of 100 kB", gain(*calls, chats)


def vllm_row(environment, folder, arguments, english, turns=20):
    turn = [{"role": role, "content": "Go on."} for role in ("assistant", "user")]
    start, seconds = as_chat(english[:128_000]), [0.0, 0.0]
    with (
        tempfile.TemporaryDirectory() as scratch,
        vllm_server.stock_and_patched(environment, folder, scratch, arguments) as servers,
    ):
        for number in range(turns + 1):
            results = []
            for side, server in enumerate(servers):
                before = server.cpu_seconds()
                results.append(server.chat_ids(start + turn * number))
                seconds[side] += (server.cpu_seconds() - before) * (number > 0) / turns
            assert results[0] == results[1]
    return [f"{len(results[0]):,}", *(f"{1e3 * duration:.1f}" for duration in seconds)]


def main():
    parser = common.parser(__doc__, [])
    parser.add_argument(
        "--ranks", type=Path, default=os.environ.get("CWBPE_TEST_RANKS"), help="as for the tests"
    )
    parser.add_argument("--vllm", help="an environment with vLLM and cwbpe-hf")
    options = parser.parse_args()
    os.environ["TIKTOKEN_CACHE_DIR"] = str(options.ranks / "tiktoken")
    corpora = {name: common.clip(text) for name, text in common.corpora(options).items()}
    texts, header = list(corpora.values()), ["Times as fast", *corpora]
    print_table("A patched encode", header, encoding_rows(texts))
    print_table(
        "The first from_tokenizer", ["", "Over tiktoken's load"], first_loads(options.repeats)
    )
    print_table("Programs", ["", "Times as fast"], program_rows(options.ranks, texts[0]))
    with tempfile.TemporaryDirectory() as scratch:
        ranks = rank_tokenizer.read_ranks(options.ranks / "kimi.model")
        pattern = (options.ranks / "kimi.pattern").read_text(encoding="utf-8")
        kimi = rank_tokenizer.write_model(f"{scratch}/kimi", ranks, pattern)
        print_table("A class of Kimi's shape", header, holder_rows(kimi, texts))
        if options.vllm:
            os.mkdir(mistral := f"{scratch}/mistral")
            shutil.copy(options.ranks / "tekken.json", mistral)
            modes = {
                "Kimi's shape": (kimi, vllm_server.REMOTE_CODE),
                "Mistral mode": (mistral, vllm_server.MISTRAL_MODE),
            }
            rows = (
                [name, *vllm_row(options.vllm, *mode, texts[0])] for name, mode in modes.items()
            )
            print_table("A later turn in vLLM, ms of CPU", ["", "Tokens", "Stock", "Plugin"], rows)


if __name__ == "__main__":
    main()
