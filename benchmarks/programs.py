"""What whole programs and everyday calls gain from `patch_tokenizer`, with the real LangChain and
`datasets`. Each side's results must be equal, and none of ours may be left to Hugging Face. Needs
the `bench` extra, and an English text of 3 MB."""

import gc
import itertools
import multiprocessing
import os
import pickle
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import common
from common import print_table
from transformers import AutoTokenizer, BatchEncoding

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer

CHAT_TEMPLATE = (
    "{% for m in messages %}<|im_start|>{{ m.role }}\n{% if m.role == 'assistant' %}"
    "{% generation %}{{ m.content }}<|im_end|>{% endgeneration %}"
    "{% else %}{{ m.content }}<|im_end|>{% endif %}\n{% endfor %}"
)
fingerprints = map("run-{}".format, itertools.count())


def cpu_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def load(folder):
    hf = AutoTokenizer.from_pretrained(folder, model_max_length=1 << 30)
    hf.pad_token = hf.pad_token or hf.eos_token
    return hf


def parts(text, count, size):
    """Of sizes from half to one and a half times `size`."""
    sizes = (size // 2 + size * (index * 37 % 101) // 100 for index in range(count))
    bounds = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return [text[start:stop] for start, stop in bounds]


def mapping(documents, num_proc=None, named=True, **options):
    from datasets import Dataset, disable_progress_bars

    disable_progress_bars()
    dataset = Dataset.from_dict({"text": documents})

    def tokenize(rows, hf):
        encoded = hf(rows["text"], **options)
        assert not hasattr(hf, "cache_info") or not hf.cache_info().delegated
        return encoded

    return lambda hf: dataset.map(
        tokenize,
        fn_kwargs={"hf": hf},
        batched=True,
        remove_columns=["text"],
        num_proc=num_proc,
        new_fingerprint=next(fingerprints) if named else None,
    )


def programs(english):
    """Each takes a tokenizer."""
    from langchain_text_splitters import RecursiveCharacterTextSplitter

    book, document = common.clip(english, 500_000), common.clip(english[500_000:], 100_000)
    words = english[600_000:].split()[:5000]
    questions, passages = parts(english[700_000:], 256, 60), parts(english[800_000:], 256, 1200)
    turns = parts(english[1_200_000:], 20, 1000)
    chat = [
        {"role": ("user", "assistant")[index % 2], "content": turn}
        for index, turn in enumerate(turns)
    ]
    batch, documents = parts(english[1_300_000:], 32, 1200), parts(english, 2000, 1500)
    pairs = {"truncation": True, "max_length": 256}
    overflow = {"truncation": True, "max_length": 128, "stride": 32}
    overflow["return_overflowing_tokens"] = True

    def split(hf):
        make = RecursiveCharacterTextSplitter.from_huggingface_tokenizer
        return make(hf, chunk_size=512, chunk_overlap=64).split_text(book)

    def find_tokens(hf):
        encoded = hf(document)
        return [encoded.char_to_token(char) for char in range(0, len(document), 100)]

    def mask(hf):
        masks = {"return_assistant_tokens_mask": True, "return_dict": True}
        return hf.apply_chat_template(chat, chat_template=CHAT_TEMPLATE, **masks)

    def through_a_pickle(**options):
        return lambda hf: pickle.loads(pickle.dumps(hf(batch, padding=True, **options)))

    return {
        "LangChain's recursive splitter, 500 kB": split,
        "`tokenize` of one word, 5,000 times": lambda hf: [hf.tokenize(word) for word in words],
        "`encode` of one word, 5,000 times": lambda hf: [hf.encode(word) for word in words],
        "256 pairs with truncation, as a batch": lambda hf: hf(questions, passages, **pairs),
        "The same, one by one": lambda hf: [
            hf(*pair, **pairs) for pair in zip(questions, passages, strict=True)
        ],
        "`word_ids` of 100 kB": lambda hf: hf(document).word_ids(),
        "`char_to_token` in 100 kB, 1,000 times": find_tokens,
        "A chat of 20 turns with assistant masks": mask,
        "A padded batch of 32 through a pickle, as tensors": through_a_pickle(return_tensors="pt"),
        "The same, as lists": through_a_pickle(),
        "`datasets.map` with overflow and a stride": mapping(documents, **overflow),
        "`datasets.map`, 2,000 documents, one process": mapping(documents),
        "The same, without `new_fingerprint`": mapping(documents, named=False),
        # Last, since it turns Hugging Face's threads off for this process too.
        "`datasets.map`, 2,000 documents, two processes": mapping(documents, num_proc=2),
    }


def plain(result):
    if isinstance(result, list):
        return [plain(item) for item in result]
    if isinstance(result, BatchEncoding):
        return {key: plain(value) for key, value in result.items()}, result.word_ids()
    if hasattr(result, "to_dict"):
        return result.to_dict()
    return result.tolist() if hasattr(result, "tolist") else result


def timed(clock, call):
    start = clock()
    result = call()
    return clock() - start, result


def side_by_side(program, stock, patched, clock, repeats):
    """The best seconds of each. A short program is repeated more often, and no text is cached."""
    best, spent, turn = [float("inf")] * 2, 0.0, 0
    while turn < repeats or (turn < 4 * repeats and spent < 0.6 * repeats):
        results = []
        for side, hf in enumerate((stock, patched)):
            patched.cache_clear()
            seconds, result = timed(clock, lambda: program(hf))  # noqa: B023
            best[side], spent = min(best[side], seconds), spent + seconds
            results.append(plain(result) if turn == 0 else None)
            del result
        if results[0] != results[1] or patched.cache_info().delegated:
            raise SystemExit("the results differ, or Hugging Face gave ours")
        turn += 1
    return best


def start_up(folder, clock):
    """In a new process, which has compiled nothing. Imports are not counted."""
    import cwbpe_hf._drop_in.patching.patched_class  # noqa: F401

    load(folder)
    gc.collect()
    loading, hf = timed(clock, lambda: load(folder))
    patching, _ = timed(clock, lambda: patch_tokenizer(hf).tokenize("Hello"))
    return loading, patching


def start_up_row(folder, clock, repeats):
    runs = []
    for _ in range(min(repeats, 3)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(start_up, folder, clock).result())
    loading, patching = map(min, zip(*runs, strict=True))
    return "Patching and the first `tokenize`", "`AutoTokenizer.from_pretrained`", patching, loading


def truncation_row(patched, english, clock, repeats):
    text, tokenizer = common.clip("’" + english), IncrementalTokenizer.from_tokenizer(patched)
    calls = lambda: patched(text, truncation=True, max_length=512), lambda: tokenizer.encode(text)
    runs = [[timed(clock, call)[0] for call in calls] for _ in range(4 * repeats)]
    return "1 MB with `max_length=512`", "our `encode`", *map(min, zip(*runs, strict=True))


def main():
    parser = common.parser(__doc__, ["qwen3"])
    parser.add_argument("--only", default="", help="run the rows whose names hold this")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is busy")
    options = parser.parse_args()
    clock = cpu_seconds if options.cpu else time.perf_counter
    english = next(iter(common.corpora(options).values()))
    if len(english) < 3_000_000:
        raise SystemExit("give an English text of 3 MB or more")
    parallelism = os.environ.get("TOKENIZERS_PARALLELISM", "true")

    for name, file in common.tokenizer_files(options).items():
        os.environ["TOKENIZERS_PARALLELISM"] = parallelism
        stock, patched = load(file.parent), patch_tokenizer(load(file.parent))
        times = (
            (work, *side_by_side(program, stock, patched, clock, options.repeats))
            for work, program in programs(english).items()
            if options.only in work
        )
        print_table(
            f"A patched tokenizer against a stock one: {name}",
            ["Work", "Stock, ms", "Patched, ms", "Speed-up"],
            ([work, f"{1e3 * a:.4g}", f"{1e3 * b:.4g}", f"{a / b:.1f}"] for work, a, b in times),
        )
        costs = [truncation_row(patched, english, clock, options.repeats)]
        if options.only in "Patching":
            costs.append(start_up_row(file.parent, clock, options.repeats))
        print_table(
            f"What the drop-in costs: {name}",
            ["Work", "Against", "Its ms", "The other's ms", "Ratio"],
            (
                [*names, f"{1e3 * a:.3g}", f"{1e3 * b:.3g}", f"{a / b:.2f}"]
                for *names, a, b in costs
            ),
        )


if __name__ == "__main__":
    main()
