"""Counts and budgets, each against the call that it should be no slower than, and `split` beside
other splitters. Every text has a character that is not ASCII. A ratio is that of the least CPU
times of interleaved repeats on one text. Beside the other splitters, the text is new to us."""

import logging
import random
from functools import partial
from time import process_time

import common
import semchunk
from common import MEGABYTE, print_table
from langchain_text_splitters import RecursiveCharacterTextSplitter
from semantic_text_splitter import TextSplitter
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer

BUDGET = 512
SMALL = 20_000
SEPARATORS = ["\n\n", "\n", ". ", " "]


def of_size(text, num_bytes):
    """With a character that is not ASCII in the middle."""
    whole = common.clip(text * (num_bytes // len(text) + 1), num_bytes - 3)
    return f"{whole[: len(whole) // 2]}’{whole[len(whole) // 2 :]}"


def timed(call):
    start = process_time()
    result = call()
    return process_time() - start, result


def least_times(repeats, *calls):
    rounds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def comparisons(tokenizer, text):
    """A name, what it is measured against, the target, two functions and their calls each."""
    small, megabyte = of_size(text, SMALL), of_size(text, MEGABYTE)
    # The same text at both ends, so that the answers are the same.
    large = small + of_size(text, 10 * MEGABYTE - 2 * SMALL) + small
    for name in ("head", "tail"):
        call = getattr(tokenizer, name)
        yield (
            f"`{name}` of 10 MB",
            "the same of 20 kB",
            2,
            partial(call, large, BUDGET),
            partial(call, small, BUDGET),
            1,
        )

    def count_at_random(whole):
        session = tokenizer.session(whole)
        lengths = random.Random(0).sample(range(session.num_bytes), 200)
        return lambda: list(map(session.count_at, lengths))

    def encode():
        return tokenizer.encode(megabyte)

    split = partial(tokenizer.split, megabyte, BUDGET, separators=SEPARATORS)

    calls = map(count_at_random, (megabyte, small))
    yield "`count_at` in a session of 1 MB", "in one of 20 kB", 2, *calls, 200
    yield "`count` of 1 MB", "`encode`", 0.9, lambda: tokenizer.count(megabyte), encode, 1
    yield "`split` of 1 MB, with separators", "`encode`", 3, split, encode, 1
    overlapping = partial(split, overlap=BUDGET // 8)
    yield "The same, with an overlap of an eighth", "without", 1.5, overlapping, split, 1


def ratio_rows(tokenizer, texts, repeats):
    for corpus, text in texts.items():
        for name, against, target, ours, other, calls in comparisons(tokenizer, text):
            our_time, others = (time / calls for time in least_times(4 * repeats, ours, other))
            times = f"{our_time * 1e6:,.0f}", against, f"{others * 1e6:,.0f}"
            yield corpus, name, *times, f"{our_time / others:.2f}", target


def splitters(tokenizer, stock):
    """Each peer is made anew for each run, so that it has remembered no count."""

    def langchain(text):
        return RecursiveCharacterTextSplitter.from_huggingface_tokenizer(
            stock, chunk_size=BUDGET, chunk_overlap=0, separators=[*SEPARATORS, ""]
        ).split_text(text)

    def semantic(count):
        return lambda text: TextSplitter.from_callback(count, BUDGET).chunks(text)

    split = partial(tokenizer.split, max_tokens=BUDGET, separators=SEPARATORS)
    return {
        "`split`": split,
        "`split`, with an overlap of an eighth": partial(split, overlap=BUDGET // 8),
        "LangChain's recursive splitter": langchain,
        "`semchunk`": lambda text: semchunk.chunkerify(stock, BUDGET)(text),
        "`semantic-text-splitter`": semantic(lambda text: len(stock.encode(text))),
        "`semantic-text-splitter`, with our `count`": semantic(tokenizer.count),
    }


def splitter_rows(file, stock, texts):
    """One run each, since the peers take seconds. Each of ours starts with no word in its cache."""
    load = partial(IncrementalTokenizer.from_file, file)
    for corpus, text in texts.items():
        megabyte = of_size(text, MEGABYTE)
        time, _ = timed(partial(load().count, megabyte))
        yield corpus, "None; only `count`", f"{time * 1e3:,.0f}", "", "", ""
        for name in splitters(load(), stock):
            time, chunks = timed(partial(splitters(load(), stock)[name], megabyte))
            counts = list(map(len, stock(chunks)["input_ids"]))
            over = sum(count > BUDGET for count in counts)
            yield corpus, name, f"{time * 1e3:,.0f}", len(chunks), over, max(counts)


def main():
    options = common.parser(__doc__, ["qwen3"]).parse_args()
    common.pin_to_one_core()
    logging.disable(logging.WARNING)  # The peers encode texts beyond the model's length.
    texts = common.corpora(options)
    for name, file in common.tokenizer_files(options).items():
        stock = AutoTokenizer.from_pretrained(common.HUB.get(name, file.parent))
        tokenizer = IncrementalTokenizer.from_tokenizer(stock)
        print_table(
            f"Budgets of {BUDGET} tokens on {name}",
            ["Text", "Call", "µs", "Against", "µs", "Ratio", "At most"],
            ratio_rows(tokenizer, texts, options.repeats),
        )
        print_table(
            f"1 MB in chunks of {BUDGET} tokens on {name}; the peers use a stock tokenizer",
            ["Text", "Splitter", "ms", "Chunks", "Over the budget", "Largest"],
            splitter_rows(file, stock, texts),
        )


if __name__ == "__main__":
    main()
