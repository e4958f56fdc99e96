"""An agent's episode as a `Trajectory`, beside `apply_chat_template` and `renderers`."""

import itertools
from time import perf_counter

import common
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, Trajectory

CALLS, SAMPLED_CHARS, RESULT_CHARS = 128, 800, 2000
FIRST = [{"role": "user", "content": "Find out who wrote this."}]
PARAMETERS = {"type": "object", "properties": {"query": {"type": "string"}}}
TOOLS = [
    {
        "type": "function",
        "function": {"name": "search", "description": "Searches.", "parameters": PARAMETERS},
    }
]


def make_turns(hf, text):
    """Each turn as its message, as the ids that the model would sample, and its result."""
    turns, size = [], SAMPLED_CHARS + RESULT_CHARS
    pieces = common.chunks_of(text * (CALLS * size // len(text) + 1), CALLS, size)
    for piece in pieces:
        call = {"name": "search", "arguments": {"query": "author"}}
        message = {
            "role": "assistant",
            "content": piece[:SAMPLED_CHARS].strip(),
            "tool_calls": [{"type": "function", "function": call}],
        }
        result = {"role": "tool", "name": "search", "content": piece[SAMPLED_CHARS:]}
        whole = whole_ids(hf, [*FIRST, message, result])[len(whole_ids(hf, FIRST)) :]
        turns.append((message, whole[: whole.index(hf.eos_token_id) + 1], result))
    return turns


def whole_ids(hf, messages):
    return hf.apply_chat_template(
        messages, tools=TOOLS, add_generation_prompt=True, return_dict=False
    )


def sides(hf):
    from renderers.qwen3 import Qwen3Renderer

    tokenizer, renderer = IncrementalTokenizer.from_tokenizer(hf), Qwen3Renderer(hf)

    def by_template(turns):
        history = list(FIRST)
        for message, _, result in turns:
            history += [message, result]
            ids = whole_ids(hf, history)
        return ids

    def by_messages(turns):
        trajectory = Trajectory(tokenizer, FIRST, tools=TOOLS)
        for _, sampled, result in turns:
            trajectory.append_sampled(sampled)
            trajectory.append_messages([result])
            ids = trajectory.ids
        return ids

    def by_update(turns):
        trajectory, history = Trajectory(tokenizer, FIRST, tools=TOOLS), list(FIRST)
        for message, sampled, result in turns:
            trajectory.append_sampled(sampled)
            history += [message, result]
            trajectory.update(history)
            ids = trajectory.ids
        return ids

    def by_renderers(turns):
        ids = renderer.render_ids(FIRST, tools=TOOLS, add_generation_prompt=True)
        for _, sampled, result in turns:
            ids = renderer.bridge_to_next_turn(ids, sampled, [result], tools=TOOLS).token_ids
        return ids

    return {
        "`apply_chat_template` on the whole history": by_template,
        "`append_messages`": by_messages,
        "`update`": by_update,
        "`renderers`": by_renderers,
    }


def episode_rows(hf, turns, repeats):
    best, results = {}, {}
    runs = sides(hf)
    for repeat, (label, run) in itertools.product(range(repeats), runs.items()):
        if repeat and best[label] > 5:
            continue
        start = perf_counter()
        results[label] = run(turns)
        best[label] = min(best.get(label, float("inf")), perf_counter() - start)
    baseline, expected = next(iter(best.values())), next(iter(results.values()))
    for label, time in best.items():
        is_equal = "yes" if results[label] == expected else "NO"
        yield label, f"{time / CALLS * 1e3:.2f}", f"{baseline / time:.1f}", is_equal


def append_ratio(hf, repeats):
    prompt = Trajectory(hf, FIRST)
    best = dict.fromkeys((1000, 100_000), float("inf"))
    for _, length in itertools.product(range(repeats * 10), best):
        trajectory = prompt.fork()
        trajectory.append_sampled(range(length - len(prompt)))
        start = perf_counter()
        for _ in range(200):
            trajectory.append_sampled([13], [-0.5])
        best[length] = min(best[length], (perf_counter() - start) / 200)
    return (
        f"{best[100_000] * 1e6:.2f}",
        f"{best[1000] * 1e6:.2f}",
        f"{best[100_000] / best[1000]:.2f}",
    )


def main():
    options = common.parser(__doc__, ["qwen3"]).parse_args()
    common.pin_to_one_core()
    text = next(iter(common.corpora(options).values()))
    for name, file in common.tokenizer_files(options).items():
        hf = AutoTokenizer.from_pretrained(file.parent)
        rows = episode_rows(hf, make_turns(hf, text), options.repeats)
        header = ["", "ms a turn", "Times as fast", "Same ids"]
        common.print_table(f"{CALLS} tool calls, {name}", header, list(rows))
        header = ["µs at 100,000 ids", "At 1,000", "Ratio"]
        common.print_table(
            "`append_sampled` of one id", header, [append_ratio(hf, options.repeats)]
        )


if __name__ == "__main__":
    main()
