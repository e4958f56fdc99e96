"""What `GenerationLoop` adds to `model.generate`, on a tiny model with sliding windows."""

import statistics
import time
import warnings

import common
import torch
from transformers import AutoConfig, AutoModelForCausalLM, DynamicCache

from cwbpe_hf import GenerationLoop, IncrementalTokenizer

WINDOW, STEPS, TURNS = 512, 32, 40
SIZES = {"hidden_size": 128, "intermediate_size": 128, "num_hidden_layers": 2, "head_dim": 64}
# The model reads a long history in parts, since the mask of a whole one would not fit in memory.
PART = 2000


def sliding_model(vocab_size: int):
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2}
    config = AutoConfig.for_model(
        "mistral", vocab_size=vocab_size, sliding_window=WINDOW, eos_token_id=None, **SIZES, **heads
    )
    return AutoModelForCausalLM.from_config(config).eval()


def loop_after(model, tokenizer: IncrementalTokenizer, ids: list[int]):
    session = tokenizer.session(add_special_tokens=False, errors="replace")
    loop = GenerationLoop(model, session)
    for start in range(0, len(ids), PART):
        session.append_ids(ids[start : start + PART])
        mark = session.num_bytes
        loop.generate(max_new_tokens=1)
        session.truncate(mark)
    return loop, session


class StepClock(list):
    def __call__(self, _, scores):
        self.append(time.process_time())
        return scores

    def step(self) -> float:
        return (self[-1] - self[0]) / (len(self) - 1)


def sliding_step(model, tokenizer: IncrementalTokenizer, ids: list[int], repeats: int):
    loop, _ = loop_after(model, tokenizer, ids)
    cache, held = DynamicCache(config=model.config), torch.tensor([ids])
    with torch.no_grad():
        for part in held[:, :-1].split(PART, dim=1):
            model(part, past_key_values=cache, logits_to_keep=1)
    ours, theirs = [], []
    for _ in range(repeats):
        loop.generate(max_new_tokens=STEPS, logits_processor=[clock := StepClock()])
        ours.append(clock.step())
        held = model.generate(
            held,
            attention_mask=torch.ones_like(held),
            past_key_values=cache,
            max_new_tokens=STEPS,
            logits_processor=[clock := StepClock()],
        )
        theirs.append(clock.step())
    return min(ours), min(theirs)


def own_work(model, loops, heal: bool) -> list[float]:
    """The median time of a call outside `model.generate`, for each loop."""
    generate, inside, times = model.generate, [], [[] for _ in loops]

    def timed(**kwargs):
        start = time.process_time()
        output = generate(**kwargs)
        inside.append(time.process_time() - start)
        return output

    model.generate = timed
    for _ in range(TURNS):
        for (loop, session), loop_times in zip(loops, times, strict=True):
            session.append(" and a tool's answ")
            inside.clear()
            start = time.process_time()
            loop.generate(max_new_tokens=2, heal=heal)
            loop_times.append(time.process_time() - start - sum(inside))
            assert loop.reused > 0.9 * len(session)
    del model.generate
    return [statistics.median(loop_times) for loop_times in times]


def main() -> None:
    options = common.parser(__doc__, ["gpt2"]).parse_args()
    warnings.filterwarnings("ignore", "`past_key_values`")  # The name that all versions take.
    common.pin_to_one_core()
    torch.set_num_threads(1)
    text = next(iter(common.corpora(options).values()))
    for name, file in common.tokenizer_files(options).items():
        tokenizer = IncrementalTokenizer.from_file(file)
        ids = tokenizer.encode(common.history_and_rest(text, common.MEGABYTE)[0])
        model = sliding_model(max(ids) + 1)
        label = "A step at 32,000 ids, over one with transformers' cache"
        rows = {label: sliding_step(model, tokenizer, ids[:32_000], options.repeats)}
        loops = [loop_after(model, tokenizer, ids[:length]) for length in (100_000, 1000)]
        rows["The loop's own work, at 100,000 ids over 1,000"] = own_work(model, loops, False)
        rows["The same with healing"] = own_work(model, loops, True)
        common.print_table(
            name,
            ["Measured", "ms", "Against, ms", "Ratio"],
            (
                [key, f"{a * 1e3:.2f}", f"{b * 1e3:.2f}", f"{a / b:.2f}"]
                for key, (a, b) in rows.items()
            ),
        )


if __name__ == "__main__":
    main()
