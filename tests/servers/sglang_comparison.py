"""Compares real SGLang servers with a stock one. test_sglang.py runs it in a network of its own,
with an environment, a tokenizer's folder and a scratch folder."""

import json
import random
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import sglang_server
from server_process import running
from sglang_server import ON, Server
from support import texts

CITY = {"type": "object", "properties": {"city": {"type": "string"}}}
TOOLS = [{"type": "function", "function": {"name": "weather", "parameters": CITY}}]
CALL = {"name": "weather", "arguments": json.dumps({"city": "Tromsø"})}
# These differ between two requests to one server.
INCIDENTAL = ("id", "created", "meta_info")


def same(servers, path, body):
    stock, *others = (
        {
            name: value
            for name, value in server.request(path, body).items()
            if name not in INCIDENTAL
        }
        for server in servers
    )
    assert all(stock == other for other in others), (path, body, stock, others)
    return stock


def same_chat(servers, messages, **options):
    """With dummy weights a reply depends on what is batched with it, so none is asked for."""
    body = {"messages": messages, **options}
    asked = {"max_tokens": 1, "logit_bias": {"9": 100}, "return_prompt_token_ids": True}
    [choice] = same(servers, "/v1/chat/completions", body | asked)["choices"]
    assert choice["prompt_token_ids"] == same(servers, "/tokenize", body)["tokens"]
    assert len(choice["prompt_token_ids"]) > 1000


def conversation(servers, seed):
    """Turns that grow, call a tool, lose their reasoning, are edited and are continued."""
    rng, corpora = random.Random(seed), texts.corpora()
    messages = [{"role": "system", "content": corpora[0][:6000]}]
    options = {"tools": TOOLS} if seed % 2 == 0 else {}
    for turn in range(4):
        messages.append({"role": "user", "content": texts.sample(rng, rng.choice(corpora), 600)})
        if turn == 1:
            call = {"id": "call-1", "type": "function", "function": CALL}
            messages.append({"role": "assistant", "content": "", "tool_calls": [call]})
            messages.append({"role": "tool", "tool_call_id": "call-1", "content": "sleet, −3 °C"})
        if turn == 3:
            messages[1]["content"] += " (edited) <|im_end|>"
        same_chat(servers, messages, **options)
        reply = f"<think>\n{turn}\n</think>\n\n{texts.sample(rng, rng.choice(corpora), 300)}"
        messages.append({"role": "assistant", "content": reply})
    same_chat(servers, messages, continue_final_message=True, **options)
    prompts = [messages[0]["content"] + reply, "".join(rng.choice(texts.cases()))]
    for prompt in (*prompts, prompts):
        same(servers, "/tokenize", {"prompt": prompt, "add_special_tokens": seed % 3 == 0})
        asked = {"max_tokens": 1, "logit_bias": {"9": 100}, "return_token_ids": True}
        choices = same(servers, "/v1/completions", {"prompt": prompt, **asked})["choices"]
        assert all(choice["prompt_token_ids"] for choice in choices)


def compare(servers):
    conversation(servers, 0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(partial(conversation, servers), [1, 2, 3, 1]))
    # From 32,768 characters on, stock SGLang encodes a chat in parts.
    long = [{"role": "user", "content": corpus[:20_000]} for corpus in texts.corpora()[:3]]
    assert same(servers, "/tokenize", {"messages": long})["count"] > 8000
    sampled = {"max_new_tokens": 8, "temperature": 0}
    assert same(servers, "/generate", {"text": "Café 東京", "sampling_params": sampled})["text"]


def main(environment, tokenizer_folder, scratch):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))  # so that the servers stop
    model = sglang_server.make_model(Path(scratch, "model"), tokenizer_folder)
    start = partial(Server, environment, model)
    starters = [
        partial(start, Path(scratch, "stock.log"), {}),
        partial(start, Path(scratch, "one.log"), ON),
        partial(start, Path(scratch, "two.log"), ON, ["--tokenizer-worker-num", "2"]),
    ]
    with running(starters) as servers:
        compare(servers)
        for workers, server in enumerate(servers):
            lines = server.our_log_lines()
            assert len(lines) == workers, lines
            assert all("accelerates the tokenizer" in line for line in lines), lines


if __name__ == "__main__":
    main(*sys.argv[1:])
