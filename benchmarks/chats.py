"""A turn of a chat on each real template, against transformers, in CPU time."""

import contextlib
import json
import statistics
from time import process_time

import common
from transformers import AutoTokenizer

from cwbpe_hf import IncrementalTokenizer, patch_tokenizer

LONG, SHORT, TURNS, TEXT_CHARS = 256, 8, 6, 400
QUESTION = "Who wrote this? "
FORMS = [
    "calls",
    "arguments as JSON",
    "no calls",
    "no calls, as parts",
    "no calls, no system message",
]


def tool(number):
    properties = {
        "query": {"type": "string", "description": "What to look for."},
        "limit": {"type": "integer", "description": "The most results."},
        "order": {"type": "string", "enum": ["new", "old"], "description": "Which come first."},
    }
    parameters = {"type": "object", "properties": properties, "required": ["query"]}
    function = {"name": f"search_{number}", "description": "Searches.", "parameters": parameters}
    return {"type": "function", "function": function}


TOOLS = [tool(number) for number in range(8)]


def conversation(text, count, form):
    """Returns rounds of a question, a call, its result and an answer."""
    pieces = iter(common.chunks_of(text, 2 * count, TEXT_CHARS))
    messages = [{"role": "system", "content": "Be brief."}]
    while len(messages) < count:
        id, arguments = f"call{len(messages):05}", {"query": next(pieces)[:40], "limit": 5}
        arguments = json.dumps(arguments) if form == "arguments as JSON" else arguments
        function = {"name": "search_1", "arguments": arguments}
        calls = [{"type": "function", "id": id, "function": function}]
        question, result, answer = (next(pieces) for _ in range(3))
        messages += [
            {"role": "user", "content": QUESTION + question},
            {"role": "assistant", "content": "", "tool_calls": calls},
            {"role": "tool", "tool_call_id": id, "name": "search_1", "content": result},
            {"role": "assistant", "content": answer},
        ]
    if form.startswith("no calls"):
        for index, message in enumerate(messages[1:], 1):
            role = "user" if index % 2 else "assistant"
            messages[index] = {"role": role, "content": message["content"] or "Let me look."}
    if form.endswith("as parts"):
        for message in messages:
            message["content"] = [{"type": "text", "text": message["content"]}]
    return messages[form.endswith("no system message") : count]


def form_for(hf, text, options):
    """Returns the first form of conversation that the template takes."""
    for form in FORMS:
        with contextlib.suppress(Exception):
            messages = conversation(text, SHORT, form)
            if QUESTION in hf.apply_chat_template(messages, tokenize=False, **options):
                return form
    raise ValueError("the template takes no form of conversation")


def seconds(call, chats, options):
    """Each call gets new dicts, as from a request. The first is not timed."""
    times = []
    for chat in chats:
        messages, tools = json.loads(json.dumps([chat, TOOLS]))
        start = process_time()
        call(messages, **options | {"tools": tools})
        times.append(process_time() - start)
    return statistics.median(times[1:])


def ratios(stock, patched, tokenizer, source, text):
    options = {"chat_template": source, "tools": TOOLS, "add_generation_prompt": True}
    form, as_text = form_for(stock, text, options), options | {"tokenize": False}
    whole = conversation(text, LONG, form)
    growing = [whole[: LONG - 2 * turn] for turn in range(TURNS)][::-1]
    unseen = [conversation(text[turn * 10_000 :], SHORT, form) for turn in range(4 * TURNS)]
    session = tokenizer.session(add_special_tokens=False)
    row = []
    for chats in (growing, unseen):
        theirs = seconds(stock.apply_chat_template, chats, as_text)
        row.append(theirs / seconds(patched.apply_chat_template, chats, as_text))
        row.append(theirs / seconds(session.apply_chat_template, chats, options))
        assert session.text == stock.apply_chat_template(chats[-1], **as_text)
        theirs = seconds(stock.apply_chat_template, chats, options)
        row.append(theirs / seconds(patched.apply_chat_template, chats, options))
    return row


def main():
    parser = common.parser(__doc__, ["qwen3"])
    common.add_templates_option(parser, "*.jinja")
    options = parser.parse_args()
    common.pin_to_one_core()
    text = next(iter(common.corpora(options).values()))
    for file in common.tokenizer_files(options).values():
        stock, patched = (
            AutoTokenizer.from_pretrained(file.parent, bos_token="<s>") for _ in range(2)
        )
        sides = stock, patch_tokenizer(patched), IncrementalTokenizer.from_tokenizer(stock)
        rows = {
            path.stem: ratios(*sides, path.read_text(encoding="utf-8"), text)
            for path in sorted(options.templates.glob("*.jinja"))
        }
        columns = list(zip(*rows.values(), strict=True))
        rows["Median"] = map(statistics.median, columns)
        rows["Tenth percentile"] = (statistics.quantiles(column, n=10)[0] for column in columns)
        rows["Least"] = map(min, columns)
        ways = ["text", "a session's ids, against text", "ids"]
        common.print_table(
            "Times as fast as a stock `apply_chat_template`",
            ["Template", *(f"{count} messages, {way}" for count in (LONG, SHORT) for way in ways)],
            [[name, *(f"{ratio:.1f}" for ratio in row)] for name, row in rows.items()],
        )


if __name__ == "__main__":
    main()
