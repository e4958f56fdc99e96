"""What a second thread adds when each appends four characters at a time to a session of its own.
Only free-threaded Python can gain."""

import sys
import threading
from statistics import median
from time import perf_counter

import common

from cwbpe_hf import IncrementalTokenizer

CALLS = 300_000


def steps_per_second(tokenizer, texts):
    """With one thread for each text."""
    ready, moments = threading.Barrier(len(texts)), []

    def work(text):
        session, chunks = tokenizer.session(), common.chunks_of(text, CALLS)
        ready.wait()
        moments.append(perf_counter())
        for chunk in chunks:
            session[session.append(chunk) :]
        moments.append(perf_counter())

    threads = [threading.Thread(target=work, args=(text,)) for text in texts]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return sum(min(CALLS, len(text) // 4) for text in texts) / (max(moments) - min(moments))


def row(file, english, repeats):
    tokenizer, half = IncrementalTokenizer.from_file(file), len(english) // 2
    texts = english[:half], english[half:]
    rounds = [
        [steps_per_second(tokenizer, texts[:count]) for count in (1, 2)] for _ in range(4 * repeats)
    ]
    speeds = (f"{median(own) / 1e6:.2f}" for own in zip(*rounds, strict=True))
    return [*speeds, f"{median(two / one for one, two in rounds):.2f}"]


def main():
    options = common.parser(__doc__, ["gpt2", "qwen3", "gemma3"]).parse_args()
    english = next(iter(common.corpora(options).values()))
    files = common.tokenizer_files(options)
    common.print_table(
        f"Millions of appends and reads a second, on Python {sys.version}",
        ["", "One thread", "Two threads", "Ratio"],
        ([name, *row(file, english, options.repeats)] for name, file in files.items()),
    )


if __name__ == "__main__":
    main()
