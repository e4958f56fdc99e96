"""What a second thread adds when each appends four characters at a time to a session of its own.
Only free-threaded Python can gain. Each speed is the best of many short rounds, since other work
on the machine slows each core by itself, and two threads wait for the slower one."""

import sys
import threading
from time import perf_counter

import common

from cwbpe_hf import IncrementalTokenizer

CALLS = 100_000


def steps_per_second(tokenizers, texts):
    """With one thread for each text."""
    ready, moments = threading.Barrier(len(texts)), []

    def work(tokenizer, text):
        session, chunks = tokenizer.session(), common.chunks_of(text, CALLS)
        ready.wait()
        moments.append(perf_counter())
        for chunk in chunks:
            session[session.append(chunk) :]
        moments.append(perf_counter())

    threads = [
        threading.Thread(target=work, args=pair) for pair in zip(tokenizers, texts, strict=True)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return sum(min(CALLS, len(text) // 4) for text in texts) / (max(moments) - min(moments))


def row(file, english, repeats):
    """Threads with a tokenizer each share nothing, so they show what the machine allows."""
    first, second = (IncrementalTokenizer.from_file(file) for _ in "12")
    texts = english[: len(english) // 2], english[len(english) // 2 :]
    rounds = [
        [
            steps_per_second(tokenizers, texts[: len(tokenizers)])
            for tokenizers in ([first], [first] * 2, [first, second])
        ]
        for _ in range(12 * repeats)
    ]
    one, shared, apart = map(max, zip(*rounds, strict=True))
    return [f"{figure:.2f}" for figure in (one / 1e6, shared / one, apart / one)]


def main():
    options = common.parser(__doc__, ["gpt2", "qwen3", "gemma3"]).parse_args()
    english = next(iter(common.corpora(options).values()))
    files = common.tokenizer_files(options)
    common.print_table(
        f"Appends and reads, on Python {sys.version}",
        ["", "One thread, millions a second", "Two threads over one", "With a tokenizer each"],
        ([name, *row(file, english, options.repeats)] for name, file in files.items()),
    )


if __name__ == "__main__":
    main()
