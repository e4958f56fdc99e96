"""The uses of a patched tokenizer in which it has least to gain: look-ups, words that are already
split, hashing, and TRL's preparation of a data set. Each side's results must be equal. Needs the
`bench` and `trl` extras."""

import contextlib
import pickle
import tempfile
import time

import common
from common import print_table
from programs import CHAT_TEMPLATE, load, parts, side_by_side

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer

LOOK_UPS = {
    "char": ["char_to_token", "char_to_word"],
    "token": ["token_to_chars", "token_to_word", "token_to_sequence"],
    "word": ["word_to_chars", "word_to_tokens"],
}
WINDOWS = {"truncation": True, "max_length": 128, "stride": 32, "return_overflowing_tokens": True}


def looking_up(text, name, unit):
    def run(hf):
        encoded = hf(text)
        words = [word for word in encoded.word_ids() if word is not None] if unit == "word" else ()
        indices = words or range(len(text if unit == "char" else encoded.input_ids))
        return list(map(getattr(encoded, name), indices))

    return run


def preparing_for_sft(english):
    import datasets
    from transformers import GPT2Config, GPT2LMHeadModel
    from trl import SFTConfig, SFTTrainer

    datasets.disable_progress_bars()
    turns = iter(parts(english, 4000, 400))
    chats = [
        [{"role": role, "content": next(turns)} for role in ("user", "assistant") * 2]
        for _ in range(1000)
    ]
    data = datasets.Dataset.from_dict({"messages": chats})
    model = GPT2LMHeadModel(GPT2Config(n_layer=1, n_embd=8, n_head=1))

    def run(hf):
        hf.chat_template = hf.chat_template or CHAT_TEMPLATE
        with tempfile.TemporaryDirectory() as folder:
            config = SFTConfig(folder, use_cpu=True, bf16=False, report_to=[])
            return SFTTrainer(model, config, train_dataset=data, processing_class=hf).train_dataset

    return run


def programs(english):
    from datasets.fingerprint import Hasher

    text = english[100_000:102_000]
    sentences = [sentence.split() for sentence in parts(english[200_000:], 1000, 120)]

    def classify(**options):
        def run(hf):
            encoded = hf(sentences, is_split_into_words=True, truncation=True, **options)
            return [encoded, *map(encoded.word_ids, range(len(sentences)))]

        return run

    return {
        **{
            f"Encode 2,000 characters, then `{name}` for each {unit}": looking_up(text, name, unit)
            for unit, names in LOOK_UPS.items()
            for name in names
        },
        "1,000 sentences split into words, with `word_ids`": classify(),
        "The same, padded": classify(padding=True),
        "The same, with offsets": classify(return_offsets_mapping=True),
        "The same, one by one": lambda hf: [
            hf(sentence, is_split_into_words=True).word_ids() for sentence in sentences
        ],
        "`datasets` hashes the tokenizer": lambda hf: len(Hasher.hash(hf)),
        "TRL prepares 1,000 chats": preparing_for_sft(english),
    }


def best_seconds(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def costs(stock, patched, english, repeats):
    """What is measured, and its value on each side."""
    tokenizer, ids = IncrementalTokenizer.from_tokenizer(stock), stock.encode(english[:100_000])
    spellers = stock.backend_tokenizer.id_to_token, tokenizer.token_bytes
    seconds = (best_seconds(lambda: list(map(call, ids)), repeats) for call in spellers)  # noqa: B023
    yield (
        "`token_bytes` against `id_to_token`, ns",
        *(1e9 * duration / len(ids) for duration in seconds),
    )

    def refuse(window):
        with contextlib.suppress(TypeError):
            window.word_to_chars(None)

    for size in (3_000, 300_000):
        windows = [hf(english[:size], **WINDOWS)[0] for hf in (stock, patched)]
        seconds = (best_seconds(lambda: refuse(encoding), repeats) for encoding in windows)  # noqa: B023
        yield (
            f"`word_to_chars(None)` in {size // 1000} kB, µs",
            *(1e6 * duration for duration in seconds),
        )
    for index in (0, 1):
        windows = [hf(english[:300_000], **WINDOWS)[index] for hf in (stock, patched)]
        yield (
            f"The pickle of window {index}, bytes",
            *(len(pickle.dumps(encoding)) for encoding in windows),
        )


def main():
    options = common.parser(__doc__, ["roberta", "qwen3"]).parse_args()
    english = next(iter(common.corpora(options).values()))
    for name, file in common.tokenizer_files(options).items():
        model = common.HUB.get(name, file.parent)
        stock, patched = load(model), patch_tokenizer(load(model))
        rows = []
        for work, program in programs(english).items():
            times = side_by_side(program, stock, patched, time.perf_counter, options.repeats)
            rows.append((f"{work}, ms", *(1e3 * seconds for seconds in times)))
        rows += costs(stock, patched, english, 4 * options.repeats)
        print_table(
            f"A patched tokenizer against a stock one: {name}",
            ["Work", "Stock", "Patched", "Stock over patched"],
            ([work, f"{a:.4g}", f"{b:.4g}", f"{a / b:.2f}"] for work, a, b in rows),
        )


if __name__ == "__main__":
    main()
