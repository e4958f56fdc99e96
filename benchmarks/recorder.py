"""What a long episode costs a `Recorder`, in CPU time and in memory."""

import gc
import json
import pickle
import statistics
import tracemalloc
from pathlib import Path
from time import process_time

import common
from chats import TOOLS
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, Recorder, Trajectory

TURNS, LATE, SAMPLED_CHARS, RESULT_CHARS = 256, 16, 300, 640
FIRST = [{"role": "user", "content": "Find out who wrote this."}]
OPTIONS = {"tools": TOOLS}


def make_turns(hf, text, count, role):
    """Yields each reply as a message and as ids, and the message that follows it."""
    size, options = SAMPLED_CHARS + RESULT_CHARS, OPTIONS | {"return_dict": False}
    start = len(hf.apply_chat_template(FIRST, add_generation_prompt=True, **options))
    for number, piece in enumerate(common.chunks_of(text, count, size)):
        reply = {
            "role": "assistant",
            "content": "",
            "reasoning_content": piece[:SAMPLED_CHARS].strip(),
        }
        result = {"role": role, "content": piece[SAMPLED_CHARS:].strip()}
        if role == "tool":
            function = {"name": "search_1", "arguments": json.dumps({"query": "author"})}
            reply["tool_calls"] = [{"id": f"c{number}", "type": "function", "function": function}]
            result["tool_call_id"] = f"c{number}"
        else:
            reply["content"] = "Tolstoy."
        yield reply, hf.apply_chat_template([*FIRST, reply], **options)[start:-1], result


def play(recorder, turns):
    """Returns the history, and the median seconds of a late request with new dicts."""
    history, seconds = list(FIRST), []
    for reply, ids, result in turns:
        messages, options = json.loads(json.dumps([history, OPTIONS]))
        start = process_time()
        turn = recorder.begin(messages, **options)
        turn.prompt_ids, turn.stop_ids  # noqa: B018
        turn.finish(ids, [-1.0] * len(ids), message=reply)
        seconds.append(process_time() - start)
        history += [reply, result]
    return history, statistics.median(seconds[-LATE:])


def megabytes(tokenizer, follows, turns):
    tracemalloc.start()
    recorder = Recorder(tokenizer, follow_template=follows)
    play(recorder, turns)
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(pickle.loads(pickle.dumps(recorder)).finished) == len(turns)
    return size / 1e6


def stock_seconds(hf, history):
    seconds = []
    for _ in range(5):
        start = process_time()
        hf.apply_chat_template(history, add_generation_prompt=True, **OPTIONS)
        seconds.append(process_time() - start)
    return statistics.median(seconds)


def fork_microseconds(tokenizer, length):
    trajectory = Trajectory(tokenizer, FIRST)
    trajectory.append_sampled(range(length))
    start = process_time()
    for _ in range(10_000):
        trajectory.fork()
    return 100 * (process_time() - start)


def screenshot_rows(tokenizer, template):
    """Yields the milliseconds of an update after 100 turns, for each kind of result."""
    from PIL import Image

    kinds = {
        "Text": lambda number: {"type": "text", "text": f"Page {number}"},
        "The same image objects": lambda _: {
            "type": "image",
            "image": Image.new("RGB", (1280, 800)),
        },
        "The same data URLs of 200 kB": lambda number: {
            "type": "image",
            "url": f"{number:0200000}",
        },
    }
    kinds["Equal copies of those URLs"] = kinds["The same data URLs of 200 kB"]
    for kind, make_part in kinds.items():
        history, seconds = list(FIRST), []
        trajectory = Trajectory(tokenizer, history, chat_template=template)
        for number in range(100 + LATE):
            trajectory.append_sampled(tokenizer.encode("Click.<|im_end|>"))
            history += [{"role": "assistant", "content": "Click."}]
            history += [{"role": "user", "content": [make_part(number)]}]
            sent = json.loads(json.dumps(history)) if kind.startswith("Equal") else history
            start = process_time()
            trajectory.update(sent)
            seconds.append(process_time() - start)
        yield kind, f"{1e3 * statistics.median(seconds[-LATE:]):.2f}"


def main():
    parser = common.parser(__doc__, ["qwen3"])
    parser.add_argument("--longer", type=int, default=4, help="how many times as many turns")
    common.add_templates_option(parser, "TRL's qwen3_vl.jinja")
    options = parser.parse_args()
    common.pin_to_one_core()
    text = next(iter(common.corpora(options).values()))
    for file in common.tokenizer_files(options).values():
        hf = AutoTokenizer.from_pretrained(file.parent)
        tokenizer, rows = IncrementalTokenizer.from_tokenizer(hf), []
        for role, follows in (("tool", False), ("user", False), ("tool", True), ("user", True)):
            turns = list(make_turns(hf, text, TURNS, role))
            recorder = Recorder(tokenizer, follow_template=follows)
            history, ours = play(recorder, turns)
            theirs, made = stock_seconds(hf, history[:-LATE]), recorder.rows()
            figures = [
                1e3 * theirs,
                1e3 * ours,
                theirs / ours,
                megabytes(tokenizer, follows, turns),
            ]
            rows.append([role, follows, len(made), len(made[-1]), *(f"{x:.1f}" for x in figures)])
        header = [
            "Next role",
            "follow_template",
            "Rows",
            "Ids of the last",
            "Stock, ms",
            "Ours, ms",
        ]
        header += ["Times as fast", "MB"]
        common.print_table(f"A late request of {TURNS} turns", header, rows)
        turns = list(make_turns(hf, text, TURNS * options.longer, "user"))
        size = f"{megabytes(tokenizer, False, turns):.1f}"
        common.print_table("A longer episode", ["Turns", "MB"], [[len(turns), size]])
        forks = [f"{fork_microseconds(tokenizer, length):.1f}" for length in (1000, 1_000_000)]
        common.print_table("A trajectory's fork, µs", ["1,000 ids", "1,000,000 ids"], [forks])
        if options.templates:
            template = Path(options.templates, "qwen3_vl.jinja").read_text(encoding="utf-8")
            rows = screenshot_rows(tokenizer, template)
            common.print_table("An update after 100 turns", ["Each result", "ms"], rows)


if __name__ == "__main__":
    main()
