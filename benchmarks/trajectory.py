"""Episodes as a `Trajectory`, beside `apply_chat_template` and `renderers`. Qwen 3.5's template
runs on Qwen 3's vocabulary, which has the same markup."""

import itertools
from pathlib import Path
from time import perf_counter

import common
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, Trajectory

TURNS, SAMPLED_CHARS, RESULT_CHARS = 128, 800, 2000
FIRST = [{"role": "user", "content": "Find out who wrote this."}]
PARAMETERS = {"type": "object", "properties": {"query": {"type": "string"}}}
TOOLS = [
    {
        "type": "function",
        "function": {"name": "search", "description": "Searches.", "parameters": PARAMETERS},
    }
]


def make_turns(hf, text, role):
    """Each turn as its message, as the ids that the model would sample, and what follows it."""
    turns, size = [], SAMPLED_CHARS + RESULT_CHARS
    for piece in common.chunks_of(text * (TURNS * size // len(text) + 1), TURNS, size):
        message = {"role": "assistant", "content": piece[:SAMPLED_CHARS].strip()}
        result = {"role": role, "content": piece[SAMPLED_CHARS:].strip()}
        if role == "tool":
            call = {"name": "search", "arguments": {"query": "author"}}
            message |= {"tool_calls": [{"type": "function", "function": call}]}
            message["reasoning_content"] = "Let me look."
            result["name"] = "search"
        whole = whole_ids(hf, [*FIRST, message, result])[len(whole_ids(hf, FIRST)) :]
        turns.append((message, whole[: whole.index(hf.eos_token_id) + 1], result))
    return turns


def whole_ids(hf, messages):
    return hf.apply_chat_template(
        messages, tools=TOOLS, add_generation_prompt=True, return_dict=False
    )


def cases(folder, templates):
    """Each with its tokenizer, its renderer and the role that follows a turn."""
    from renderers import Qwen3RendererConfig
    from renderers.qwen3 import Qwen3Renderer
    from renderers.qwen35 import Qwen35Renderer

    hf = AutoTokenizer.from_pretrained(folder)
    yield "Qwen 3, tool results", hf, Qwen3Renderer(hf), "tool"
    # By default it would give up at a user's message, after which the template drops reasoning.
    keeping = Qwen3Renderer(hf, Qwen3RendererConfig(thinking_retention="all"))
    yield "Qwen 3, users' messages", hf, keeping, "user"
    if templates:
        source = Path(templates, "qwen3_5_think.jinja").read_text(encoding="utf-8")
        hf = AutoTokenizer.from_pretrained(folder, chat_template=source)
        yield "Qwen 3.5, tool results", hf, Qwen35Renderer(hf), "tool"


def sides(hf, renderer):
    tokenizer = IncrementalTokenizer.from_tokenizer(hf)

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


def episode_rows(runs, turns, repeats):
    best, results = {}, {}
    for repeat, (label, run) in itertools.product(range(repeats), runs.items()):
        if repeat and best[label] > 5:
            continue
        start = perf_counter()
        results[label] = run(turns)
        best[label] = min(best.get(label, float("inf")), perf_counter() - start)
    expected = next(iter(results.values()))
    for label, time in best.items():
        is_equal = "yes" if results[label] == expected else "NO"
        yield label, f"{time / TURNS * 1e3:.2f}", f"{best['`renderers`'] / time:.2f}", is_equal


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
    parser = common.parser(__doc__, ["qwen3"])
    common.add_templates_option(parser, "TRL's qwen3_5_think.jinja")
    options = parser.parse_args()
    common.pin_to_one_core()
    text = next(iter(common.corpora(options).values()))
    for file in common.tokenizer_files(options).values():
        for case, hf, renderer, role in cases(file.parent, options.templates):
            rows = episode_rows(sides(hf, renderer), make_turns(hf, text, role), options.repeats)
            header = ["", "ms a turn", "Times as fast as `renderers`", "Same ids"]
            common.print_table(f"{TURNS} turns: {case}", header, list(rows))
        header = ["µs at 100,000 ids", "At 1,000", "Ratio"]
        common.print_table(
            "`append_sampled` of one id", header, [append_ratio(hf, options.repeats)]
        )


if __name__ == "__main__":
    main()
